"""The check of a coherent dwell from which frames are missing, because they were lost or left out.

Missing frames count as zeros. That widens the point-spread function W along velocity, or gives it
high lobes, as thinning an antenna array does to its range_steering.
"""

import math
from collections.abc import Iterator

import numpy as np

from usrp_isac.notices import Notice, processing
from usrp_isac.processor.cpi import Cpi
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.windows import independent_spacing

# A lobe of this amplitude on the clutter notch costs an echo a tenth of its power.
_BIASING_LOBE = 0.3
# A peak this many cells from the truth is out of reach of the interpolation between three cells.
_RIVAL_CELLS = 1.2


def uncertain_velocity(cpi: Cpi) -> Iterator[Notice]:
    """Find an echo whose velocity the gaps may have made wrong."""
    rd_map = cpi.best.map
    slots = cpi.frames.timing.slots
    missing = int(slots[-1]) + 1 - len(slots)
    if not (rd_map.coherent and missing):
        return
    for peak in cpi.best.detections:
        if _has_rival_lobe(rd_map, peak) or _is_on_notch(rd_map, peak):
            echo = rd_map.describe(peak)
            yield processing.dwell_gaps(
                missing=missing, range_m=echo.range_m, velocity_mps=echo.velocity_mps
            )
            return


def _has_rival_lobe(rd_map: RangeDopplerMap, peak: MapPeak) -> bool:
    """Return whether another lobe of W can beat the main one.

    The main lobe is given its worst straddle loss, and the other one standard deviation of the
    noise. Both come together for a few echoes in a hundred.
    """
    psf, _ = rd_map.point_spread
    noise = math.sqrt(rd_map.noise_floor / peak.power)
    return psf.highest_beyond(_RIVAL_CELLS) + noise > float(psf.straddle(np.array(0.5)))


def _is_on_notch(rd_map: RangeDopplerMap, peak: MapPeak) -> bool:
    """Return whether cancelling static clutter has pushed an echo aside.

    It takes the share |W(v)|² of an echo at the velocity v. The detector allows for that only
    within the main lobe that the window has without gaps.
    """
    row, _ = peak.cell
    if not rd_map.notched or abs(row - rd_map.still_row) <= independent_spacing(rd_map.window):
        return False
    psf, _ = rd_map.point_spread
    velocity_cells = np.array([peak.row - rd_map.still_row])
    return bool(psf.bound(velocity_cells, psf.half_width)[0] > _BIASING_LOBE)
