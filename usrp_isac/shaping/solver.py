"""The paper's problem P2, by its modified Blahut-Arimoto algorithm.

    maximise I(p)   subject to   E mse(x) ≤ c0   and   E|x|² = 1

A step is p(x) ← p(x) exp(D(x) − λ₁ mse(x) − λ₂|x|²), normalised, with D(x) = D(p(y|x) ‖ p(y)).
By duality no feasible distribution carries more than

    max over x of   D(x) − λ₁ (mse(x) − c0) − λ₂ (|x|² − 1),

so every step also bounds the distance from the optimum, and that bound decides when to stop.
"""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.shaping.least_mse import LeastMse
from usrp_isac.shaping.multipliers import tilt
from usrp_isac.shaping.rate import COARSE_STEP, LatticeChannel
from usrp_isac.support.arrays import ComplexArray, RealArray

TOLERANCE_BITS = 1e-4

_PATIENT_STEPS, _MAX_STEPS = 600, 6000
_LOG_RAREST = -25.0
# So near the least MSE, relative to it, λ₁ is as good as infinite.
_AT_THE_END = 1e-13


@dataclass(frozen=True, eq=False)
class Solution:
    """A distribution that meets the constraints.

    Attributes:
        probabilities: One for each point.
        air_bits: Its rate, on the solver's lattice.
        gap_bits: No distribution that meets the constraints carries more than this above it.
        steps: The Blahut-Arimoto steps taken.
    """

    probabilities: RealArray
    air_bits: float
    gap_bits: float
    steps: int


def is_reachable(least: LeastMse, c0: float) -> bool:
    """Return whether any distribution of unit power has an MSE of at most c0."""
    return c0 >= least.mse * (1 - _AT_THE_END)


def maximise_rate(
    points: ComplexArray,
    least: LeastMse,
    *,
    c0: float,
    comm_snr: float,
    tolerance_bits: float = TOLERANCE_BITS,
    to_beat_bits: float = 0,
) -> Solution:
    """Return the distribution of unit power with the highest rate at an MSE of at most c0.

    Args:
        points: The constellation.
        least: Its least MSE, for the filter and SNR_in that c0 is meant for.
        c0: A reachable bound on the MSE.
        comm_snr: The linear communication SNR.
        tolerance_bits: Stop once the optimum is proven to be this near.
        to_beat_bits: Stop as well once the optimum is proven to lie under this rate.
    """
    slack = c0 - least.mse
    both_sides = least.surplus.min() < 0 < least.surplus.max()
    if slack > _AT_THE_END * least.mse and both_sides:
        usable, over = np.ones(len(points), bool), least.excess / slack - 1
    else:
        # Only the best rings are left, and on them unit power implies the least MSE.
        usable, over = least.rings, np.zeros(len(points))
    surplus = least.surplus[usable]
    constraints = np.array([over[usable], surplus / (min(np.abs(surplus).max(), 1) or 1)])
    search = _Search(LatticeChannel(points[usable], snr=comm_snr, step=COARSE_STEP), constraints)

    now = search.start()
    while search.steps < _MAX_STEPS and search.ceiling > math.log(2) * to_beat_bits:
        now = search.advance(now)
        # The bound closes far more slowly than the rate rises, so a long search settles for less.
        allowance = tolerance_bits * (1 if search.steps < _PATIENT_STEPS else 10)
        if search.ceiling - now.rate <= math.log(2) * allowance:
            break
    probabilities = np.zeros(len(points))
    probabilities[usable] = np.exp(now.log_p)
    gap = max(search.ceiling - now.rate, 0)
    return Solution(probabilities, now.rate / math.log(2), gap / math.log(2), search.steps)


@dataclass(frozen=True, eq=False)
class _Iterate:
    log_p: RealArray
    divergences: RealArray
    rate: float


class _Search:
    """Blahut-Arimoto steps, in nats, and the least upper bound on the rate that they have shown."""

    def __init__(self, channel: LatticeChannel, constraints: RealArray) -> None:
        self._channel, self._constraints = channel, constraints
        self._multipliers: RealArray = np.zeros(2)
        self._longest_stride = 4.0
        # Too rare to weigh in any sum, yet a point that is wanted after all soon climbs back.
        self._floor = _LOG_RAREST - np.log1p(np.abs(constraints).max(axis=0))
        self.ceiling, self.steps = math.inf, 0

    def start(self) -> _Iterate:
        """Return the distribution of greatest entropy, which is the optimum without noise."""
        found = tilt(np.zeros(self._constraints.shape[1]), self._constraints, np.zeros(2))
        if found is None:
            raise ArithmeticError("Newton's method found no multipliers for a reachable bound")
        return self._evaluate(found[0])

    def advance(self, first: _Iterate) -> _Iterate:
        """Take two steps, extrapolate them as in SQUAREM, and keep the leap if the rate gains.

        Plain steps crawl where the noise blurs neighbouring points.
        """
        second = self._step(first)
        third = self._step(second)
        path = np.maximum([first.log_p, second.log_p, third.log_p], self._floor)
        slope, bend = path[1] - path[0], path[2] - 2 * path[1] + path[0]
        p = np.exp(third.log_p)
        stride = math.sqrt(float(p @ slope**2) / max(float(p @ bend**2), 1e-200))
        stride = min(max(stride, 1), self._longest_stride)
        leap = path[0] + 2 * stride * slope + stride**2 * bend
        if found := tilt(leap, self._constraints, np.zeros(2)):
            landed = self._step(self._evaluate(found[0]))
            if landed.rate >= third.rate:
                if stride == self._longest_stride:
                    self._longest_stride = min(4 * stride, 1e6)
                return landed
        self._longest_stride = max(stride / 4, 2)
        return third

    def _step(self, now: _Iterate) -> _Iterate:
        self.steps += 1
        scores = np.maximum(now.log_p, self._floor) + now.divergences
        found = tilt(scores, self._constraints, self._multipliers)
        if found is None:
            return now
        log_p, self._multipliers = found
        bound = (now.divergences - self._multipliers @ self._constraints).max()
        self.ceiling = min(self.ceiling, float(bound))
        return self._evaluate(log_p)

    def _evaluate(self, log_p: RealArray) -> _Iterate:
        p = np.exp(log_p)
        divergences = self._channel.divergences(p)
        return _Iterate(log_p, divergences, float(p @ divergences))
