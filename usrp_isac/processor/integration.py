"""The pass over all frames: noncoherent integration as in the paper, or one coherent dwell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from usrp_isac import kernel
from usrp_isac.errors import require
from usrp_isac.processor.filter_bank import FilterBank, MapSums
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_map, dwell_weights
from usrp_isac.support.arrays import ComplexArray, RealArray, power

MAX_DWELL_BYTES = 4 * 2**30
# For each cell of a dwell's map: what a filter holds, and the copies made of one map at a time.
_BYTES_A_FILTER, _WORKING_BYTES = 12, 24
# Single precision cannot tell a smaller share of a power from nothing.
_ROUNDING = 1e-6


class Integral(NamedTuple):
    """One filter's map of all frames.

    Attributes:
        power: Shape (velocities, ranges).
        peaks: Each frame's strongest cell.
        floors: Each frame's noise floor.
        spectrum: Of a dwell, the complex map.
    """

    power: RealArray
    peaks: RealArray
    floors: RealArray
    spectrum: ComplexArray | None = None


def average(
    stream: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> list[list[Integral]]:
    """Return the mean of the frames' power maps, for each of the stream's parts and each filter."""
    channels, bank = len(stream.parts) or 1, FilterBank(transform, names, snr)
    shape = channels, len(names), len(transform.velocity_cells), len(transform.range_cells)
    totals, each_frame = np.zeros(shape), []

    def work(batch: range) -> MapSums:
        return bank.sum_maps(map(stream.read_parts, stream.cut(batch, for_kernel=True)), channels)

    def collect(sums: MapSums) -> None:
        np.add(totals, sums.power, out=totals)
        each_frame.append((sums.peaks, sums.floors))

    stream.each_batch("process", work, collect)
    levels = np.concatenate(each_frame, axis=3)
    return [list(map(Integral, *each)) for each in zip(totals / len(stream), *levels, strict=True)]


def dwell(
    stream: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> list[Integral]:
    """Return each filter's one map of back-to-back frames, with zeros for those that were lost."""
    weights, slots = dwell_weights(stream.timing, transform.window), stream.timing.slots
    spectra = kernel.dwell_room(len(names), weights.size, len(transform.range_cells))
    profiles = spectra.reshape(len(names), *weights.shape, -1)
    bank, symbols = FilterBank(transform, names, snr), weights.shape[1]
    peaks, floors = np.empty((2, len(names), len(stream)))

    def work(batch: range) -> None:
        totals, stills = np.empty((2, len(names), len(batch), transform.shown))
        for frames in stream.cut(batch, for_kernel=True):
            at = slice(frames.start - batch.start, frames.stop - batch.start)
            for number, lines in enumerate(bank.profiles(stream.read(frames))):
                profiles[number, slots[frames]] = lines
                shown = lines[..., : transform.shown]
                parts = shown.view(np.float32)
                squares = np.einsum("fsr,fsr->fr", parts, parts)
                totals[number, at] = squares[:, ::2] + squares[:, 1::2]
                stills[number, at] = power(np.einsum("fsr->fr", parts).view("c8")) / symbols
        # One symbol cannot tell what is still, nor a peak from the floor.
        moving = np.maximum(totals - stills * (symbols > 1), _ROUNDING * totals)
        peaks[:, batch] = totals.max(axis=2) * (symbols > 1)
        floors[:, batch] = np.median(moving, axis=2) / symbols

    stream.each_batch("process", work, lambda _: None)
    peaks = np.maximum(peaks - 2 * symbols * floors, floors)
    waveform = stream.timing.waveform
    if waveform.is_even and kernel.can_plan(weights.size):
        window = weights.ravel() / np.linalg.norm(weights)
        powers = list(kernel.transform_dwell(spectra, window, stream.each))
    else:

        def transformed(lines: ComplexArray) -> RealArray:
            lines[...] = dwell_map(lines, weights, waveform)
            return power(lines)

        powers = stream.each(transformed, list(spectra))
    return list(map(Integral, powers, peaks, floors + 1e-300, spectra))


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
