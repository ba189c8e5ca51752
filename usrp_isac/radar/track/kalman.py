"""A Kalman filter for one mover, on range, azimuth and their rates.

Both coordinates follow the constant-velocity model, driven by white acceleration. A detection
measures range, range rate and, with an array, azimuth, so the filter is linear, and is the same
with one channel as with several.
"""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.support.arrays import RealArray

# What is known of a mover before its first detection: any azimuth, and a walk across the beam.
_ANY_AZIMUTH_DEG, _WALK_MPS = 60.0, 2.0
# In a second, a mover's velocity changes by about this much, and by this share of itself.
_MANOEUVRE_MPS, _TURNING = 1.2, 0.3
_NEAREST_M = 1.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Gaussian estimate of a state, or a measurement of its first two or three entries.

    Attributes:
        mean: Range in m, range rate in m/s, azimuth in degrees, and its rate in degrees a second.
        covariance: That of its error.
    """

    mean: RealArray
    covariance: RealArray


def initial(measured: Estimate) -> Estimate:
    """Return the state that a first measurement gives."""
    size, (range_m, velocity_mps) = len(measured.mean), measured.mean[:2]
    across_mps = math.hypot(_WALK_MPS, velocity_mps)
    mean = np.zeros(4)
    covariance = np.diag([0, 0, _ANY_AZIMUTH_DEG, across_mps * degrees_a_metre(range_m)]) ** 2
    mean[:size], covariance[:size, :size] = measured.mean, measured.covariance
    return Estimate(mean, covariance)


def predict(state: Estimate, elapsed_s: float) -> Estimate:
    """Return F·x and F·P·Fᵀ + Q, where Q = q·[[t³/3, t²/2], [t²/2, t]] for each coordinate."""
    range_m, velocity_mps, _, azimuth_rate = state.mean
    scale, t = degrees_a_metre(range_m), elapsed_s
    density = _MANOEUVRE_MPS**2 + _TURNING**2 * (velocity_mps**2 + (azimuth_rate / scale) ** 2)
    step = np.kron(np.eye(2), [[1, t], [0, 1]])
    noise = density * np.kron(np.diag([1, scale**2]), [[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
    return Estimate(step @ state.mean, step @ state.covariance @ step.T + noise)


def misfit(state: Estimate, measured: Estimate) -> tuple[float, float]:
    """Return the innovation's squared Mahalanobis distance νᵀ·S⁻¹·ν, and ln det S."""
    innovation, spread = _innovation(state, measured)
    distance = innovation @ np.linalg.solve(spread, innovation)
    return float(distance), float(np.linalg.slogdet(spread)[1])


def correct(state: Estimate, measured: Estimate) -> Estimate:
    """Return x + K·ν and P − K·S·Kᵀ, with the Kalman gain K = P·Hᵀ·S⁻¹."""
    innovation, spread = _innovation(state, measured)
    gain = np.linalg.solve(spread, state.covariance[: len(innovation)]).T
    return Estimate(state.mean + gain @ innovation, state.covariance - gain @ spread @ gain.T)


def degrees_a_metre(range_m: float) -> float:
    """Return the angle that a metre across the beam subtends at a range."""
    return math.degrees(1 / max(range_m, _NEAREST_M))


def _innovation(state: Estimate, measured: Estimate) -> tuple[RealArray, RealArray]:
    size = len(measured.mean)
    return measured.mean - state.mean[:size], state.covariance[:size, :size] + measured.covariance
