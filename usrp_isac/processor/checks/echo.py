"""Checks of the echo: that there is one, and that the map shows it where it is."""

import math
from collections.abc import Iterator

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.notices import Notice, processing
from usrp_isac.processor.cpi import Cpi, DetectionMap
from usrp_isac.support.arrays import to_db


def chance_level(found: DetectionMap) -> float:
    """Return the level over the floor that noise alone gives the strongest cell of few maps."""
    return noise_ceiling(found.map.looks, found.map.power.size)


def shows_echo(found: DetectionMap) -> bool:
    """Return whether a map's strongest cell is more than noise."""
    return found.dynamic_range >= chance_level(found)


def phase_jumps(cpi: Cpi) -> Iterator[Notice]:
    """Find jumps of the echo's phase that the capture does not mark."""
    if jumps := cpi.correction.jumps:
        yield processing.phase_jumps(jumps=len(jumps), tracking=cpi.chain.tracking)


def unused_background(cpi: Cpi) -> Iterator[Notice]:
    """Find a background that clutter cancelling has made needless."""
    if cpi.chain.background and cpi.correction.clutter:
        yield processing.background_unused()


def missing_echo(cpi: Cpi) -> Iterator[Notice]:
    """Find frames that hold no echo, neither in the map nor among what was cancelled."""
    if not shows_echo(cpi.best) and not cpi.correction.found_echo:
        yield processing.echo_missing(tracking=cpi.chain.tracking)


def beyond_prefix(cpi: Cpi) -> Iterator[Notice]:
    """Find a peak whose delay is longer than the cyclic prefix."""
    best = cpi.best
    waveform = best.map.waveform
    limit_m = waveform.prefix_range_m + waveform.range_cell_m / 2
    is_beyond = best.map.describe(best.peak).range_m > limit_m
    if waveform.shortest_prefix and is_beyond and shows_echo(best):
        yield processing.peak_beyond_prefix(prefix_range_m=waveform.prefix_range_m)


def range_migration(cpi: Cpi) -> Iterator[Notice]:
    """Find an echo that crosses more than one range cell during a coherent dwell."""
    best = cpi.best
    rd_map = best.map
    if not (rd_map.coherent and shows_echo(best)):
        return
    least_power = chance_level(best) * rd_map.noise_floor
    clear = [best.peak, *(peak for peak in best.detections if peak.power > least_power)]
    fastest = max(map(rd_map.describe, clear), key=lambda echo: abs(echo.velocity_mps))
    cells = abs(fastest.velocity_mps) * rd_map.duration_s / rd_map.waveform.range_cell_m
    if cells > 1:
        yield processing.range_migration(
            range_m=fastest.range_m,
            velocity_mps=fastest.velocity_mps,
            cells=cells,
            tracking=cpi.chain.tracking,
        )


def ambiguities(cpi: Cpi) -> Iterator[Notice]:
    """Find sent symbols that are so sparse that the map repeats in range or in velocity."""
    rd_map = cpi.best.map
    if rd_map.sparse is None:
        return
    range_m, velocity_mps = rd_map.unambiguous
    repeats_in_range = rd_map.sparse.range_cells < math.inf
    repeats_in_velocity = rd_map.sparse.velocity_cells < math.inf
    if repeats_in_range or repeats_in_velocity:
        yield processing.sparse_reference(
            range_m=range_m if repeats_in_range else None,
            velocity_mps=velocity_mps if repeats_in_velocity else None,
        )


def unmeasurable_snr(cpi: Cpi) -> Iterator[Notice]:
    """Find an SNR_in that is too low to estimate, so that the one stated is only a bound."""
    estimates = cpi.chain.estimates
    is_estimated = cpi.settings.snr_db is None and not cpi.correction.cancels_echo
    if is_estimated and not estimates.powers.measurable:
        yield processing.snr_unmeasurable(bound_db=float(to_db(estimates.filter_snr)))
