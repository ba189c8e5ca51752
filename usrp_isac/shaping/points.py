"""A constellation from its name, from an array, or from the user's own file."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.errors import ConfigError, require, require_between
from usrp_isac.ofdm.constellations import (
    MAX_POINTS,
    constellation_key,
    named_constellation,
    unit_power,
)
from usrp_isac.shaping.codebook import MAX_BYTES, load_codebook
from usrp_isac.shaping.point_table import parse_points
from usrp_isac.support import files
from usrp_isac.support.arrays import ComplexArray


def load_constellation(source: files.PathLike | ArrayLike) -> tuple[str, ComplexArray]:
    """Return a constellation's name, and its points at unit mean power.

    Args:
        source: A name such as `64-QAM`, a table of I and Q, a codebook's file, or complex points.
    """
    if not isinstance(source, str | os.PathLike):
        return "custom", _checked(np.asarray(source, dtype=complex))
    path = Path(source)
    if not path.is_file():
        key = constellation_key(str(source))
        if key is None:
            raise ConfigError(
                f"{source}: no such file, and no constellation of that name; give a file of "
                "points, or a name such as 64qam, 8psk or 32apsk"
            )
        return key, named_constellation(key)

    text = files.read_text(path, max_bytes=MAX_BYTES)
    is_codebook = text.lstrip().startswith("{")
    points = load_codebook(path).points if is_codebook else None
    try:
        return path.stem, _checked(parse_points(text) if points is None else points)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _checked(points: ComplexArray) -> ComplexArray:
    require(points.ndim == 1, f"the points have shape {points.shape}; give a complex number each")
    require_between("the number of points", len(points), 2, MAX_POINTS)
    require(bool(np.isfinite(points).all()), "a point is not finite; use plain numbers")
    values, counts = np.unique(points, return_counts=True)
    require(counts.max() == 1, f"the point {values[counts.argmax()]:g} is given twice; remove one")
    largest = max(np.abs(points.real).max(), np.abs(points.imag).max())
    require(1e-100 < largest < 1e100, f"the points reach {largest:g}; scale them near to 1")
    return unit_power(points)
