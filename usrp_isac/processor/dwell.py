"""Coherent integration: all frames as one dwell, or coherent processing interval (CPI).

Each symbol is transformed to range as its frame is read. Once all are there, each range cell is
transformed to velocity over the whole dwell, so that L frames resolve L times as finely as one.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from usrp_isac import kernel
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.processor.filter_bank import FilterBank
from usrp_isac.processor.integration import Integral, Integrals
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_map, dwell_weights
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# Single precision cannot tell a smaller share of a power from nothing.
_ROUNDING = 1e-6


def dwell(
    frames: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> Integrals:
    """Return each filter's one map of back-to-back frames, with zeros for those that were lost.

    Args:
        frames: The received symbols and the sent ones.
        transform: The window, which spans the whole dwell, and the range gate.
        names: The filters.
        snr: The linear SNR that they are given.
    """
    channels = [_channel_dwell(channel, transform, names, snr) for channel in frames.channels()]
    return {name: [each[number] for each in channels] for number, name in enumerate(names)}


def _channel_dwell(
    frames: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> list[Integral]:
    """Return each filter's integral of one receive channel."""
    weights = dwell_weights(frames.timing, transform.window)
    bank = FilterBank(transform, names, snr)
    maps: _InKernel | _InNumpy
    if bank.kernel and transform.waveform.is_even and kernel.can_plan(weights.size):
        maps = _InKernel(bank, kernel.Dwell(bank.kernel, weights / np.linalg.norm(weights)))
    else:
        maps = _InNumpy(bank, transform, len(names), weights)
    slots = frames.timing.slots
    peaks = np.empty((len(names), len(frames)))
    floors = np.empty((len(names), len(frames)))

    def work(batch: range) -> None:
        for indices in frames.cut(batch, for_kernel=True):
            sums, energies = maps.add(frames.read(indices), slots[indices])
            peaks[:, indices], floors[:, indices] = _frame_levels(sums, energies, transform)

    frames.each_batch("process", work, lambda _: None)
    powers = maps.finish(frames.each)
    return [
        Integral(powers[number], peaks[number], floors[number], partial(maps.cells, number))
        for number in range(len(names))
    ]


def _frame_levels(
    sums: ComplexArray, energies: RealArray, transform: RangeDoppler
) -> tuple[RealArray, RealArray]:
    """Estimate the peak and the floor of each frame's own map, without making that map.

    By Parseval's theorem, a range cell's energy is the sum of its column in that map. Less the cell
    of zero velocity, most columns hold only the floor.

    Args:
        sums: Each range cell's sum over a frame's symbols, shape (filters, frames, ranges).
        energies: The sum of its squared magnitudes, in that shape.
        transform: This gives the range gate.
    """
    symbols = transform.waveform.symbols
    columns = energies[..., : transform.shown].astype(float)
    if symbols == 1:
        # One symbol cannot tell what is static, nor a peak from the floor.
        floors = np.median(columns, axis=2)
        return floors, floors + 1e-300
    static = power(sums[..., : transform.shown]) / symbols
    floors = np.median(np.maximum(columns - static, _ROUNDING * columns), axis=2) / symbols
    # The largest of many columns of noise holds up to about twice the usual energy.
    peaks = np.maximum(columns.max(axis=2) - 2 * symbols * floors, floors)
    return peaks, floors + 1e-300


class _InKernel:
    """Has a `kernel.Dwell` hold the range profiles, and transform them to velocity."""

    def __init__(self, bank: FilterBank, maps: kernel.Dwell) -> None:
        self._bank = bank
        self._maps = maps
        self.finish = maps.finish
        self.cells = maps.cells

    def add(self, block: FrameBlock, slots: IntArray) -> tuple[ComplexArray, RealArray]:
        return self._maps.add(self._bank.described(block), slots)


class _InNumpy:
    """Does what `_InKernel` does, for any length of dwell and any list of prefixes."""

    def __init__(
        self, bank: FilterBank, transform: RangeDoppler, filters: int, weights: RealArray
    ) -> None:
        self._bank = bank
        self._waveform = transform.waveform
        self._weights = weights
        shape = *weights.shape, len(transform.range_cells)
        self._values: list[ComplexArray] = [np.zeros(shape, np.complex64) for _ in range(filters)]

    def add(self, block: FrameBlock, slots: IntArray) -> tuple[ComplexArray, RealArray]:
        """Store a block's range profiles in their slots, and return their sums and energies."""
        sums = []
        energies = []
        for values, profiles in zip(self._values, self._bank.profiles(block), strict=True):
            values[slots] = profiles
            # Seen as pairs of real numbers, the sums need no temporary array.
            parts = profiles.view(np.float32)
            squares = np.einsum("fsr,fsr->fr", parts, parts)
            sums.append(np.einsum("fsr->fr", parts).view(np.complex64))
            energies.append(squares[:, ::2] + squares[:, 1::2])
        return np.array(sums), np.array(energies)

    def finish(self, each: Callable[..., list[Any]]) -> list[RealArray]:
        """Transform to velocity on the threads of `each`, and return each filter's power map."""

        def transform(number: int) -> RealArray:
            self._values[number] = dwell_map(self._values[number], self._weights, self._waveform)
            return power(self._values[number])

        return each(transform, range(len(self._values)))

    def cells(self, number: int, rows: IntArray, columns: IntArray) -> ComplexArray:
        """Return some complex cells of one filter's finished map."""
        return self._values[number][rows, columns]
