"""The one rule for what moves, by which `track` and `live` choose what their tracker is given."""

import numpy as np

from usrp_isac.processor.cpi import Cpi, DetectionMap
from usrp_isac.radar.cancel.clutter_residue import without_residue
from usrp_isac.radar.geometry import Detection
from usrp_isac.support.arrays import ComplexArray


def movers(cpi: Cpi) -> list[Detection]:
    """Return the detections that the static scene does not explain, for a tracker.

    From a dwell whose clutter was cancelled, the residue of drifting static paths is dropped. After
    a background, all are kept, since even what stands still is new. Otherwise those within half a
    cell of zero velocity are dropped. The filter is the last one listed, whose map `live` shows.
    """
    found = list(cpi.maps.values())[-1]
    rd_map = found.map
    peaks = found.detections
    if rd_map.notched:
        peaks = without_residue(rd_map, peaks, _clutter_row(cpi, found))
    elif cpi.chain.background is None:
        peaks = [peak for peak in peaks if abs(peak.row - rd_map.still_row) >= 0.5]
    return [rd_map.describe(peak) for peak in peaks]


def resolution(cpi: Cpi) -> tuple[float, float]:
    """Return the size of the maps' cells in metres, and in metres a second."""
    geometry = next(iter(cpi.maps.values())).map.geometry
    return geometry.waveform.range_cell_m, geometry.velocity_cell_mps


def _clutter_row(cpi: Cpi, found: DetectionMap) -> ComplexArray:
    """Return the map's row of zero velocity before cancelling, shape (channels, columns)."""
    responses = np.array([channel.response for channel in cpi.correction.clutter], np.complex64)
    over_time, _ = found.map.point_spread
    gain = found.response.moments.mean * over_time.gain**0.5
    return np.asarray(cpi.chain.transform.range_profiles(responses) * gain)
