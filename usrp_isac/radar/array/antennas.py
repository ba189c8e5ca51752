"""A linear array of receive antennas: its response to a plane wave, and its grating lobes.

Directions are given as u = sin(azimuth). A wave from a positive azimuth reaches the antenna at the
position p earlier by p·u/c, which advances its phase there by 2π·p·u/λ.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from usrp_isac.estimation.peaks import peak_position
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS, Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# Directions in a beamwidth, for the search that starts a fit well inside the right lobe.
_SEARCH_STEPS_PER_BEAM = 16
# The beam pattern is sampled more finely, since a lobe's height is needed to a part in a thousand.
_PATTERN_STEPS_PER_BEAM = 64
# A lobe with this share of the main lobe's power is a grating lobe: no SNR in practice tells the
# two directions apart.
_GRATING_LOBE_SHARE = 0.999
# Two directions differ by at most 2 in sin(azimuth). The lobe of a half-wave spacing lies just
# there, and rounding must not lose it.
_MAX_DISTANCE = 2 + 1e-9


@dataclass(frozen=True)
class LineArray:
    """Antennas along a line, at any spacing.

    Attributes:
        positions_m: The position of each channel's antenna along the line.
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
        """The resolution in sin(azimuth): λ over the distance between the outer antennas."""
        return self.wavelength_m / (max(self.positions_m) - min(self.positions_m))

    @cached_property
    def slopes(self) -> RealArray:
        """Each antenna's phase per unit of sin(azimuth), 2π·(p − mean p)/λ, shape (channels,)."""
        positions_m = np.array(self.positions_m, float)
        return np.asarray(2 * np.pi * (positions_m - positions_m.mean()) / self.wavelength_m)

    def steering(self, sines: RealArray) -> ComplexArray:
        """Return the steering vectors exp(j2π·(p − mean p)·u/λ), shape (..., channels).

        Args:
            sines: The waves' directions u = sin(azimuth), in any shape.
        """
        return np.asarray(np.exp(1j * np.multiply.outer(sines, self.slopes)))

    def grating_lobe(self, share: float = _GRATING_LOBE_SHARE) -> float:
        """Return the distance in sin(azimuth) from the main lobe to the nearest one nearly as high.

        For antennas at an even spacing d that is λ/d. Two directions differ by at most 2, so
        infinity is returned if there is no such lobe that near.

        Args:
            share: The least power of a lobe that counts, over that of the main lobe.
        """
        step = self.beamwidth / _PATTERN_STEPS_PER_BEAM
        pattern = self._beam_pattern(np.arange(0, 2 + 2 * step, step))
        inner = pattern[1:-1]
        maxima = np.flatnonzero((inner > pattern[:-2]) & (inner >= pattern[2:])) + 1
        lobes = np.array([peak_position(pattern, int(index)) * step for index in maxima])
        lobes = lobes[(self._beam_pattern(lobes) >= share) & (lobes <= _MAX_DISTANCE)]
        return float(lobes[0]) if len(lobes) else math.inf

    @cached_property
    def sines(self) -> RealArray:
        """A fine ascending grid of sin(azimuth), over the unambiguous sector around broadside."""
        limit = min(self._period / 2, 1)
        count = math.ceil(limit * _SEARCH_STEPS_PER_BEAM / min(self.beamwidth, 1))
        return np.linspace(-limit, limit, 2 * count + 1)

    def fold(self, sines: RealArray) -> RealArray:
        """Return the aliases of some directions, as sin(azimuth), that lie nearest to broadside."""
        if math.isinf(self._period):
            return sines
        return np.asarray((sines + self._period / 2) % self._period - self._period / 2)

    @cached_property
    def _period(self) -> float:
        return self.grating_lobe()

    def _beam_pattern(self, sines: RealArray) -> RealArray:
        """Return the power that a broadside beam takes from some directions, 1 at broadside."""
        return power(self.steering(sines).mean(axis=1))
