"""A block of frames as the kernel takes it."""

import ctypes
from collections.abc import Sequence

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, aligned
from usrp_isac.kernel.rows import Rows
from usrp_isac.support.arrays import ComplexArray, IntArray

_ARRAYS = "indices", "tables", "gains", "shapes", "received", "minus_gains", "at"
_NUMBERS = "frames", "symbols", "subcarriers", "points", "rank", "filters", "index_bytes"


class Block(ctypes.Structure):
    """The frames (Y − gains·shapes ⊙ X) ⊙ correction, laid out as in block.h, for one thread.

    Args:
        rows: Y, or the samples that give it, for whole frames.
        columns: The points of X, and then each filter's weights for them.
        indices: Which of them each element holds; None if each element has one of its own.
        paths: The gains, shape (frames, symbols, rank), and the shapes, (rank, subcarriers).
            The rank may be 0.
        correction: Each subcarrier's factor.
    """

    _fields_ = (
        ("rows", ctypes.c_void_p),
        *((name, ctypes.c_long) for name in _NUMBERS),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    )

    def __init__(
        self,
        rows: Rows,
        columns: Sequence[ComplexArray],
        indices: IntArray | None,
        paths: tuple[ComplexArray, ComplexArray],
        correction: ComplexArray,
    ) -> None:
        (frames, symbols, rank), shapes = paths[0].shape, paths[1]
        if indices is not None:
            indices = np.ascontiguousarray(indices, "u1" if indices.dtype == "u1" else "u2")
        self._source, self.correction = rows, as_table(correction)
        tables = np.empty(((len(columns) + 1) // 2, columns[0].size, 2), np.complex64)
        tables[len(columns) // 2 :, :, 1] = 0
        for number, column in enumerate(columns):
            tables[number // 2, :, number % 2] = column.ravel()
        # They are kept here, since the structure holds only their addresses.
        self._held = (
            rows,
            0 if indices is None else indices,
            tables,
            as_table(paths[0].transpose(2, 0, 1)),
            as_table(shapes),
            aligned((rows.size, LANES), np.complex64),
            aligned((rank, LANES), np.complex64),
            aligned((rows.kept, LANES), np.uint32),
        )
        first, *arrays = map(library.address, self._held)
        sizes = frames, symbols, rows.kept, columns[0].size, rank, len(columns) - 1
        super().__init__(first, *sizes, 0 if indices is None else indices.itemsize, *arrays)

    def run(self, name: str, *arguments: object) -> None:
        """Call a function of the kernel that reads this block."""
        library.call(name, *arguments)
        self._source.require_read()


def as_table(values: ComplexArray) -> ComplexArray:
    """Return complex values in the kernel's type and order."""
    return np.ascontiguousarray(values, np.complex64)
