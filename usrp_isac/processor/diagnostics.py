"""Signs that a map, though it looks plausible, does not show what it seems to."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.processor.cancellation import Prepared
from usrp_isac.processor.measurement import Measurement
from usrp_isac.processor.result import FilterResult
from usrp_isac.radar.cancel.leak import LeakCanceller
from usrp_isac.radar.map import RangeDopplerMap
from usrp_isac.radar.refine.target import SEARCH_CELLS
from usrp_isac.radar.windows import window_weights
from usrp_isac.support.arrays import from_db, power, to_db

# The antennas' own coupling, with their mounts, lies within this range.
_LEAK_M = 5.0
# Beyond this, the floor is single precision's rounding.
_NOISELESS_DB = 125
# No converter gives so little noise beside an echo.
_ROUNDING = 1e-11
_NOTABLE_DB = 0.4


def doubts(measured: Mapping[str, Measurement], prepared: Prepared) -> Iterator[str]:
    """Yield a warning for each reason to distrust the filters' maps."""
    best = max(measured.values(), key=lambda each: each.result.dynamic_range_db)
    yield from _of_peak(best, prepared)
    yield from _of_target(measured, prepared)
    yield from _of_floor(measured, prepared)
    yield from _ambiguities(best.map)


def _of_target(measured: Mapping[str, Measurement], prepared: Prepared) -> Iterator[str]:
    settings, best = prepared.settings, max(measured.values(), key=lambda m: m.result.peak.snr_db)
    result, cell_m = best.result, best.map.waveform.range_cell_m
    missing = [name.upper() for name, each in measured.items() if not each.result.target]
    if missing and settings.target_range_m is not None:
        yield (
            f"nothing is detected within {SEARCH_CELLS * cell_m:.3g} m of --target-range "
            f"{settings.target_range_m:g} under {', '.join(missing)}, so there is no target; "
            "check the range and the calibration, or try --cancel-leak and --window hann"
        )
    elif missing and _has_echo(best):
        yield f"nothing is detected under {', '.join(missing)}, so there is no target; see the peak"
    yield from _of_leak(best, prepared)
    target = result.target
    if prepared.leak:
        yield from _of_cancelling(best, prepared.leak, prepared)
    if target and any(each.fit and each.fit.doubtful for each in measured.values()):
        yield (
            f"the sidelobes of other paths lie on the target at {target.range_m:.1f} m and cannot "
            "be told from it, so its range and level may be off; use --window hann, calibrate the "
            "band, or move the target"
        )
    if settings.reference_rcs_m2 and not any(found.rcs_m2 for found in result.detections):
        yield "the reference reflector is not detected, so nothing has an RCS; check its range"


def _of_cancelling(measured: Measurement, leak: LeakCanceller, prepared: Prepared) -> Iterator[str]:
    noise, target = prepared.sample.powers.noise, measured.result.target
    if (edges_db := _edge_noise_db(prepared)) > _NOTABLE_DB:
        yield (
            f"the leak aliases at the band's edges, which raises the noise by {edges_db:.1f} dB "
            "and cannot be cancelled; use --window hann, or sample faster than the band is wide"
        )
    if -to_db(1 - leak.jitter / noise) > _NOTABLE_DB:
        yield (
            f"the leak's phase noise makes about {min(leak.jitter / noise, 1):.0%} of the noise, "
            "and cannot be cancelled; weaken the leak, or let TX and RX share one oscillator"
        )
    unit = measured.result.pedestal / measured.peak_gain
    if target and leak.bends(target.range_m, from_db(target.snr_db) * unit):
        yield (
            f"the target at {target.range_m:.1f} m is too near to the cancelled "
            f"{prepared.settings.cancel_leak_m:g} m for its strength, so its range and level may "
            "be off; shorten --cancel-leak, or move the target away"
        )


def _edge_noise_db(prepared: Prepared) -> float:
    """Return by how much the windowed noise exceeds that in the middle of the band."""
    levels = prepared.sample.residual.levels
    weights = window_weights(prepared.settings.window, len(levels)) ** 2 * (levels > 0)
    middle = levels[len(levels) // 4 : -len(levels) // 4]
    if not middle.any():
        return 0.0
    return float(to_db(np.average(levels, weights=weights) / middle[middle > 0].mean()))


def _of_leak(measured: Measurement, prepared: Prepared) -> Iterator[str]:
    peak, target, cell_m = (
        measured.result.peak,
        measured.result.target,
        measured.map.waveform.range_cell_m,
    )
    is_chosen = prepared.settings.target_range_m is not None
    is_near = -2 * cell_m < peak.range_m < max(cell_m, min(_LEAK_M, 4 * cell_m))
    is_still = abs(peak.velocity_mps) < measured.map.geometry.velocity_cell_mps / 2
    is_meant = is_chosen and target and target.range_m < peak.range_m + cell_m
    if (
        is_meant
        or prepared.stream.timing.relative
        or not (is_near and is_still and _has_echo(measured))
    ):
        return
    if prepared.leak:
        advice = "it is not wholly cancelled; lengthen --cancel-leak, and check for clipping"
    elif is_chosen:
        advice = "its sidelobes and its data floor lie on the target; remove it with --cancel-leak"
    else:
        advice = "these figures are its own; use --target-range, and remove it with --cancel-leak"
    place = f"{round(peak.range_m, 1) + 0:.1f} m"
    yield f"the strongest path, at {place}, is probably the leak from TX to RX, and {advice}"


def _of_floor(measured: Mapping[str, Measurement], prepared: Prepared) -> Iterator[str]:
    if prepared.before and prepared.sample.powers.noise < _ROUNDING * prepared.before.echo:
        yield (
            "the frames hold no noise, so the floor is the rounding of what was cancelled, and "
            "weak detections are false; add noise to a simulation"
        )
    name, worst = max(
        measured.items(), key=lambda m: m[1].result.pedestal / m[1].result.theory_pedestal
    )
    excess_db = float(to_db(worst.result.pedestal / worst.result.theory_pedestal))
    # Theory takes the echo's mean over the band, and a window may weight its stronger part.
    echo = power(prepared.sample.residual.responses).mean(axis=0) + 1e-300
    weights = window_weights(prepared.settings.window, len(echo)) ** 2
    excess_db -= max(float(to_db(np.average(echo, weights=weights) / echo.mean())), 0)
    values = min(worst.map.power.size * worst.map.looks, prepared.sample.symbols.size)
    if excess_db > 1 + 30 / math.sqrt(values) and worst.result.dynamic_range_db < _NOISELESS_DB:
        yield (
            f"under {name.upper()} the pedestal lies {excess_db:.1f} dB above theory, so something "
            "besides noise and data raises it; look for interference, clipping, or the sidelobes "
            "of a strong path, which --window hann lowers"
        )


def _has_echo(measured: Measurement) -> bool:
    result = measured.result
    return result.strongest >= result.pedestal * noise_ceiling(
        measured.map.looks, result.power.size
    )


def _of_peak(measured: Measurement, prepared: Prepared) -> Iterator[str]:
    result, rd_map, waveform = measured.result, measured.map, measured.map.waveform
    # What remains of a slow target once its mean is cancelled is never steady.
    averaged = not rd_map.coherent and prepared.settings.clutter != "static"
    best_look = float(measured.integral.peaks.max()) * averaged
    strongest = result.strongest
    chance = noise_ceiling(rd_map.looks, result.power.size)
    if not _has_echo(measured):
        yield (
            "nothing that moves or is new stands above the pedestal, so the peak is noise"
            if prepared.cancelled
            else "no echo of the sent signal stands above the pedestal, so the peak is noise; "
            "check the antennas, the ports and the maximum range, or an import's files and --start"
        )
        return
    # Noise adds to an amplitude, and four times its rms is out of its reach.
    steady = math.sqrt(1.5 * strongest) + 4 * math.sqrt(result.pedestal)
    if math.sqrt(best_look) > steady:
        yield (
            f"the strongest path is not steady: averaged, it is {to_db(best_look / strongest):.1f} "
            "dB under its best frame, so it crosses cells, fades or is missing from some frames"
        )
    if (
        waveform.shortest_prefix
        and result.peak.range_m > waveform.prefix_range_m + waveform.range_cell_m / 2
    ):
        yield (
            f"the peak lies beyond the {waveform.prefix_range_m:.4g} m that the cyclic prefix "
            "covers, where inter-symbol interference raises the pedestal; use a longer prefix"
        )
    if rd_map.coherent:
        yield from _range_migration(result, rd_map, least_snr_db=float(to_db(chance)))


def _ambiguities(rd_map: RangeDopplerMap) -> Iterator[str]:
    """Yield a warning if a sparse reference repeats the map."""
    range_m, velocity_mps = rd_map.unambiguous
    limits = []
    if rd_map.sparse and rd_map.sparse.range_cells < math.inf:
        limits.append(f"in range to {range_m:.4g} m")
    if rd_map.sparse and rd_map.sparse.velocity_cells < math.inf:
        limits.append(f"in velocity to ±{velocity_mps:.4g} m/s")
    if limits:
        yield (
            f"the reference is sparse, so the map shows images of every path and is unambiguous "
            f"{' and '.join(limits)}; each path is given once, by its image within that"
        )


def _range_migration(
    result: FilterResult, rd_map: RangeDopplerMap, *, least_snr_db: float
) -> Iterator[str]:
    clear = [found for found in result.detections if found.snr_db > least_snr_db]
    fastest = max([result.peak, *clear], key=lambda place: abs(place.velocity_mps))
    cells = abs(fastest.velocity_mps) * rd_map.duration_s / rd_map.waveform.range_cell_m
    if cells > 1:
        yield (
            f"the target at {fastest.range_m:.1f} m and {fastest.velocity_mps:.1f} m/s crosses "
            f"{cells:.1f} range cells during the dwell, which smears and weakens its peak; "
            "record fewer frames, or process without --coherent"
        )
