"""The binding of dwell.c, which takes a whole dwell's range profiles to its map."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, Plan, aligned
from usrp_isac.support.arrays import ComplexArray, RealArray


def dwell_room(filters: int, symbols: int, ranges: int) -> ComplexArray:
    """Return zeros of that shape, whose rows lie as `transform_dwell` needs."""
    shape = filters, symbols, math.ceil(ranges / LANES) * LANES
    return aligned(shape, np.complex64, np.zeros)[..., :ranges]


def transform_dwell(
    lines: ComplexArray,
    over_time: RealArray,
    each: Callable[[Callable[[int], None], Sequence[int]], object],
) -> RealArray:
    """Turn range profiles into their complex maps, in place, and return those maps' powers.

    Args:
        lines: From `dwell_room`, with a number of symbols that `can_plan` allows.
        over_time: Each symbol's factor.
        each: Has a function called with each of some tasks, in any order or at once.
    """
    filters, symbols, ranges = lines.shape
    plan = Plan(symbols, symbols // 2 - np.arange(symbols))
    window, stride = over_time.astype(np.float32), lines.strides[1] // lines.itemsize
    # A map is far longer than it is wide, so numpy searches it quickest a column at a time.
    powers = np.empty((filters, stride, symbols), np.float32)

    def transform(task: int) -> None:
        number, left = divmod(task, stride)
        arrays = lines[number, :, left:], stride, powers[number, left:]
        library.call("transform_dwell", plan, window, *arrays, aligned((symbols, LANES), "c8"))

    each(transform, range(0, filters * stride, LANES))
    return powers[:, :ranges].swapaxes(1, 2)
