"""Whether several channels give an azimuth, and the reasons to distrust it."""

import math
from collections.abc import Iterator

from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.map import MapPeak, RangeDopplerMap

# Within 0.5 dB of the main lobe, small errors of calibration decide between the two.
_HIGH_LOBE = 0.89
# Antennas hear little from further round.
_FIELD_DEG = 80
# Phase errors of 13° rms leave this share of an echo unexplained.
_MISFIT = 0.05


def usable_array(timing: Timing) -> LineArray | None:
    """Return the antennas, if there are several and the phases between them can be trusted."""
    if len(timing.positions_m) < 2 or timing.phase_doubt:
        return None
    return LineArray.of(timing.positions_m, timing.waveform)


def array_doubts(timing: Timing, rd_map: RangeDopplerMap, target: MapPeak | None) -> Iterator[str]:
    """Yield the warnings of frames with several channels."""
    if (array := usable_array(timing)) is None:
        reason = timing.phase_doubt or "the antennas' positions are not known; give positions_m"
        yield f"the azimuth is withheld: {reason}"
        return
    reach_deg = math.degrees(math.asin(min(array.grating_lobe(_HIGH_LOBE) / 2, 1)))
    if reach_deg < _FIELD_DEG:
        yield (
            f"the array has grating lobes, so azimuth is unambiguous only within "
            f"±{reach_deg:.0f}°, and an echo from outside may show inside; put two of the antennas "
            f"within half a wavelength, {array.wavelength_m / 2:.3g} m"
        )
    length_m = max(array.positions_m) - min(array.positions_m)
    if length_m > timing.waveform.range_cell_m:
        yield (
            f"the array is {length_m:.3g} m long, more than a range cell, so an echo from the side "
            "lies in different cells at its ends and its azimuth may be wrong; shorten the array"
        )
    if target and target.arrival and target.arrival.misfit > _MISFIT:
        yield (
            f"{target.arrival.misfit:.0%} of the target's echo at "
            f"{rd_map.describe(target).range_m:.1f} m fits no plane wave, so its azimuth may be "
            "wrong; check the calibration, the cables and the order of positions_m, unless its "
            "cell holds more echoes than the array can separate"
        )
