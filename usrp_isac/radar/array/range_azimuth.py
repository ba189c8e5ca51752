"""The range-azimuth map: a conventional (Bartlett) beam at each range."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.combining import snapshots
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import RealArray

_MOST_ROWS = 16


@dataclass(frozen=True, eq=False)
class RangeAzimuth:
    """Power against azimuth and range, at the strongest of the detections' velocities.

    Attributes:
        azimuth_deg: Each row's azimuth. The columns are the range-Doppler map's.
        power: Linear, shape (azimuths, ranges). A path has the peak that it has in that map.
        filter_name: The filter that it was made with.
    """

    azimuth_deg: RealArray
    power: RealArray
    filter_name: str


def range_azimuth(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], array: LineArray, filter_name: str
) -> RangeAzimuth:
    """Return the beams of a map's complex looks, in the rows of some peaks and of zero velocity."""
    channels, azimuth_deg = len(array.positions_m), np.linspace(-90, 90, 181)
    rows = list(dict.fromkeys([rd_map.still_row, *(peak.cell[0] for peak in peaks)]))[:_MOST_ROWS]
    waves = array.steering(np.sin(np.radians(azimuth_deg))) / channels
    pairs = (waves.conj()[:, :, None] * waves[:, None]).reshape(len(waves), -1)
    levels = np.zeros((len(waves), rd_map.geometry.columns), np.float32)
    for looks in snapshots(rd_map, channels, np.array(rows)[:, None], np.arange(levels.shape[1])):
        covariances = looks.swapaxes(1, 2) @ looks.conj() / looks.shape[1]
        np.maximum(levels, (pairs @ covariances.reshape(len(looks), -1).T).real, out=levels)
    return RangeAzimuth(azimuth_deg, levels, filter_name)
