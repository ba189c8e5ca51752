"""The symbols that were sent, as they lie beside the echo."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.capture.metadata import Metadata
from usrp_isac.capture.samples import SampleFile, file_size, read_rows, read_values
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.shaping.codebook import Codebook, load_codebook
from usrp_isac.support.arrays import IntArray

CODEBOOK_FILE = "codebook.json"
SYMBOL_FILES = {"indices": "tx-indices.bin", "grid": "tx-grid.cf32"}


def index_dtype(codebook: Codebook) -> np.dtype[Any]:
    """Return the type in which a codebook's symbol indices are stored."""
    return np.dtype("u1" if len(codebook.points) <= 256 else "<u2")


class Reference:
    """Reads the sent symbols of a capture.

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
        self.frames = file_size(self._path) // (self._elements * self._dtype.itemsize)

    def symbols(self, frames: IntArray) -> Symbols:
        """Return some frames' symbols, by their numbers in the file."""
        size, shape = self._elements, (-1, *self._waveform.grid_shape)
        if self.codebook is None:
            grids = read_rows(SampleFile(self._path, "cf32_le").read, frames * size, size)
            return Symbols(grids.reshape(shape))
        read = partial(read_values, self._path, self._dtype)
        indices = read_rows(read, frames * size, size).reshape(-1, size)
        if (damaged := indices.max(axis=1) >= len(self.codebook.points)).any():
            raise CaptureError(
                f"{self._path}: frame {frames[damaged][0]} names a point that the codebook lacks; "
                "the file is damaged, so restore it"
            )
        return Symbols.indexed(self.codebook.points, indices.reshape(shape), self._waveform)
