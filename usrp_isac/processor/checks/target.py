"""Checks of the peak and the target, whose figures a `Result` states."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from usrp_isac.notices import Notice, processing
from usrp_isac.processor.checks.echo import shows_echo
from usrp_isac.processor.cpi import Cpi, DetectionMap
from usrp_isac.processor.detecting import reference_reflector
from usrp_isac.radar.refine.target import SEARCH_CELLS
from usrp_isac.support.arrays import to_db

_Check = Callable[[Cpi], Iterator[Notice]]

# The antennas' own coupling, with their mounts, lies within this range.
_LEAK_M = 5.0
# Where range cells are small, a near reflector is resolved from the leak at this many of them.
_LEAK_CELLS = 4
# An uncalibrated delay can put the leak this many cells below zero.
_EARLY_CELLS = 2
# With random data, a steady path's power in one frame can exceed its mean by up to this factor.
_STEADY_SWING = 1.5
# Noise adds to a path's amplitude, but hardly ever this many times its rms value.
_NOISE_REACH = 4


def _unless_tracking(check: _Check) -> _Check:
    """Make a check skip a tracker's dwells, of which no peak or target is reported."""
    return functools.wraps(check)(lambda cpi: iter(()) if cpi.chain.tracking else check(cpi))


def _clearest(cpi: Cpi) -> DetectionMap:
    """Return the map whose peak stands highest once its straddle loss is made good."""
    return max(cpi.maps.values(), key=lambda found: found.peak.power / found.map.noise_floor)


@_unless_tracking
def nothing_left(cpi: Cpi) -> Iterator[Notice]:
    """Find a peak that is only noise, because all echoes were cancelled."""
    if cpi.correction.found_echo and not shows_echo(cpi.best):
        yield processing.nothing_left()


@_unless_tracking
def unsteady_peak(cpi: Cpi) -> Iterator[Notice]:
    """Find a peak that is much stronger in its best frame than in the average."""
    best = cpi.best
    # What remains of a slow target once its mean is cancelled is never steady.
    if best.map.coherent or cpi.correction.clutter or not shows_echo(best):
        return
    channels = cpi.integrals[best.response.name]
    best_frame = float(np.mean([channel.peaks for channel in channels], axis=0).max())
    floor = best.map.noise_floor
    average = best.dynamic_range * floor
    if math.sqrt(best_frame) > math.sqrt(_STEADY_SWING * average) + _NOISE_REACH * math.sqrt(floor):
        yield processing.peak_unsteady(loss_db=float(to_db(best_frame / average)))


@_unless_tracking
def missing_target(cpi: Cpi) -> Iterator[Notice]:
    """Find filters under which no target is detected."""
    settings = cpi.settings
    filters = [name for name, found in cpi.maps.items() if found.target is None]
    if filters and settings.target_range_m is not None:
        yield processing.target_not_at_range(
            filters=filters,
            range_m=settings.target_range_m,
            reach_m=SEARCH_CELLS * cpi.frames.timing.waveform.range_cell_m,
            cancels_leak=bool(cpi.correction.leaks),
            windowed=settings.window != "none",
        )
    elif filters and shows_echo(_clearest(cpi)):
        yield processing.target_missing(filters=filters)


@_unless_tracking
def leak_as_target(cpi: Cpi) -> Iterator[Notice]:
    """Find a strongest path that is static and near zero range, and not the chosen target."""
    found = _clearest(cpi)
    rd_map = found.map
    # Where ranges are relative, the strongest path is at zero whatever it is.
    if cpi.frames.timing.relative or not shows_echo(found):
        return
    peak = rd_map.describe(found.peak)
    cell_m = rd_map.waveform.range_cell_m
    farthest_m = max(cell_m, min(_LEAK_M, _LEAK_CELLS * cell_m))
    is_near = -_EARLY_CELLS * cell_m < peak.range_m < farthest_m
    is_static = abs(peak.velocity_mps) < rd_map.geometry.velocity_cell_mps / 2
    target_chosen = cpi.settings.target_range_m is not None
    is_the_target = (
        target_chosen
        and found.target is not None
        and rd_map.describe(found.target).range_m < peak.range_m + cell_m
    )
    if is_near and is_static and not is_the_target:
        yield processing.leak_strongest(
            range_m=peak.range_m,
            cancels_leak=bool(cpi.correction.leaks),
            target_chosen=target_chosen,
        )


@_unless_tracking
def too_near_the_leak(cpi: Cpi) -> Iterator[Notice]:
    """Find a target whose range or level the leak canceller may have biased."""
    found = _clearest(cpi)
    if found.target is None:
        return
    range_m = found.map.describe(found.target).range_m
    echo_power = found.target.power / found.response.peak_gain
    if any(leak.biases(range_m, echo_power) for leak in cpi.correction.leaks):
        yield processing.target_near_leak(range_m=range_m, reach_m=cpi.correction.blind_range_m)


@_unless_tracking
def on_sidelobes(cpi: Cpi) -> Iterator[Notice]:
    """Find a target that lies on other paths' sidelobes, which the fit could not take away."""
    found = _clearest(cpi)
    fits = [each.target_fit for each in cpi.maps.values() if each.target_fit]
    if found.target and any(fit.doubtful for fit in fits):
        yield processing.target_on_sidelobes(
            range_m=found.map.describe(found.target).range_m,
            windowed=cpi.settings.window != "none",
        )


@_unless_tracking
def missing_reference(cpi: Cpi) -> Iterator[Notice]:
    """Find that the reflector whose radar cross-section is given is not detected."""
    if cpi.settings.reference_rcs_m2 and reference_reflector(cpi, _clearest(cpi)) is None:
        yield processing.reference_missing()
