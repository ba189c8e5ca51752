"""The binding of maps.c, which takes blocks of frames to range profiles or summed power maps."""

import ctypes
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, Plan, aligned, can_plan
from usrp_isac.kernel.rows import Rows
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

_NUMBERS = "frames symbols points filters rank shown"
_ARRAYS = "indices sent weights gains shapes over_time over_band received channel strips"


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("rows", "band", "time")),
        *((name, ctypes.c_long) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    )


class Block(NamedTuple):
    """Frames that are to be filtered as (Y − gains·shapes ⊙ X) ⊙ weights ⊙ over_band.

    Attributes:
        rows: Y, or the samples that give it, for whole frames.
        sent: The points of X.
        indices: Which of them each element holds; None if `sent` lists every element's.
        weights: Each filter's weight for each point, shape (filters, points).
        over_band: Each subcarrier's factor.
        gains: Shape (frames, symbols, rank), where the rank may be 0.
        shapes: Shape (rank, subcarriers).
    """

    rows: Rows
    sent: ComplexArray
    indices: IntArray | None
    weights: ComplexArray
    over_band: ComplexArray
    gains: ComplexArray
    shapes: ComplexArray


class Transform:
    """The inverse DFTs to range and to velocity. Threads may share it.

    Args:
        subcarriers: Their number, which `can_plan` must allow.
        ranges: The range cells to keep, which are consecutive.
        velocities: The velocity cells, one for each of at least `LANES` symbols.
    """

    def __init__(self, subcarriers: int, ranges: IntArray, velocities: IntArray) -> None:
        self._ranges, self._symbols = len(ranges), len(velocities)
        self._strips = math.ceil(self._ranges / LANES)
        self._band = Plan(subcarriers, -ranges[0] - np.arange(self._strips * LANES))
        self._time = Plan(self._symbols, -velocities) if can_plan(self._symbols) else None

    def profiles(self, block: Block) -> ComplexArray:
        """Return the range profiles, shape (filters, frames, symbols, ranges)."""
        out = np.empty((len(block.weights), *block.gains.shape[:2], self._band.kept), np.complex64)
        self._run("range_profiles", block, {"over_time": np.ones(self._symbols, "f4")}, out)
        return out[..., : self._ranges]

    def sum_maps(
        self, blocks: Iterable[Block], filters: int, over_time: RealArray, shown: int
    ) -> tuple[RealArray, RealArray, RealArray]:
        """Return the summed power maps, and (frames, filters) of peaks and of `geometric_floor`s.

        Args:
            blocks: The frames, whose number of symbols `can_plan` must allow.
            filters: How many each block has.
            over_time: Each symbol's factor.
            shown: How many of the range cells count for a frame's peak and floor.
        """
        shape = filters, self._strips, self._symbols, LANES
        totals, looks = aligned(shape, np.float32), []
        totals.fill(0)
        fields = {"time": self._time, "shown": shown, "over_time": over_time.astype(np.float32)}
        fields["strips"] = aligned(shape, np.complex64)
        for block in blocks:
            looks.append(np.empty((len(block.gains), filters, 2)))
            self._run("add_maps", block, fields, totals, looks[-1])
        maps = totals.transpose(0, 2, 1, 3).reshape(filters, self._symbols, -1)
        peaks, logs = np.concatenate(looks).transpose(2, 0, 1)
        return maps[..., : self._ranges], peaks, np.exp(np.log(2) * logs + np.euler_gamma)

    def _run(self, name: str, block: Block, fields: dict[str, Any], *outputs: object) -> None:
        (frames, symbols, rank), (filters, points) = block.gains.shape, block.weights.shape
        tables = {key: getattr(block, key) for key in ("sent", "weights", "shapes", "over_band")}
        tables["gains"] = block.gains.transpose(2, 0, 1)
        fields = fields | {key: np.ascontiguousarray(each, "c8") for key, each in tables.items()}
        if block.indices is not None:
            fields["indices"] = np.ascontiguousarray(block.indices, np.uint16)
        fields["received"] = aligned((block.rows.size, LANES), np.complex64)
        fields["channel"] = aligned((self._band.size, LANES), np.complex64)
        job = _Job(
            frames=frames,
            symbols=symbols,
            points=points,
            filters=filters,
            rank=rank,
            rows=ctypes.addressof(block.rows),
            band=ctypes.addressof(self._band),
            **{key: library.address(value) for key, value in fields.items()},
        )
        library.call(name, job, *outputs)
