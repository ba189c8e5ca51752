"""Signs that a map, though it looks plausible, does not show what it seems to."""

import math
from collections.abc import Iterator

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.processor.result import FilterResult
from usrp_isac.radar.map import RangeDopplerMap
from usrp_isac.support.arrays import to_db


def doubts(
    result: FilterResult, rd_map: RangeDopplerMap, *, best_look: float, cancelled: bool
) -> Iterator[str]:
    """Yield a warning for each reason to distrust a map.

    Args:
        result: What was read from the map.
        rd_map: The map.
        best_look: The strongest cell that any one of its looks held.
        cancelled: Whether clutter or a background was taken away.
    """
    waveform = rd_map.waveform
    strongest = float(result.power.max())
    chance = noise_ceiling(rd_map.looks, result.power.size)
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
    if rd_map.coherent:
        yield from _range_migration(result, rd_map, least_snr_db=float(to_db(chance)))


def ambiguities(rd_map: RangeDopplerMap) -> Iterator[str]:
    """Yield a warning for each axis on which a comb of used elements repeats the map."""
    axes = (
        ("symbol", "velocity", rd_map.geometry.velocity_cell_mps, "m/s"),
        ("subcarrier", "range", rd_map.waveform.range_cell_m, "m"),
    )
    for spread, (element, axis, cell, unit) in zip(rd_map.point_spread, axes, strict=True):
        if spread.period < spread.size:
            yield (
                f"only one {element} in {spread.size / spread.period:.0f} is used, so the map "
                f"repeats every {spread.period * cell:.4g} {unit}, and each {axis} given is the "
                "one in the first repeat"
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
