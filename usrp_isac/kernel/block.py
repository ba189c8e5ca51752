"""A block of frames as the kernel takes it."""

import ctypes

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, aligned
from usrp_isac.kernel.rows import Rows
from usrp_isac.support.arrays import ComplexArray, IntArray

_ARRAYS = "indices", "sent", "gains", "shapes", "received", "at"
_NUMBERS = "frames", "symbols", "subcarriers", "count", "rank", "index_bytes"


class Block(ctypes.Structure):
    """The frames (Y − gains·shapes ⊙ X) ⊙ correction, laid out as in block.h, for one thread.

    Args:
        rows: Y, or the samples that give it, for whole frames.
        points: The points of X.
        indices: Which of them each element holds; None if `points` lists every element's.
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
        points: ComplexArray,
        indices: IntArray | None,
        paths: tuple[ComplexArray, ComplexArray],
        correction: ComplexArray,
    ) -> None:
        (frames, symbols, rank), shapes = paths[0].shape, paths[1]
        if indices is not None:
            indices = np.ascontiguousarray(indices, "u1" if indices.dtype == "u1" else "u2")
        self.source = rows
        self.points, self.correction = as_table(points.ravel()), as_table(correction)
        # They are kept here, since the structure holds only their addresses.
        self._held = (
            rows,
            0 if indices is None else indices,
            self.points,
            as_table(paths[0].transpose(2, 0, 1)),
            as_table(shapes),
            aligned((rows.size, LANES), np.complex64),
            aligned((rows.kept, LANES), np.uint32),
        )
        first, *arrays = map(library.address, self._held)
        sizes = frames, symbols, rows.kept, len(self.points), rank
        super().__init__(first, *sizes, 0 if indices is None else indices.itemsize, *arrays)


def as_table(values: ComplexArray) -> ComplexArray:
    """Return complex values in the kernel's type and order."""
    return np.ascontiguousarray(values, np.complex64)
