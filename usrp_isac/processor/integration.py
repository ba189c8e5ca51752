"""The pass over all frames: noncoherent integration as in the paper, or one coherent dwell."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from usrp_isac import kernel
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.reference import SYMBOL_FILES
from usrp_isac.capture.samples import INT16_FULL_SCALE, open_values
from usrp_isac.errors import require
from usrp_isac.estimation.noise import geometric_floor
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_map, dwell_weights
from usrp_isac.support.arrays import ComplexArray, RealArray, power

MAX_DWELL_BYTES = 4 * 2**30
# For each cell of a dwell's map: what a filter holds, and the copies made of one map at a time.
_BYTES_A_FILTER, _WORKING_BYTES = 12, 24

_Sums = tuple[RealArray, ...]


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
) -> list[Integral]:
    """Return each filter's mean of the frames' power maps."""
    shape = len(names), len(transform.velocity_cells), len(transform.range_cells)
    totals, each_frame = np.zeros(shape), []

    def by_numpy(batch: range) -> _Sums:
        sums, levels = np.zeros(shape, np.float32), np.empty((2, len(batch), len(names)))
        for frames in stream.cut(batch):
            block, at = stream.read(frames), np.subtract(frames, batch.start)
            for number, name in enumerate(names):
                looks = power(transform(block.channel_estimate(name, snr)))
                sums[number] += looks.sum(axis=0) if len(looks) > 1 else looks[0]
                shown = looks[..., : transform.shown]
                levels[:, at, number] = shown.max(axis=(1, 2)), geometric_floor(shown, (1, 2))
        return sums, *levels

    def collect(sums: _Sums) -> None:
        np.add(totals, sums[0], out=totals)
        each_frame.append(sums[1:])

    with _kernel(stream, transform, names, snr) as by_kernel:
        # The kernel gives up on a damaged file, and the reader then says what is wrong.
        stream.each_batch("process", lambda batch: by_kernel(batch) or by_numpy(batch), collect)
    peaks, floors = np.concatenate(each_frame, axis=1)
    return list(map(Integral, totals / len(stream), peaks.T, floors.T))


@contextmanager
def _kernel(
    stream: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> Iterator[Callable[[range], _Sums | None]]:
    """Yield the kernel's way to sum a batch, which gives None unless it is a radio's recording."""
    capture, waveform = stream.source, stream.timing.waveform
    if not (
        isinstance(capture, Capture)
        and capture.codebook
        and not stream.steps
        and capture.metadata.channels == 1
        and (capture.metadata.datatype, capture.metadata.carrier_offset_hz) == ("ci16_le", 0)
        and waveform.is_even
        and not (waveform.phase_compensation or capture.metadata.clock_tracks)
        and kernel.can_plan(waveform.fft_size, *waveform.grid_shape)
    ):
        yield lambda batch: None
        return
    points, places = capture.codebook.points.astype(np.complex64), capture.places
    over_time = transform.over_time / (INT16_FULL_SCALE * math.sqrt(waveform.fft_size))
    with (
        open_values(capture.location(0)[0].path) as samples,
        open_values(capture.path / SYMBOL_FILES["indices"]) as indices,
    ):
        summer = kernel.MapSummer(
            (samples.fileno(), indices.fileno()),
            fft_size=waveform.fft_size,
            prefix=waveform.shortest_prefix,
            margin=capture.margin,
            band=waveform.band,
            weights=np.stack([FILTERS[name](points, snr=snr) for name in names]),
            windows=(over_time, transform.over_band * capture.correction * waveform.used),
            cells=(transform.velocity_cells, transform.range_cells),
            shown=transform.shown,
        )
        yield lambda batch: summer(places["position"][batch], places["number"][batch])


def dwell(
    stream: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> list[Integral]:
    """Return each filter's one map of back-to-back frames, with zeros for those that were lost."""
    weights, slots = dwell_weights(stream.timing, transform.window), stream.timing.slots
    profiles = [np.zeros((*weights.shape, len(transform.range_cells)), "c8") for _ in names]
    peaks, floors = np.empty((2, len(names), len(stream)))

    def work(batch: range) -> None:
        for frames in stream.cut(batch):
            block = stream.read(frames)
            for number, name in enumerate(names):
                lines = transform.range_profiles(block.channel_estimate(name, snr))
                profiles[number][slots[frames]] = lines
                shown = lines[..., : transform.shown]
                still = shown.mean(axis=1, keepdims=True) * (len(shown[0]) > 1)
                peaks[number, frames] = power(shown).sum(axis=1).max(axis=1) * (len(shown[0]) > 1)
                floors[number, frames] = np.median(power(shown - still).mean(axis=1), axis=1)

    stream.each_batch("process", work, lambda _: None)
    peaks = np.maximum(peaks - 2 * weights.shape[1] * floors, floors)
    spectra = [dwell_map(lines, weights, stream.timing.waveform) for lines in profiles]
    return list(map(Integral, map(power, spectra), peaks, floors + 1e-300, spectra))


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
