"""Paths that arrive as several rays: the leak's taps, and an echo's bounces off the ground."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from usrp_isac.errors import require, require_between
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS
from usrp_isac.support import schema
from usrp_isac.support.arrays import RealArray, from_db

_WANDER_LINES = 32


@dataclass(frozen=True)
class Ray:
    """One way from TX to RX: half its length, that range's rate, its amplitude and direction."""

    range_m: float
    velocity_mps: float = 0.0
    amplitude: float = 1.0
    azimuth_deg: float = 0.0

    def delay_s(self, position_m: float) -> float:
        """Return the round trip to an antenna, for a plane wave: (2·R − x·sin θ) / c."""
        nearer_m = position_m * math.sin(math.radians(self.azimuth_deg))
        return (2 * self.range_m - nearer_m) / SPEED_OF_LIGHT_MPS


@dataclass(frozen=True)
class Tap:
    """One part of the leak: half its path's length, its power among the taps, its direction."""

    range_m: float = 0.0
    gain_db: float = 0.0
    azimuth_deg: float = field(default=0.0, metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        require_between("range_m", self.range_m, 0, 1e6)
        require_between("gain_db", self.gain_db, -200, 200)
        require_between("azimuth_deg", self.azimuth_deg, -90, 90)


@dataclass(frozen=True)
class Leak:
    """The shape of the leak from TX to RX. The scene gives its power.

    Attributes:
        taps: The parts that share that power.
        wander_rad: The rms wander of each tap's phase, as when antennas sway or cables warm.
        wander_bandwidth_hz: The rms width of that wander's spectrum.
    """

    taps: tuple[Tap, ...] = (Tap(),)
    wander_rad: float = 0.0
    wander_bandwidth_hz: float = 1.0

    def __post_init__(self) -> None:
        require(bool(self.taps), "taps is empty; give one or more, or remove the key")
        require_between("wander_rad", self.wander_rad, 0, 100)
        require_between("wander_bandwidth_hz", self.wander_bandwidth_hz, 1e-3, 1e3)

    @property
    def rays(self) -> list[Ray]:
        """A ray for each tap."""
        return [
            Ray(tap.range_m, 0.0, math.sqrt(from_db(tap.gain_db)), tap.azimuth_deg)
            for tap in self.taps
        ]


class Wander:
    """A smooth random phase with a Gaussian spectrum, as a sum of sinusoids."""

    def __init__(self, leak: Leak, rng: np.random.Generator) -> None:
        self._height = leak.wander_rad * math.sqrt(2 / _WANDER_LINES)
        self._rates = 2 * np.pi * rng.normal(0, leak.wander_bandwidth_hz, _WANDER_LINES)
        self._starts = rng.uniform(0, 2 * np.pi, _WANDER_LINES)

    def phase_rad(self, times_s: RealArray) -> RealArray:
        """Return the phase at each time."""
        lines = np.cos(times_s[..., None] * self._rates + self._starts)
        return np.asarray(self._height * lines.sum(axis=-1))


@dataclass(frozen=True)
class Ground:
    """Flat ground, which reflects with the coefficient −10^(−loss_db / 20), as at a low angle.

    Attributes:
        antenna_height_m: The antennas' height over it.
        loss_db: What one bounce loses, in the ground and off the antennas' axis.
    """

    antenna_height_m: float = 1.5
    loss_db: float = 6.0

    def __post_init__(self) -> None:
        require_between("antenna_height_m", self.antenna_height_m, 0.01, 1e4)
        require_between("loss_db", self.loss_db, 0, 200)

    def rays(self, direct: Ray, height_m: float | None) -> list[Ray]:
        """Return the rays of a target at this height, or at the antennas' if it is None.

        The target's image under the ground lies at R' = √(R² + 4·h_antenna·h_target). The signal
        bounces on neither way, on one of the two, or on both: amplitudes 1, 2ρ and ρ², where ρ
        is the reflection coefficient times R / R'.
        """
        heights = self.antenna_height_m * (self.antenna_height_m if height_m is None else height_m)
        image_m = math.sqrt(direct.range_m**2 + 4 * heights)
        ratio = direct.range_m / image_m
        rho, image_mps = -math.sqrt(from_db(-self.loss_db)) * ratio, direct.velocity_mps * ratio
        once = (direct.range_m + image_m) / 2, (direct.velocity_mps + image_mps) / 2, 2 * rho
        twice = image_m, image_mps, rho**2
        return [direct, Ray(*once, direct.azimuth_deg), Ray(*twice, direct.azimuth_deg)]


def band_power(rays: Sequence[Ray], *, carrier_hz: float, bandwidth_hz: float) -> float:
    """Return the power of the rays' sum, averaged over a band B around the carrier.

    It is Σ aᵢ·aⱼ·cos(2π·f_c·Δτ)·sinc(B·Δτ) over all pairs, whose delays differ by Δτ.
    """
    amplitudes, ranges_m = np.array([(ray.amplitude, ray.range_m) for ray in rays]).T
    apart_s = 2 * np.subtract.outer(ranges_m, ranges_m) / SPEED_OF_LIGHT_MPS
    overlap = np.cos(2 * np.pi * carrier_hz * apart_s) * np.sinc(bandwidth_hz * apart_s)
    # Rays that cancel leave only rounding error, which may be negative.
    return max(float(amplitudes @ overlap @ amplitudes), 1e-12 * float(amplitudes @ amplitudes))
