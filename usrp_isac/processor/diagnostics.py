"""Signs that a map, though it looks plausible, does not show what it seems to."""

import math
from collections.abc import Iterator

from scipy.special import gammainccinv

from usrp_isac.processor.result import FilterResult
from usrp_isac.processor.stream import Observations
from usrp_isac.radar.detection import Detection
from usrp_isac.radar.map import Chart
from usrp_isac.radar.peak import Peak
from usrp_isac.support.arrays import to_db

_FALSE_PEAK = 1e-5


def noise_ceiling(looks: float, cells: int) -> float:
    """Return the power, over the pedestal, that no cell of a map of noise will reach."""
    return float(gammainccinv(looks, _FALSE_PEAK / cells) / looks)


def doubts(
    result: FilterResult,
    observations: Observations,
    *,
    looks: float,
    best_look: float,
    coherent: bool,
    cancelled: bool,
) -> Iterator[str]:
    """Yield a warning for each reason to distrust a map.

    Args:
        result: The map.
        observations: What it was made from.
        looks: How many independent maps were averaged.
        best_look: The strongest cell that any one of them held.
        coherent: Whether the map is of one dwell.
        cancelled: Whether clutter or a background was taken away.
    """
    waveform = observations.waveform
    strongest = float(result.power.max())
    chance = noise_ceiling(looks, result.power.size)
    if strongest < chance * result.pedestal:
        yield (
            "nothing that moves or is new stands above the pedestal, so the peak is noise"
            if cancelled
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
        waveform.cyclic_prefix
        and result.peak.range_m > waveform.prefix_range_m + waveform.range_cell_m / 2
    ):
        yield (
            f"the peak lies beyond the {waveform.prefix_range_m:.4g} m that the cyclic prefix "
            "covers, where inter-symbol interference raises the pedestal; use a longer prefix"
        )
    if coherent:
        yield from _range_walk(result, observations, least_snr_db=float(to_db(chance)))


def ambiguities(chart: Chart, range_cell_m: float, velocity_cell_mps: float) -> Iterator[str]:
    """Yield a warning for each axis on which a comb of used elements repeats the map."""
    axes = (
        ("symbol", "velocity", velocity_cell_mps, "m/s"),
        ("subcarrier", "range", range_cell_m, "m"),
    )
    for spread, (element, axis, cell, unit) in zip(chart.spreads, axes, strict=True):
        if spread.period < spread.size:
            yield (
                f"only one {element} in {spread.size / spread.period:.0f} is used, so the map "
                f"repeats every {spread.period * cell:.4g} {unit}, and each {axis} given is the "
                "one in the first repeat"
            )


def _range_walk(
    result: FilterResult, observations: Observations, *, least_snr_db: float
) -> Iterator[str]:
    clear = [found for found in result.detections if found.snr_db > least_snr_db]
    places: list[Peak | Detection] = [result.peak, *clear]
    fastest = max(places, key=lambda place: abs(place.velocity_mps))
    cells = abs(fastest.velocity_mps) * observations.duration_s / observations.waveform.range_cell_m
    if cells > 1:
        yield (
            f"the target at {fastest.range_m:.1f} m and {fastest.velocity_mps:.1f} m/s crosses "
            f"{cells:.1f} range cells during the dwell, which smears and weakens its peak; "
            "record fewer frames, or process without --coherent"
        )
