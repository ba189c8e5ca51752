"""The pass over all frames as one dwell, or coherent processing interval (CPI)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from usrp_isac import kernel
from usrp_isac.errors import require
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.processor.filter_bank import FilterBank
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_map, dwell_weights
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

MAX_DWELL_BYTES = 4 * 2**30
# For each cell of a dwell's map: what a filter holds, and the copies made of one map at a time.
_BYTES_A_FILTER, _WORKING_BYTES = 12, 24
# Single precision cannot tell a smaller share of a power from nothing.
_ROUNDING = 1e-6


def dwell(
    stream: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> list[Integral]:
    """Return each filter's one map of back-to-back frames, with zeros for those that were lost."""
    weights, slots = dwell_weights(stream.timing, transform.window), stream.timing.slots
    bank, symbols = FilterBank(transform, names, snr), weights.shape[1]
    maps: _InKernel | _InNumpy
    if bank.kernel and transform.waveform.is_even and kernel.can_plan(weights.size):
        maps = _InKernel(bank, kernel.Dwell(bank.kernel, weights / np.linalg.norm(weights)))
    else:
        maps = _InNumpy(bank, transform, len(names), weights)
    peaks, floors = np.empty((2, len(names), len(stream)))

    def work(batch: range) -> None:
        for frames in stream.cut(batch, for_kernel=True):
            sums, energies = maps.add(stream.read(frames), slots[frames])
            totals = energies[..., : transform.shown].astype(float)
            stills = power(sums[..., : transform.shown]) / symbols
            # One symbol cannot tell what is still, nor a peak from the floor.
            moving = np.maximum(totals - stills * (symbols > 1), _ROUNDING * totals)
            peaks[:, frames] = totals.max(axis=2) * (symbols > 1)
            floors[:, frames] = np.median(moving, axis=2) / symbols

    stream.each_batch("process", work, lambda _: None)
    peaks = np.maximum(peaks - 2 * symbols * floors, floors)
    cells = [partial(maps.cells, number) for number in range(len(names))]
    return list(map(Integral, maps.finish(stream.each), peaks, floors + 1e-300, cells))


class _InKernel:
    """Gives a `kernel.Dwell` its frames."""

    def __init__(self, bank: FilterBank, maps: kernel.Dwell) -> None:
        self._bank, self._add, self.finish, self.cells = bank, maps.add, maps.finish, maps.cells

    def add(self, block: FrameBlock, slots: IntArray) -> tuple[ComplexArray, RealArray]:
        return self._add(self._bank.described(block), slots)


class _InNumpy:
    """Does the same for any length of dwell and any prefixes."""

    def __init__(
        self, bank: FilterBank, transform: RangeDoppler, filters: int, weights: RealArray
    ) -> None:
        self._bank, self._waveform, self._weights = bank, transform.waveform, weights
        shape = *weights.shape, len(transform.range_cells)
        self._values: list[ComplexArray] = [np.zeros(shape, "c8") for _ in range(filters)]

    def add(self, block: FrameBlock, slots: IntArray) -> tuple[ComplexArray, RealArray]:
        sums, energies = [], []
        for values, lines in zip(self._values, self._bank.profiles(block), strict=True):
            values[slots], parts = lines, lines.view(np.float32)
            squares = np.einsum("fsr,fsr->fr", parts, parts)
            sums.append(np.einsum("fsr->fr", parts).view(np.complex64))
            energies.append(squares[:, ::2] + squares[:, 1::2])
        return np.array(sums), np.array(energies)

    def finish(self, each: Callable[..., list[Any]]) -> list[RealArray]:
        def transform(number: int) -> RealArray:
            self._values[number] = dwell_map(self._values[number], self._weights, self._waveform)
            return power(self._values[number])

        return each(transform, range(len(self._values)))

    def cells(self, number: int, rows: IntArray, columns: IntArray) -> ComplexArray:
        return self._values[number][rows, columns]


def require_dwell_fits(stream: FrameStream, *, columns: int, filters: int) -> None:
    """Refuse a dwell that would take more than `MAX_DWELL_BYTES`."""
    frames = int(stream.timing.slots[-1]) + 1
    cells = frames * stream.timing.waveform.symbols * columns
    needed = cells * (filters * _BYTES_A_FILTER + _WORKING_BYTES)
    require(
        needed <= MAX_DWELL_BYTES,
        f"{stream.name}: a coherent dwell of {frames} frames and {columns} range cells needs "
        f"{needed / 2**30:.1f} GiB of memory, over the limit of {MAX_DWELL_BYTES // 2**30} GiB; "
        "give a shorter --max-range or a single --filter, or record fewer frames",
    )
