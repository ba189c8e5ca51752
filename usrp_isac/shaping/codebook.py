"""A codebook: constellation points with the probability of sending each, and its JSON file."""

import json
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.errors import ConfigError, require, require_between
from usrp_isac.notices import commands
from usrp_isac.ofdm.constellations import MAX_POINTS
from usrp_isac.shaping.names import codebook_key
from usrp_isac.support import files, schema
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

logger = logging.getLogger(__name__)

FORMAT = "usrp-isac.codebook/1"

# Ten times what the most points take, with all their digits. Parsing is slow, so size comes first.
MAX_BYTES = 2**22

_EXACT = 1e-6
_ROUNDED = 0.03


@dataclass(frozen=True, eq=False)
class Codebook:
    """A distribution of unit mean power on a constellation.

    Attributes:
        name: What figures and tables call it.
        points: The constellation, shape (points,).
        probabilities: How often each point is sent, shape (points,).
        air_bits: The achievable rate at the design's communication SNR, if known.
        mse: The channel estimate's MSE for the design's filter and SNR, if known.
        design: How it was designed.
        labels: Each point's bits as a number, if they were designed for carrying a payload.
    """

    name: str
    points: ComplexArray
    probabilities: RealArray
    air_bits: float | None = None
    mse: float | None = None
    design: dict[str, Any] = field(default_factory=dict)
    labels: IntArray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", files.printable(str(self.name)))
        object.__setattr__(self, "points", np.array(self.points, dtype=complex))
        object.__setattr__(self, "probabilities", np.array(self.probabilities, dtype=float))
        _check_distribution(self.points, self.probabilities, tolerance=_EXACT)
        mean_power = float(self.probabilities @ power(self.points))
        require(
            abs(mean_power - 1) <= 10 * _EXACT,
            f"points have a mean power of {mean_power:.6g}; scale them to 1",
        )
        if self.labels is not None:
            require(
                sorted(self.labels) == list(range(len(self.points))),
                f"labels must hold each number from 0 to {len(self.points) - 1} once; "
                "mend them, or leave them out",
            )
            object.__setattr__(self, "labels", np.array(self.labels, dtype=int))

    @property
    def entropy_bits(self) -> float:
        """The rate without noise."""
        sent = self.probabilities[self.probabilities > 0]
        return float(sent @ -np.log2(sent))

    def to_dict(self) -> dict[str, Any]:
        """Return the document that the codebook's file holds."""
        return {
            "format": FORMAT,
            "name": self.name,
            "design": self.design,
            "air_bits": self.air_bits,
            "mse": self.mse,
            "points": np.column_stack([self.points.real, self.points.imag]).tolist(),
            "probabilities": self.probabilities.tolist(),
            **({} if self.labels is None else {"labels": self.labels.tolist()}),
        }

    def save(self, path: files.PathLike) -> None:
        """Write the codebook as JSON, replacing the file atomically."""
        # A line for each key, since a line for each number would bury the design in thousands.
        lines = [
            f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
            for key, value in self.to_dict().items()
        ]
        files.write_text(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")


@dataclass(frozen=True)
class _Document:
    points: tuple[tuple[float, float], ...]
    probabilities: tuple[float, ...]
    name: str | None = None
    air_bits: float | None = None
    mse: float | None = None
    design: dict[str, Any] = field(default_factory=dict)
    labels: tuple[int, ...] | None = None


def as_codebook(codebook: Codebook | files.PathLike) -> Codebook:
    """Return a codebook as it is, or load the one of a name or a path."""
    return codebook if isinstance(codebook, Codebook) else load_codebook(codebook)


def load_codebook(name_or_path: files.PathLike) -> Codebook:
    """Return a bundled codebook, such as `64qam-uniform`, or the one in a JSON file.

    Points are scaled to unit mean power, and probabilities that were rounded to a sum of 1.
    """
    path = Path(name_or_path)
    if not path.is_file():
        shipped = files.bundled("codebooks", ".json")
        known = codebook_key(str(name_or_path), shipped)
        path = files.locate(known or name_or_path, shipped, "codebook")
    data = files.parse_json(files.read_text(path, max_bytes=MAX_BYTES), path)
    schema.check_format(data.get("format", FORMAT), "codebook", 1, path)
    for key in ("points", "probabilities"):
        count = len(values) if isinstance(values := data.get(key), list) else 0
        require(
            count <= MAX_POINTS, f"{path}: the number of {key} is {count}; use 2 to {MAX_POINTS}"
        )
    document = schema.parse(_Document, data, path, skip_unknown=True)
    points = np.array([complex(*point) for point in document.points])
    probabilities = np.array(document.probabilities)
    try:
        _check_distribution(points, probabilities, tolerance=_ROUNDED)
        if abs((total := probabilities.sum()) - 1) > _EXACT:
            logger.warning("%s", commands.probabilities_scaled(file=str(path), total=float(total)))
            probabilities /= total
        mean_power = probabilities @ power(points)
        require(mean_power > 1e-30, "points that are sent are all zero; give a constellation")
        if abs(mean_power - 1) > _EXACT:
            scaled = commands.points_scaled(file=str(path), mean_power=float(mean_power))
            logger.warning("%s", scaled)
            points /= np.sqrt(mean_power)
        name = document.name or path.stem
        labels = None if document.labels is None else np.array(document.labels)
        return Codebook(
            name, points, probabilities, document.air_bits, document.mse, document.design, labels
        )
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _check_distribution(
    points: ComplexArray, probabilities: RealArray, *, tolerance: float
) -> None:
    require_between("the number of points", points.size, 2, MAX_POINTS)
    require(
        points.shape == probabilities.shape == (points.size,),
        f"there are {points.size} points and {probabilities.size} probabilities; give one each",
    )
    require(bool((abs(points) < 1e9).all()), "points holds a huge value; scale them near to 1")
    require(
        bool(((probabilities >= 0) & (probabilities <= 1 + tolerance)).all()),
        "probabilities holds a negative value or one above 1; use 0 to 1",
    )
    total = probabilities.sum()
    require(abs(total - 1) <= tolerance, f"probabilities sum to {total:.6g}; make them sum to 1")
