"""The range-azimuth map: a conventional (Bartlett) beamformer at each range."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.combining import snapshots
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import RealArray

# At most so many velocities are shown. Each costs a pass, and raises the floor of their maximum.
_MAX_ROWS = 16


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
    """Return the Bartlett spectrum aᴴ·R·a / C² at each range, for every whole degree of azimuth.

    Here a is the steering vector of the C antennas, and R is a cell's covariance between them. The
    spectrum is the greatest of those at zero velocity and at the peaks' velocities.

    Args:
        rd_map: A map with the complex looks of all channels.
        peaks: The peaks whose velocities are to be shown, the most important first.
        array: The antennas.
        filter_name: The filter that the map was made with.
    """
    channels = len(array.positions_m)
    distinct_rows = dict.fromkeys([rd_map.still_row, *(peak.cell[0] for peak in peaks)])
    rows = np.array(list(distinct_rows)[:_MAX_ROWS])
    columns = np.arange(rd_map.geometry.columns)

    azimuth_deg = np.linspace(-90, 90, 181)
    beams = array.steering(np.sin(np.radians(azimuth_deg))) / channels
    # With each beam's outer product in a row, one matrix product gives all beams at all ranges.
    outer_products = (beams.conj()[:, :, None] * beams[:, None]).reshape(len(beams), -1)

    greatest = np.zeros((len(beams), len(columns)), np.float32)
    for row_cells in snapshots(rd_map, channels, rows[:, None], columns):
        covariances = row_cells.swapaxes(1, 2) @ row_cells.conj() / row_cells.shape[1]
        spectra = (outer_products @ covariances.reshape(len(columns), -1).T).real
        np.maximum(greatest, spectra, out=greatest)
    return RangeAzimuth(azimuth_deg, greatest, filter_name)
