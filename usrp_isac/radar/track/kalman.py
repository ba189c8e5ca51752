"""A Kalman filter for one mover, on range, azimuth and their rates.

The state is x = (range, range rate, azimuth, azimuth rate). Both coordinates follow the
constant-velocity model, driven by white acceleration. A detection measures the first two entries
of x, or with an array the first three, so the filter is linear and H is the top of an identity.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from usrp_isac.support.arrays import RealArray

# The standard deviation of an azimuth that was never measured, which spans the half plane.
_UNKNOWN_AZIMUTH_DEG = 60.0
# One detection does not show motion across the beam, so a walk in that direction is allowed for.
_WALKING_SPEED_MPS = 2.0
# In one second, a mover's velocity changes by about this much, as when a person starts or stops.
_MANOEUVRE_MPS = 1.2
# It also changes by about this share of itself, as when a vehicle turns.
_TURNING_SHARE = 0.3
# Angles are worked out for at least this range, since they grow without bound at the antenna.
_MIN_RANGE_M = 1.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Gaussian estimate of a state, or a measurement of its first two or three entries.

    Attributes:
        mean: Range in m, range rate in m/s, azimuth in degrees and its rate in degrees a second,
            shape (4,) for a state and (2,) or (3,) for a measurement.
        covariance: The covariance of the mean's error, a square matrix of that size.
    """

    mean: RealArray
    covariance: RealArray


class Innovation(NamedTuple):
    """How far a measurement z, with covariance R, lies from a predicted state.

    Attributes:
        residual: ν = z − H·x.
        covariance: S = H·P·Hᵀ + R, the covariance of ν if the measurement belongs to the state.
    """

    residual: RealArray
    covariance: RealArray

    @property
    def squared_distance(self) -> float:
        """The squared Mahalanobis distance νᵀ·S⁻¹·ν, which is χ² distributed for a true pair."""
        return float(self.residual @ np.linalg.solve(self.covariance, self.residual))

    @property
    def log_determinant(self) -> float:
        """The logarithm of det S. With `squared_distance`, it makes up −2·ln(likelihood)."""
        return float(np.linalg.slogdet(self.covariance)[1])


def initial(measured: Estimate) -> Estimate:
    """Return the state after a first measurement, with wide priors on what that does not show."""
    range_m, velocity_mps = measured.mean[:2]
    cross_speed_mps = math.hypot(_WALKING_SPEED_MPS, velocity_mps)
    azimuth_rate_error = cross_speed_mps * degrees_per_metre(range_m)
    mean = np.zeros(4)
    covariance = np.diag([0, 0, _UNKNOWN_AZIMUTH_DEG, azimuth_rate_error]) ** 2

    size = len(measured.mean)
    mean[:size] = measured.mean
    covariance[:size, :size] = measured.covariance
    return Estimate(mean, covariance)


def predict(state: Estimate, elapsed_s: float) -> Estimate:
    """Return the state a time t later: the mean F·x and the covariance F·P·Fᵀ + Q.

    For each coordinate, F = [[1, t], [0, 1]] and Q = q·[[t³/3, t²/2], [t²/2, t]]. The spectral
    density q of the acceleration, in m²/s³, grows with the mover's speed. For the azimuth it is
    turned into degrees at the mover's range.
    """
    range_m, velocity_mps, _, azimuth_rate = state.mean
    angle_scale = degrees_per_metre(range_m)
    squared_speed = velocity_mps**2 + (azimuth_rate / angle_scale) ** 2
    density = _MANOEUVRE_MPS**2 + _TURNING_SHARE**2 * squared_speed

    t = elapsed_s
    transition = np.kron(np.eye(2), [[1, t], [0, 1]])
    unit_noise = [[t**3 / 3, t**2 / 2], [t**2 / 2, t]]
    process_noise = density * np.kron(np.diag([1, angle_scale**2]), unit_noise)
    covariance = transition @ state.covariance @ transition.T + process_noise
    return Estimate(transition @ state.mean, covariance)


def innovation(state: Estimate, measured: Estimate) -> Innovation:
    """Return the difference between a measurement and a predicted state, with its covariance."""
    size = len(measured.mean)
    return Innovation(
        residual=measured.mean - state.mean[:size],
        covariance=state.covariance[:size, :size] + measured.covariance,
    )


def correct(state: Estimate, measured: Estimate) -> Estimate:
    """Return the state after a measurement: the mean x + K·ν and the covariance P − K·S·Kᵀ.

    Here ν is the innovation, S is its covariance, and K = P·Hᵀ·S⁻¹ is the Kalman gain.
    """
    residual, covariance = innovation(state, measured)
    gain = np.linalg.solve(covariance, state.covariance[: len(residual)]).T
    return Estimate(state.mean + gain @ residual, state.covariance - gain @ covariance @ gain.T)


def degrees_per_metre(range_m: float) -> float:
    """Return the angle that one metre across the beam subtends at a range."""
    return math.degrees(1 / max(range_m, _MIN_RANGE_M))
