"""With several channels, one more pass gives the detections their azimuths and better places.

Only the first pass tells where the detections are, and it keeps no phases. So the frames are read
again, and projected on the detections alone (`radar/array/projection.py`).
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any

import numpy as np

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.processor.filter_map import FilterMap
from usrp_isac.processor.measurement import Measurement
from usrp_isac.processor.screening import Pass
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.array.angle import Arrival, covariance_of, find_arrivals
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.combining import snapshots
from usrp_isac.radar.array.location import ArrayFloor, Location, locate
from usrp_isac.radar.array.projection import Equations, Moments, Projection
from usrp_isac.radar.map import MapPeak
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.refine.data_floor import MOST_SOURCES
from usrp_isac.support.arrays import ComplexArray

_MOST_PASSES = 3
# Summed over the frames. Two antennas then give 0.2°, about as well as they can be calibrated.
_ENOUGH_SNR, _LEAST_FRAMES = 1e4, 64


def locate_peaks(
    measured: Mapping[str, Measurement], stream: FrameStream, done: Pass, array: LineArray | None
) -> None:
    """Give each filter's measurement its echoes, from the frames that a pass has kept."""
    if not done.kept.all():
        stream = stream.only(np.flatnonzero(done.kept).tolist())
    stream = stream.joining([each.stream for each in done.channels])
    peaks = {name: each.paths[:MOST_SOURCES] for name, each in measured.items() if each.paths}
    share = max((_share(measured[name], peaks[name], len(stream)) for name in peaks), default=1)
    for passes in range(1, _MOST_PASSES + 1):
        projections = {name: _projection(measured[name], peaks[name], stream) for name in peaks}
        for name, moments in _project(projections, stream, done, share).items():
            each, supposed = measured[name], peaks.pop(name)
            located = locate(moments, _floor(each, supposed, math.ceil(share * len(stream))), array)
            scatter = math.sqrt(each.data_spread / moments.looks)
            if passes < _MOST_PASSES and any(_is_far(cell, scatter) for cell in located):
                peaks[name] = list(map(_moved, supposed, located))
                continue
            echoes = [
                _echo(each, peak, at, array)
                for peak, cell in zip(supposed, located, strict=True)
                for at in cell
            ]
            each.report([*echoes, *from_cells(each, each.paths[MOST_SOURCES:], array)])


def _share(each: Measurement, peaks: Sequence[MapPeak], frames: int) -> float:
    """Return the share of the frames that places even the weakest peak well enough."""
    if each.map.coherent:
        return 1.0
    weakest = min(peak.power for peak in peaks) / each.map.noise_floor - 1
    return min(max(_ENOUGH_SNR / max(weakest, 1e-9), _LEAST_FRAMES) / frames, 1.0)


def _projection(each: Measurement, peaks: Sequence[MapPeak], stream: FrameStream) -> Projection:
    rd_map = each.map
    places = np.array([(peak.row, peak.column) for peak in peaks])
    places += -rd_map.still_row, rd_map.geometry.first_cell
    drifts = places[:, 0] * rd_map.geometry.migration(1.0)
    # A carrier frequency offset passes for velocity, but leaves no trail.
    smears = np.array([peak.smear or math.inf for peak in peaks])
    drifts *= smears > np.abs(drifts) * rd_map.duration_s / 2
    return Projection(stream.timing, places, drifts, each.axes, notched=rd_map.notched)


def _project(
    projections: Mapping[str, Projection], stream: FrameStream, done: Pass, share: float
) -> dict[str, Moments]:
    """Return each filter's moments of a share of the frames, spread over them all."""
    totals: dict[str, Any] = {}
    filters = {name: partial(FILTERS[name], snr=done.prepared.snr) for name in projections}
    dwell = done.prepared.settings.coherent

    def work(batch: range) -> dict[str, Equations | Moments]:
        batch = batch[: math.ceil(share * len(batch))]
        over_band = {name: each.over_band(batch) for name, each in projections.items()}
        probes = {name: each.probes(over_band[name]) for name, each in projections.items()}
        lines: dict[str, list[ComplexArray]] = {name: [] for name in projections}
        for frames in stream.cut(batch):
            blocks = stream.read_parts(frames)
            for name, weights in filters.items():
                lines[name].append(_probed(blocks, weights, probes[name]))
        found = {
            name: each.equations(batch, over_band[name], np.concatenate(lines[name], axis=1))
            for name, each in projections.items()
        }
        return {name: each if dwell else Moments.of(each) for name, each in found.items()}

    def collect(outcome: Mapping[str, Any]) -> None:
        for name, part in outcome.items():
            totals[name] = part._make(map(add, totals[name], part)) if name in totals else part

    if projections:
        stream.each_batch("azimuth", work, collect)
    return {name: Moments.of(total) if dwell else total for name, total in totals.items()}


def _probed(
    blocks: Sequence[FrameBlock], filter_: Callable[..., ComplexArray], probes: ComplexArray
) -> ComplexArray:
    """Return (Y ⊙ G)·probes of each channel, shape (channels, frames, symbols, probes)."""
    weights = blocks[0].reference.apply(filter_)
    lines = np.empty((len(blocks), *weights.shape[:2], probes.shape[1]), np.complex64)
    estimate = np.empty(weights.shape[1:], np.complex64)
    # A frame at a time stays in the cache.
    for frame, channel in np.ndindex(len(weights), len(blocks)):
        np.multiply(blocks[channel].echo[frame], weights[frame], out=estimate)
        np.matmul(estimate, probes, out=lines[channel, frame])
    return lines


def _floor(each: Measurement, peaks: Sequence[MapPeak], frames: int) -> ArrayFloor:
    weights = each.floor_weights(peaks, frames)
    return ArrayFloor(each.floor_covariance, each.noise_floors, each.data_spread, weights)


def _is_far(echoes: Sequence[Location], scatter: float) -> bool:
    """Return whether a lone echo's step δ is so long that its own error matters.

    That is about δ³, and δ times the `scatter` that random data gives the slope.
    """
    step, errors = np.abs(echoes[0].step), echoes[0].errors
    is_far = (step > 3 * errors) & (step**3 + 2 * scatter * step > errors / 3)
    return len(echoes) == 1 and bool(is_far.any())


def _moved(peak: MapPeak, echoes: Sequence[Location]) -> MapPeak:
    down, across = np.mean([at.step for at in echoes], axis=0)
    return replace(peak, row=peak.row + float(down), column=peak.column + float(across))


def _echo(each: Measurement, peak: MapPeak, at: Location, array: LineArray | None) -> MapPeak:
    peak = replace(_moved(peak, [at]), errors=(float(at.errors[0]), float(at.errors[1])))
    if not (array and at.arrival):
        return peak
    if at.arrival.share != 1:
        # Each of a pair was measured at their common place, beside its own peak.
        seen = math.prod(map(PointSpread.straddle, each.map.point_spread, at.step))
        peak = replace(peak, power=peak.power / float(seen) ** 2)
    return _arriving(each, peak, at.arrival, float(at.shares @ array.positions_m))


def from_cells(
    each: FilterMap, peaks: Sequence[MapPeak], array: LineArray | None
) -> Iterator[MapPeak]:
    """Yield the peaks' echoes from their cells in the map's looks, which takes no further pass."""
    if not (array and peaks):
        yield from peaks
        return
    cells = snapshots(each.map, len(array.positions_m), *np.transpose([at.cell for at in peaks]))
    for peak, looks in zip(peaks, cells, strict=True):
        found = find_arrivals(covariance_of(looks), each.floor_covariance, array, looks=len(looks))
        yield from (_arriving(each, peak, one, float(np.mean(array.positions_m))) for one in found)


def _arriving(each: FilterMap, peak: MapPeak, arrival: Arrival, centre_m: float) -> MapPeak:
    """Return a peak with its azimuth, and its range from position 0 in place of `centre_m`."""
    lead_m = centre_m * math.sin(math.radians(arrival.azimuth_deg)) / 2
    column = peak.column + lead_m / each.map.waveform.range_cell_m
    return replace(peak, column=column, power=peak.power * arrival.share, arrival=arrival)
