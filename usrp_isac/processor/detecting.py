"""Detecting the echoes in each filter's map, placing them between cells, and choosing the target.

Every echo is first placed between cells by interpolation. In an averaged map, the strongest is then
refined by maximising its periodogram. The target is also fitted together with its neighbours.
The best estimate replaces the others, so the peak, the target and the detections always agree.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from usrp_isac.processor.cpi import Cpi, DetectionMap
from usrp_isac.processor.locating import arrivals_from_cells, locate_echoes, path_weights
from usrp_isac.processor.mapping import make_map, sampled_channel_estimates
from usrp_isac.processor.response import FilterResponse
from usrp_isac.radar.detection import detect_peaks
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.refine import position_error, target
from usrp_isac.radar.refine.data_floor import MAX_SOURCES, other_floor
from usrp_isac.radar.refine.peak import periodogram_peak
from usrp_isac.radar.refine.position_error import Floor, with_errors
from usrp_isac.support.arrays import ComplexArray

# Two velocities count as the same if they differ by less than this many standard errors.
_SAME_VELOCITY_SIGMAS = 4


def detect_in_maps(cpi: Cpi) -> dict[str, DetectionMap]:
    """Return each filter's map with its detections and, unless it is for a tracker, its target."""
    responses = list(cpi.responses.values())
    found = cpi.frames.each(lambda response: _detect(cpi, response), responses)
    maps = dict(zip(cpi.responses, found, strict=True))
    if len(cpi.frames.channels()) == 1:
        return maps
    if cpi.chain.tracking:
        # A tracker smooths the azimuths of many dwells, so each can spare the second pass.
        echoes = {name: arrivals_from_cells(cpi, each, each.paths) for name, each in maps.items()}
    else:
        echoes = locate_echoes(cpi, maps)
    return {name: _with_located_echoes(cpi, each, echoes[name]) for name, each in maps.items()}


def reference_reflector(cpi: Cpi, found: DetectionMap) -> MapPeak | None:
    """Return the path whose radar cross-section the settings give, if it is detected."""
    range_m = cpi.settings.reference_range_m or cpi.settings.target_range_m
    return target.choose(found.map, _beyond_blind_range(cpi, found.map, found.paths), range_m)


def _beyond_blind_range(
    cpi: Cpi, rd_map: RangeDopplerMap, peaks: Iterable[MapPeak]
) -> list[MapPeak]:
    """Return the peaks that are not what is left of the leak, the strongest first."""
    blind_m = cpi.correction.blind_range_m
    beyond = (peak for peak in peaks if rd_map.describe(peak).range_m > blind_m)
    return sorted(beyond, key=lambda peak: -peak.power)


def _detect(cpi: Cpi, response: FilterResponse) -> DetectionMap:
    """Return one filter's map, with the echoes as the channels' mean power shows them."""
    channel_estimates = None if cpi.settings.coherent else sampled_channel_estimates(cpi, response)
    looks = len(cpi.frames.channels()) if channel_estimates is None else len(channel_estimates)
    rd_map, covariance = make_map(cpi, response, channel_estimates)

    peak = _strongest_peak(cpi, rd_map, channel_estimates)
    paths = detect_peaks(rd_map, cpi.settings.detector)
    paths = [peak if path.cell == peak.cell else path for path in paths]
    paths.sort(key=lambda path: -path.power)

    floors = _floors_under(cpi, response, rd_map, paths)
    errors = position_error.interpolation_errors(rd_map, paths, floors, looks)
    by_periodogram = paths.index(peak) if peak in paths and channel_estimates is not None else None
    if by_periodogram is not None:
        floor = floors.of(by_periodogram)
        errors[by_periodogram] = position_error.periodogram_errors(rd_map, peak, floor, looks)[0]
    paths = with_errors(paths, errors)

    fit = None
    if chosen := _choose_target(cpi, rd_map, _beyond_blind_range(cpi, rd_map, paths)):
        index = paths.index(chosen)
        fit = target.refine(rd_map, chosen, paths)
        if fit.peak is not chosen:
            reach = target.FIT_REACH_CELLS
            errors = position_error.fit_errors(rd_map, fit.peak, floors.of(index), looks, reach)
            (fitted,) = with_errors([fit.peak], errors)
            chosen = _best_of_both(chosen, fitted, fit) if index == by_periodogram else fitted
        paths[index] = chosen
    return DetectionMap(
        rd_map,
        response,
        covariance,
        peak=_best_placed(peak, paths),
        paths=paths,
        detections=_beyond_blind_range(cpi, rd_map, paths),
        target=chosen,
        target_fit=fit,
    )


def _best_of_both(periodogram: MapPeak, fitted: MapPeak, fit: target.TargetFit) -> MapPeak:
    """Return the fitted target, with the periodogram's position where no neighbour biases that.

    For a lone path, the periodogram's maximum is the maximum-likelihood position, and scatters less
    than the fit. Neighbours of the same velocity bias only its range.
    """
    if not fit.neighbours:
        return replace(periodogram, power=fitted.power)
    row_error, _ = periodogram.errors or (0, 0)
    _, column_error = fitted.errors or (0, 0)
    for neighbour in fit.neighbours:
        its_error, _ = neighbour.errors or (0, 0)
        if abs(neighbour.row - periodogram.row) > _SAME_VELOCITY_SIGMAS * (row_error + its_error):
            return fitted
    return replace(fitted, row=periodogram.row, errors=(row_error, column_error))


def _with_located_echoes(cpi: Cpi, found: DetectionMap, echoes: Sequence[MapPeak]) -> DetectionMap:
    """Return a map that reports the echoes which several channels show, in place of its paths."""
    detections = _beyond_blind_range(cpi, found.map, echoes)
    return replace(
        found,
        peak=_best_placed(found.peak, echoes),
        detections=detections,
        target=_choose_target(cpi, found.map, detections),
    )


def _choose_target(
    cpi: Cpi, rd_map: RangeDopplerMap, detections: Sequence[MapPeak]
) -> MapPeak | None:
    if cpi.chain.tracking:
        return None
    return target.choose(rd_map, detections, cpi.settings.target_range_m)


def _best_placed(peak: MapPeak, echoes: Iterable[MapPeak]) -> MapPeak:
    """Return the strongest of the echoes that lie in a peak's cell, or the peak if none does."""
    in_cell = (echo for echo in echoes if echo.cell == peak.cell)
    return max(in_cell, key=lambda echo: echo.power, default=peak)


def _strongest_peak(
    cpi: Cpi, rd_map: RangeDopplerMap, channel_estimates: ComplexArray | None
) -> MapPeak:
    """Return the strongest cell, which in an average is placed from the channel estimates."""
    row, column = rd_map.strongest_cell()
    (peak,) = rd_map.peaks(np.array([row]), np.array([column]))
    if channel_estimates is None:
        return peak
    transform = cpi.chain.transform
    first_cell = rd_map.geometry.first_cell
    sampled_s = cpi.frames.timing.centred_s[cpi.frames.sampled_channels[0].frames]
    velocity_cells, range_cells = periodogram_peak(
        channel_estimates,
        rd_map.geometry.migration(np.resize(sampled_s, len(channel_estimates))),
        (transform.over_time, transform.over_band),
        (row - rd_map.still_row, column + first_cell),
    )
    return replace(peak, row=velocity_cells + rd_map.still_row, column=range_cells - first_cell)


def _floors_under(
    cpi: Cpi, response: FilterResponse, rd_map: RangeDopplerMap, peaks: Sequence[MapPeak]
) -> Floor:
    """Return the floor under each of the peaks, of which the strongest come first.

    The floor that a peak's own data spreads is kept apart, because it moves that peak less.
    """
    frames = len(cpi.frames) if rd_map.coherent else len(cpi.frames.sampled_channels[0].frames)
    own = response.data_spread * np.array([peak.power for peak in peaks])
    noise = float(response.noise_floors.mean())
    weights = path_weights(cpi, rd_map, peaks, frames)
    other = other_floor(rd_map.noise_floor, noise, own[:MAX_SOURCES], weights, own)
    # The errors are later divided by the looks. But all channels and all repeats of the same
    # symbols share a path's own floor, so their numbers are multiplied back in.
    repeats = max(frames / (cpi.frames.timing.repeat_frames or frames), 1)
    return Floor(own * repeats * len(cpi.frames.channels()), other)
