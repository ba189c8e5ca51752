"""The one rule for what moves, by which `track` and `live` choose what their tracker is given."""

import numpy as np

from usrp_isac.processor.cpi import Cpi, DetectionMap
from usrp_isac.radar.cancel.clutter_sidebands import is_sideband
from usrp_isac.radar.geometry import Detection
from usrp_isac.support.arrays import RealArray, power


def movers(cpi: Cpi) -> list[Detection]:
    """Return the detections that the static scene does not explain, for a tracker.

    After clutter cancelling, the sidebands of wandering static paths are dropped. After a
    background, all are kept, since even what stands still is new. Otherwise those within half a
    cell of zero velocity are dropped. The filter is the last one listed, whose map `live` shows.
    """
    found = list(cpi.maps.values())[-1]
    rd_map = found.map
    peaks = found.detections
    if cpi.correction.clutter:
        clutter = _clutter_profile(cpi, found)
        peaks = [peak for peak in peaks if not is_sideband(rd_map, peak, clutter)]
    elif cpi.chain.background is None:
        peaks = [peak for peak in peaks if abs(peak.row - rd_map.still_row) >= 0.5]
    return [rd_map.describe(peak) for peak in peaks]


def resolution(cpi: Cpi) -> tuple[float, float]:
    """Return the size of the maps' cells in metres, and in metres a second."""
    geometry = next(iter(cpi.maps.values())).map.geometry
    return geometry.waveform.range_cell_m, geometry.velocity_cell_mps


def _clutter_profile(cpi: Cpi, found: DetectionMap) -> RealArray:
    """Return the power that each of the map's columns had at zero velocity, before cancelling."""
    responses = np.array([channel.response for channel in cpi.correction.clutter], np.complex64)
    profile = power(cpi.chain.transform.range_profiles(responses)).mean(axis=0)
    over_time, _ = found.map.point_spread
    return np.asarray(profile * found.response.moments.mean**2 * over_time.gain)
