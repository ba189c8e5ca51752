"""Signs that a map, though it looks plausible, does not show what it seems to."""

import math
from collections.abc import Iterator

from scipy.special import gammainccinv

from usrp_isac.arrays import to_db
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.result import FilterResult

_FALSE_PEAK = 1e-5


def doubts(
    result: FilterResult, waveform: Waveform, *, looks: int, best_look: float
) -> Iterator[str]:
    """Yield a warning for each reason to distrust a map.

    Args:
        result: The map.
        waveform: The numerology.
        looks: How many frames were averaged.
        best_look: The strongest cell that any one of them held.
    """
    strongest = float(result.power.max())
    chance = gammainccinv(looks, _FALSE_PEAK / result.power.size) / looks
    if strongest < chance * result.pedestal:
        yield (
            "no echo of the sent signal stands above the pedestal, so the peak is noise; check the "
            "antennas, the ports and the maximum range, or an import's files and --start"
        )
        return
    # Noise adds to an amplitude, and four times its rms is out of its reach.
    if math.sqrt(best_look) > math.sqrt(1.5 * strongest) + 4 * math.sqrt(result.pedestal):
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
