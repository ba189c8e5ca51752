"""With several receive channels, one more pass gives the echoes their azimuths and better places.

Only the first pass tells where the echoes are, and it keeps no phases. So the frames are read
again, and projected on those echoes alone (`radar/array/projection.py`). That is one Gauss-Newton
step of a least-squares fit, and it is repeated where the step was long.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any

import numpy as np

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.processor.cpi import Cpi, DetectionMap
from usrp_isac.processor.response import FilterResponse
from usrp_isac.radar.array.angle import Arrival, covariance_of, find_arrivals
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.combining import snapshots
from usrp_isac.radar.array.location import ArrayFloor, Location, locate
from usrp_isac.radar.array.projection import Equations, Moments, Projection
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.refine.data_floor import MAX_SOURCES, floor_weights
from usrp_isac.support.arrays import ComplexArray, RealArray

# The error falls with the cube of the step, so a third pass is seldom needed.
_MOST_PASSES = 3
# With this SNR summed over the frames, two antennas give 0.2°, about as well as they can be
# calibrated. Further frames are not read.
_ENOUGH_SNR = 1e4
# So many are read in any case, since the covariance between the channels needs looks too.
_LEAST_FRAMES = 64


def locate_echoes(cpi: Cpi, maps: Mapping[str, DetectionMap]) -> dict[str, list[MapPeak]]:
    """Return the echoes behind each filter's paths, with their azimuths if the array gives any."""
    array = cpi.array
    echoes: dict[str, list[MapPeak]] = {name: [] for name in maps}
    pending = {name: found.paths[:MAX_SOURCES] for name, found in maps.items() if found.paths}
    share = max((_share_needed(cpi, maps[name].map, pending[name]) for name in pending), default=1)
    frames_read = math.ceil(share * len(cpi.frames))

    for passes in range(1, _MOST_PASSES + 1):
        projections = {name: _projection(cpi, maps[name], peaks) for name, peaks in pending.items()}
        for name, moments in _project(cpi, projections, share).items():
            found = maps[name]
            peaks = pending.pop(name)
            located = locate(moments, _array_floor(cpi, found, peaks, frames_read), array)
            scatter = math.sqrt(found.response.data_spread / moments.looks)
            if passes < _MOST_PASSES and any(_is_long_step(cell, scatter) for cell in located):
                pending[name] = list(map(_stepped, peaks, located))
                continue
            for peak, cell in zip(peaks, located, strict=True):
                echoes[name] += [_echo(found.map, peak, location, array) for location in cell]
            echoes[name] += arrivals_from_cells(cpi, found, found.paths[MAX_SOURCES:])
    return echoes


def arrivals_from_cells(cpi: Cpi, found: DetectionMap, peaks: Sequence[MapPeak]) -> list[MapPeak]:
    """Return the peaks' echoes with azimuths from the map's complex cells, which takes no pass."""
    array = cpi.array
    if not (array and peaks):
        return list(peaks)
    rows, columns = np.transpose([peak.cell for peak in peaks])
    centre_m = float(np.mean(array.positions_m))
    echoes = []
    cells = snapshots(found.map, len(array.positions_m), rows, columns)
    for peak, looks in zip(peaks, cells, strict=True):
        covariance = covariance_of(looks)
        arrivals = find_arrivals(covariance, found.floor_covariance, array, looks=len(looks))
        echoes += [_with_arrival(found.map, peak, arrival, centre_m) for arrival in arrivals]
    return echoes


def path_weights(
    cpi: Cpi, rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], frames: int
) -> RealArray:
    """Return how much each peak's data floor counts at each other peak, in so many frames."""
    timing = cpi.frames.timing
    rows = np.array([peak.row for peak in peaks])
    cycles_a_frame = rows * timing.waveform.symbols / rd_map.geometry.rows
    return floor_weights(cycles_a_frame, frames, timing.repeat_frames)


def _share_needed(cpi: Cpi, rd_map: RangeDopplerMap, peaks: Sequence[MapPeak]) -> float:
    """Return the share of the frames that places even the weakest peak well enough."""
    if rd_map.coherent:
        return 1.0
    weakest_snr = min(peak.power for peak in peaks) / rd_map.noise_floor - 1
    frames = max(_ENOUGH_SNR / max(weakest_snr, 1e-9), _LEAST_FRAMES)
    return min(frames / len(cpi.frames), 1.0)


def _projection(cpi: Cpi, found: DetectionMap, peaks: Sequence[MapPeak]) -> Projection:
    """Return the responses of paths at the peaks' places, with their range migration."""
    rd_map = found.map
    positions = np.array([(peak.row, peak.column) for peak in peaks])
    positions += -rd_map.still_row, rd_map.geometry.first_cell
    drifts = positions[:, 0] * rd_map.geometry.migration(1.0)
    # A carrier frequency offset passes for velocity, but leaves no trail in range.
    smears = np.array([peak.smear or math.inf for peak in peaks])
    drifts *= smears > np.abs(drifts) * rd_map.duration_s / 2
    axes = found.response.axes
    return Projection(cpi.frames.timing, positions, drifts, axes, notched=rd_map.notched)


def _project(cpi: Cpi, projections: Mapping[str, Projection], share: float) -> dict[str, Moments]:
    """Return each filter's moments of a share of the frames, which is spread over them all.

    A dwell is one look, so its normal equations are summed and then solved. In an average each
    frame is a look, so they are solved first, and their moments are summed.
    """
    frames = cpi.frames
    coherent = cpi.settings.coherent
    totals: dict[str, Any] = {}

    def work(batch: range) -> dict[str, Equations | Moments]:
        batch = batch[: math.ceil(share * len(batch))]
        over_band = {name: each.over_band(batch) for name, each in projections.items()}
        probes = {name: each.probes(over_band[name]) for name, each in projections.items()}
        probed: dict[str, list[ComplexArray]] = {name: [] for name in projections}
        for indices in frames.cut(batch):
            blocks = frames.read_channels(indices)
            for name in projections:
                probed[name].append(_probe(blocks, cpi.responses[name], probes[name]))
        outcome: dict[str, Equations | Moments] = {}
        for name, projection in projections.items():
            values = np.concatenate(probed[name], axis=1)
            equations = projection.equations(batch, over_band[name], values)
            outcome[name] = equations if coherent else Moments.of(equations)
        return outcome

    def collect(outcome: Mapping[str, Any]) -> None:
        for name, sums in outcome.items():
            totals[name] = sums._make(map(add, totals[name], sums)) if name in totals else sums

    if projections:
        frames.each_batch("azimuth", work, collect)
    return {name: Moments.of(total) if coherent else total for name, total in totals.items()}


def _probe(
    blocks: Sequence[FrameBlock], response: FilterResponse, probes: ComplexArray
) -> ComplexArray:
    """Return (Y ⊙ G)·probes of each channel, shape (channels, frames, symbols, probes)."""
    weights = blocks[0].reference.apply(partial(FILTERS[response.name], snr=response.snr))
    frames, symbols, subcarriers = weights.shape
    values = np.empty((len(blocks), frames, symbols, probes.shape[1]), np.complex64)
    estimate = np.empty((symbols, subcarriers), np.complex64)
    # A frame at a time stays in the cache.
    for frame, channel in np.ndindex(frames, len(blocks)):
        np.multiply(blocks[channel].first_received[frame], weights[frame], out=estimate)
        np.matmul(estimate, probes, out=values[channel, frame])
    return values


def _array_floor(
    cpi: Cpi, found: DetectionMap, peaks: Sequence[MapPeak], frames: int
) -> ArrayFloor:
    weights = path_weights(cpi, found.map, peaks, frames)
    response = found.response
    return ArrayFloor(found.floor_covariance, response.noise_floors, response.data_spread, weights)


def _is_long_step(echoes: Sequence[Location], scatter: float) -> bool:
    """Return whether a lone echo's step δ, in cells, is so long that its own error matters.

    That error is about δ³ from the linearisation, and 2δ times the `scatter` that random data gives
    the slope. It matters from a third of the standard error, if the step is more than noise.
    """
    if len(echoes) > 1:
        return False
    step = np.abs(echoes[0].step)
    errors = echoes[0].errors
    is_real = step > 3 * errors
    matters = step**3 + 2 * scatter * step > errors / 3
    return bool(np.any(is_real & matters))


def _stepped(peak: MapPeak, echoes: Sequence[Location]) -> MapPeak:
    """Return a peak after the mean step of the echoes in its cell."""
    rows, columns = np.mean([echo.step for echo in echoes], axis=0)
    return replace(peak, row=peak.row + float(rows), column=peak.column + float(columns))


def _echo(
    rd_map: RangeDopplerMap, peak: MapPeak, location: Location, array: LineArray | None
) -> MapPeak:
    """Return one of the echoes in a peak's cell, at its own place and with its azimuth."""
    row_error, column_error = map(float, location.errors)
    peak = replace(_stepped(peak, [location]), errors=(row_error, column_error))
    if not (array and location.arrival):
        return peak
    if location.arrival.share != 1:
        # Each of a pair was measured at their common place, beside its own peak.
        straddle = math.prod(map(PointSpread.straddle, rd_map.point_spread, location.step))
        peak = replace(peak, power=peak.power / float(straddle) ** 2)
    return _with_arrival(rd_map, peak, location.arrival, float(location.shares @ array.positions_m))


def _with_arrival(
    rd_map: RangeDopplerMap, peak: MapPeak, arrival: Arrival, centre_m: float
) -> MapPeak:
    """Return a peak with its azimuth θ, and its range from position 0 in place of `centre_m`.

    An antenna at x hears the echo x·sin θ sooner than one at 0 does, which is half as much range.
    """
    lead_m = centre_m * math.sin(math.radians(arrival.azimuth_deg)) / 2
    column = peak.column + lead_m / rd_map.waveform.range_cell_m
    return replace(peak, column=column, power=peak.power * arrival.share, arrival=arrival)
