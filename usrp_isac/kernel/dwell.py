"""The binding of dwell.c, which takes blocks of frames to the maps of one coherent dwell."""

from collections.abc import Callable, Sequence

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.block import Block
from usrp_isac.kernel.maps import Transform
from usrp_isac.kernel.plan import LANES, Plan, aligned
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray


class Dwell:
    """A dwell's range profiles, in strips of eight ranges that each become a map in their place.

    Args:
        transform: The filters and the range gate.
        window: Each symbol's factor, shape (slots, symbols), whose size `can_plan` must allow.
    """

    def __init__(self, transform: Transform, window: RealArray) -> None:
        self._transform, self._window, size = transform, window.astype(np.float32), window.size
        self._time = Plan(size, size // 2 - np.arange(size))
        shape = transform.filters, transform.strips, size, 2, LANES
        self._strips = aligned(shape, np.float32, np.zeros)

    def add(self, block: Block, slots: IntArray) -> tuple[ComplexArray, RealArray]:
        """Put frames in their slots, and return their profiles' sums and energies over the symbols.

        Those have the shape (filters, frames, ranges). Threads may call this at once.
        """
        transform = self._transform
        moments = aligned((block.frames, transform.filters, transform.strips, 3, LANES), np.float32)
        fields = {"time": self._time, "strips": self._strips}
        fields["over_time"] = np.ones(block.symbols, np.float32)
        transform.run("add_to_dwell", block, fields, slots.astype(np.int64), self._window, moments)
        parts = moments.transpose(3, 1, 0, 2, 4).reshape(3, transform.filters, block.frames, -1)
        real, imaginary, energies = parts[..., : transform.ranges]
        return real + 1j * imaginary, energies

    def finish(self, each: Callable[[Callable[[int], None], Sequence[int]], object]) -> RealArray:
        """Return the maps' powers, shape (filters, velocities, ranges).

        Args:
            each: Has a function called with each of some tasks, in any order or at once.
        """
        filters, count, size = self._strips.shape[:3]
        # A map is far longer than it is wide, so numpy searches it quickest a column at a time.
        powers = np.empty((filters, count, LANES, size), np.float32)

        def transform(task: int) -> None:
            at = divmod(task, count)
            library.call("transform_strip", self._time, self._strips[at], powers[at])

        each(transform, range(filters * count))
        return powers.reshape(filters, -1, size)[:, : self._transform.ranges].swapaxes(1, 2)

    def cells(self, number: int, rows: IntArray, columns: IntArray) -> ComplexArray:
        """Return some complex cells of a filter's finished map."""
        strip, lane = np.divmod(columns, LANES)
        parts = self._strips[number, strip, self._time.where[rows], :, lane]
        return np.ascontiguousarray(parts).view(np.complex64)[..., 0]
