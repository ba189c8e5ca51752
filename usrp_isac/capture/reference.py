"""The symbols that were sent, as they lie beside the echo."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.metadata import Metadata
from usrp_isac.capture.samples import SampleFile, file_size, read_values
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.shaping.codebook import Codebook, load_codebook
from usrp_isac.support.arrays import ComplexArray, IntArray

CODEBOOK_FILE = "codebook.json"
SYMBOL_FILES = {"indices": "tx-indices.bin", "grid": "tx-grid.cf32"}


def index_dtype(codebook: Codebook) -> np.dtype[Any]:
    """Return the type in which a codebook's symbol indices are stored."""
    return np.dtype("u1" if len(codebook.points) <= 256 else "<u2")


def symbol_grid(points: ComplexArray, indices: IntArray, waveform: Waveform) -> ComplexArray:
    """Return the complex64 grid that indices stand for, with zeros on the null subcarriers."""
    grid = points.astype(np.complex64).take(indices, mode="wrap")
    if waveform.null_subcarriers:
        grid[:, ~waveform.used] = 0
    return grid


@dataclass(frozen=True, eq=False)
class Symbols:
    """A frame's sent symbols, in the form in which a function of them costs least.

    Attributes:
        points: The values that a symbol may take; without `indices`, the grid itself.
        indices: Which of them each element holds, shape (symbols, subcarriers).
    """

    points: ComplexArray
    indices: IntArray | None = None

    def apply(
        self, function: Callable[[ComplexArray], NDArray[Any]], out: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """Return an elementwise function of the grid, evaluated only once for each point."""
        values = function(self.points)
        if self.indices is not None:
            # The indices are in range, and this mode is the quickest.
            return np.asarray(values.take(self.indices, out=out, mode="clip"))
        if out is None:
            return values
        out[...] = values
        return out

    def grid(self, out: ComplexArray | None = None) -> ComplexArray:
        """Return the symbols, shape (symbols, subcarriers), zero where none was sent."""
        return self.apply(np.asarray, out)


class Reference:
    """Reads the sent symbols of a capture, a frame at a time.

    Attributes:
        codebook: What the symbols were drawn from; an import has none.
        frames: How many whole frames the file holds.
    """

    def __init__(self, folder: Path, metadata: Metadata) -> None:
        self._waveform = metadata.waveform
        self._path = folder / SYMBOL_FILES[metadata.reference]
        self._elements = metadata.waveform.symbols * metadata.waveform.subcarriers
        self._dtype: np.dtype[Any] = np.dtype("<c8")
        self.codebook: Codebook | None = None
        if metadata.reference == "indices":
            file_size(folder / CODEBOOK_FILE)
            self.codebook = load_codebook(folder / CODEBOOK_FILE)
            self._dtype = index_dtype(self.codebook)
            # Null subcarriers are given one more point, at zero.
            self._points = np.append(self.codebook.points, 0).astype(np.complex64)
            self._nulls = np.flatnonzero(~metadata.waveform.used)
        self.frames = file_size(self._path) // (self._elements * self._dtype.itemsize)

    def symbols(self, frame: int) -> Symbols:
        """Return one frame's symbols."""
        start, shape = frame * self._elements, self._waveform.grid_shape
        if self.codebook is None:
            grid = SampleFile(self._path, "cf32_le").read(start, self._elements)
            return Symbols(grid.reshape(shape))
        indices = read_values(self._path, self._dtype, start, self._elements).reshape(shape)
        if indices.max() >= len(self.codebook.points):
            raise CaptureError(
                f"{self._path}: frame {frame} names a point that the codebook lacks; "
                "the file is damaged, so restore it"
            )
        indices = indices.astype(np.intp)
        if len(self._nulls):
            indices[:, self._nulls] = len(self.codebook.points)
        return Symbols(self._points, indices)
