"""A line of receive antennas: its response to a plane wave, and its grating lobes.

Directions are given as u = sin(azimuth). A wave from a positive azimuth reaches the antenna at p
earlier by p·u/c, which advances its phase there by 2π·p·u/λ.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from usrp_isac.estimation.tones import peak_position
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS, Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, power

_STEPS_A_BEAM = 16
# A lobe with this share of the main lobe's power is its copy.
_COPY = 0.999


@dataclass(frozen=True)
class LineArray:
    """Antennas along a line, at any spacing.

    Attributes:
        positions_m: Each channel's antenna.
        wavelength_m: The wavelength in the middle of the band.
    """

    positions_m: tuple[float, ...]
    wavelength_m: float

    @classmethod
    def of(cls, positions_m: tuple[float, ...], waveform: Waveform) -> "LineArray":
        """Return the array at the mean frequency of a waveform's used subcarriers."""
        offset_hz = float(waveform.band[waveform.used].mean()) * waveform.subcarrier_spacing_hz
        return cls(tuple(positions_m), SPEED_OF_LIGHT_MPS / (waveform.carrier_hz + offset_hz))

    @property
    def beamwidth(self) -> float:
        """The resolution in u, λ over the distance between the outer antennas."""
        return self.wavelength_m / (max(self.positions_m) - min(self.positions_m))

    @cached_property
    def slopes(self) -> RealArray:
        """Each antenna's phase for u = 1, in radians from the array's centre."""
        positions_m = np.array(self.positions_m, float)
        return np.asarray(2 * np.pi * (positions_m - positions_m.mean()) / self.wavelength_m)

    def steering(self, sines: RealArray) -> ComplexArray:
        """Return the responses to waves from u = `sines`, shape (..., channels)."""
        return np.asarray(np.exp(1j * np.multiply.outer(sines, self.slopes)))

    def grating_lobe(self, share: float = _COPY) -> float:
        """Return how far in u the nearest lobe with a share of the main one's power lies.

        Directions differ by at most 2, so infinity means that there is none.
        """
        step = self.beamwidth / (4 * _STEPS_A_BEAM)
        levels = power(self.steering(np.arange(0, 2 + 2 * step, step)).mean(axis=1))
        middle = levels[1:-1]
        tops = np.flatnonzero((middle > levels[:-2]) & (middle >= levels[2:])) + 1
        lobes = np.array([peak_position(levels, int(top)) * step for top in tops])
        lobes = lobes[(power(self.steering(lobes).mean(axis=1)) >= share) & (lobes <= 2)]
        return float(lobes[0]) if len(lobes) else math.inf

    @cached_property
    def sines(self) -> RealArray:
        """A fine grid of the directions around broadside that the array can tell apart."""
        limit = min(self.grating_lobe() / 2, 1)
        count = math.ceil(limit * _STEPS_A_BEAM / min(self.beamwidth, 1))
        return np.linspace(-limit, limit, 2 * count + 1)
