"""The binding of maps.c, which takes blocks of frames to range profiles or summed power maps."""

import ctypes
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.block import Block, as_table
from usrp_isac.kernel.plan import LANES, Plan, aligned, can_plan
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

_POINTERS = "turns", "over_time", "over_band", "ranges", "spare", "strips"


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("block", "band", "time")),
        *((name, ctypes.c_long) for name in ("combs", "shown")),
        *((name, ctypes.c_void_p) for name in _POINTERS),
    )


class Transform:
    """The inverse DFTs to range and to velocity. Threads may share it.

    Args:
        filters: How many each block has.
        over_band: Each subcarrier's factor. `can_plan` must allow their number.
        ranges: The range cells to keep, which are consecutive.
        velocities: The velocity cells, one for each of at least `LANES` symbols.

    Attributes:
        filters: That number.
        ranges: How many range cells are kept.
        strips: How many groups of `LANES` they take.
    """

    def __init__(
        self,
        filters: int,
        over_band: RealArray,
        ranges: IntArray,
        velocities: IntArray,
    ) -> None:
        self.filters, self._over_band = filters, over_band.astype(np.float32)
        self.ranges, self._symbols = len(ranges), len(velocities)
        self.strips = math.ceil(self.ranges / LANES)
        size, bins = len(over_band), -ranges[0] - np.arange(self.strips * LANES)
        comb = next((n for n in range(len(bins), size) if size % n == 0), size)
        self._band = Plan(comb, bins)
        self._turns = as_table(np.exp(-2j * np.pi / size * np.outer(range(size // comb), bins)))
        self._time = Plan(self._symbols, -velocities) if can_plan(self._symbols) else None

    def profiles(self, block: Block) -> ComplexArray:
        """Return the range profiles, shape (filters, frames, symbols, ranges)."""
        shape = self.filters, block.frames, block.symbols, self._band.kept
        self.run("range_profiles", block, {}, out := np.empty(shape, np.complex64))
        return out[..., : self.ranges]

    def sum_maps(
        self, blocks: Iterable[Sequence[Block]], channels: int, over_time: RealArray, shown: int
    ) -> tuple[RealArray, RealArray, RealArray]:
        """Return the summed power maps, and each frame's peak and `geometric_floor`.

        Each begins with the axes (channels, filters).

        Args:
            blocks: The frames in each channel, whose number of symbols `can_plan` must allow.
            channels: How many there are.
            over_time: Each symbol's factor.
            shown: How many of the range cells count for a frame's peak and floor.
        """
        shape = self.filters, self.strips, self._symbols, LANES
        totals, looks = aligned((channels, *shape), np.float32), []
        totals.fill(0)
        fields = {"time": self._time, "shown": shown, "over_time": over_time.astype(np.float32)}
        fields["strips"] = aligned(shape, np.complex64)
        for each in blocks:
            looks.append(np.empty((channels, each[0].frames, shape[0], 2)))
            for block, total, look in zip(each, totals, looks[-1], strict=True):
                self.run("add_maps", block, fields, total, look)
        maps = totals.swapaxes(2, 3).reshape(channels, shape[0], self._symbols, -1)
        peaks, logs = np.concatenate(looks, axis=1).transpose(3, 0, 2, 1)
        return maps[..., : self.ranges], peaks, np.exp(np.log(2) * logs + np.euler_gamma)

    def run(self, name: str, block: Block, fields: dict[str, Any], *outputs: object) -> None:
        """Call a function of the kernel with a block's `Job`, which has these fields too."""
        shape = self.filters // 2 * 2 + 2, self._band.size, LANES
        fields = fields | {
            "block": block,
            "band": self._band,
            "combs": len(self._turns),
            "turns": self._turns,
            "over_band": block.correction * self._over_band,
            "ranges": aligned(shape, np.complex64),
            "spare": aligned(shape, np.complex64),
        }
        job = _Job(**{key: library.address(value) for key, value in fields.items()})
        block.run(name, job, *outputs)
