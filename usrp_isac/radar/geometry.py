"""From a map's rows and columns to metres, and the one type in which a target is reported."""

from dataclasses import dataclass

import numpy as np

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import RealArray


@dataclass(frozen=True)
class Detection:
    """An echo's range, velocity and level: a detection, the chosen target, or a map's peak.

    Attributes:
        range_m: Its monostatic range c·τ/2, at the middle of the capture.
        velocity_mps: Its range rate: positive moves away.
        snr_db: Its peak, corrected for straddle loss, over the noise floor (the pedestal).
        level_dbfs: For the chosen target, its echo's mean power in the samples, from full scale.
        rcs_m2: Its radar cross-section, if a reference reflector is given.
        azimuth_deg: With an array, its direction from broadside, positive to greater positions.
        range_error_m: The standard error of the range. It leaves out errors of calibration.
        velocity_error_mps: The standard error of the velocity.
        azimuth_error_deg: The standard error of the azimuth.
    """

    range_m: float
    velocity_mps: float
    snr_db: float = 0.0
    level_dbfs: float | None = None
    rcs_m2: float | None = None
    azimuth_deg: float | None = None
    range_error_m: float | None = None
    velocity_error_mps: float | None = None
    azimuth_error_deg: float | None = None


@dataclass(frozen=True)
class Geometry:
    """The axes of a range-Doppler map: velocity down the rows, and range along the columns.

    Attributes:
        waveform: The OFDM numerology, which sets the range resolution.
        rows: How many symbols were transformed together, which sets the velocity resolution.
        first_cell: The range of the first column, in cells. It is a little below zero.
        columns: How many columns lie within the maximum range.
    """

    waveform: Waveform
    rows: int
    first_cell: int
    columns: int

    @property
    def velocity_cell_mps(self) -> float:
        """The velocity resolution λ / 2T, where T is the duration of `rows` symbols."""
        return self.waveform.velocity_cell_mps * self.waveform.symbols / self.rows

    @property
    def range_m(self) -> RealArray:
        """Each column's range, in steps of c / 2B for the bandwidth B."""
        return (self.first_cell + np.arange(self.columns)) * self.waveform.range_cell_m

    @property
    def velocity_mps(self) -> RealArray:
        """Each row's range rate. Positive moves away, and zero is in row `rows // 2`."""
        return (np.arange(self.rows) - self.rows // 2) * self.velocity_cell_mps

    def migration(self, time_s: RealArray | float) -> RealArray:
        """Return the range cells that a target of one velocity cell migrates in a time."""
        return np.asarray(time_s * self.velocity_cell_mps / self.waveform.range_cell_m)
