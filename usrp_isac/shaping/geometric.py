"""Geometric shaping: the points and probabilities of highest rate within a bound on the MSE.

The search is L-BFGS on an augmented Lagrangian. The problem is not convex, so it starts from
several arrangements of rings and from the given constellation, and keeps the best.

For a payload, each point has a label, and the rate is that of a decoder that works bit by bit.
The points are then mirrored over the quadrants, which lets the signs of I and Q carry parity.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from usrp_isac.errors import require
from usrp_isac.shaping.metrics import point_mse
from usrp_isac.shaping.smooth_rate import rate_and_gradient
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power
from usrp_isac.support.progress import Progress, silent

MAX_POINTS = 256
# The penalty's weight in each round, on the MSE's excess over c0 as a share of its room.
_PENALTIES = (1.0, 3.0, 10.0, 30.0, 100.0)
_FIRST_ROUNDS, _ITERATIONS = 2, 60
# Steps in the probabilities' logarithms are this much larger than those in the points.
_LOGIT_SCALE = 5.0


@dataclass(frozen=True, eq=False)
class Shape:
    """A constellation of unit mean power, with labels if it is meant for a payload."""

    points: ComplexArray
    probabilities: RealArray
    labels: IntArray | None


def shape_geometrically(
    points: ComplexArray,
    *,
    filter_name: str,
    snr: float,
    c0: float,
    comm_snr: float,
    labelled: bool = False,
    progress: Progress = silent,
) -> Shape:
    """Return as many points as are given, with the highest rate found at MSE ≤ c0.

    Args:
        points: One start of the search.
        filter_name: The filter that the MSE is meant for.
        snr: The echo's linear SNR_in.
        c0: The bound, which is at least a constant modulus's MSE.
        comm_snr: The linear SNR at the communication receiver.
        labelled: Design for a decoder that works bit by bit, and return the labels.
        progress: Told of the starts tried.
    """
    count = len(points)
    require(
        count <= MAX_POINTS, f"--geometric moves up to {MAX_POINTS} points, not {count}; use fewer"
    )
    require(
        not labelled or (count >= 4 and count.bit_count() == 1),
        f"{count} points cannot each have a label of whole bits; use 4, 8, 16, 32, 64…",
    )
    # Above this, even a ring of all the points is told apart without error.
    comm_snr = min(comm_snr, 1.5 * count**2, 1e4)
    starts = [*_rings(count, labelled), *([] if labelled else [points])]
    searches = [_Search(each, filter_name, snr, c0, comm_snr, labelled) for each in starts]
    # The matrices are too small to share out, and idle threads would spin.
    with threadpool_limits(1):
        for done, search in enumerate(searches, 1):
            search.run(_PENALTIES[:_FIRST_ROUNDS])
            progress("move the points", done, len(searches) + 1)
        best = max(searches, key=lambda search: search.merit)
        best.run(_PENALTIES[_FIRST_ROUNDS:])
    progress("move the points", len(searches) + 1, len(searches) + 1)
    return best.feasible_shape()


def _rings(count: int, labelled: bool) -> Iterator[ComplexArray]:
    """Yield arrangements of equal rings; with labels, their first quadrant in Gray order."""
    index = np.arange(count // 4 if labelled else count)
    for rings in (1, 2, 4, 8) if labelled else (1, 2, 3, 4, 6):
        if rings**2 > count or rings > len(index):
            return
        if labelled:
            # The position whose Gray code is this part of the label.
            size = len(index) // rings
            ring, step = (np.argsort(index ^ index >> 1)[part] for part in np.divmod(index, size))
            turns = (step + 0.5) / size / 4
        else:
            ring, turns = index % rings, index / count
        # A little disorder lets points leave a symmetric saddle.
        radii = 1 + 0.5 * (ring - (rings - 1) / 2) / rings + 0.01 * np.sin(index**2)
        yield radii * np.exp(2j * np.pi * turns)


class _Search:
    """One start's variables: I and Q of the free points, then the logits of their probabilities.

    Attributes:
        merit: The rate so far, less the penalty.
    """

    def __init__(
        self,
        start: ComplexArray,
        filter_name: str,
        snr: float,
        c0: float,
        comm_snr: float,
        labelled: bool,
    ) -> None:
        self._filter, self._snr, self._c0, self._comm_snr = filter_name, snr, c0, comm_snr
        # The signs of I and Q in each copy of the free points.
        self._signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[: 4 if labelled else 1, None]
        self._labels = np.arange(4 * len(start)) if labelled else None
        self._values = np.append(start.astype(complex).view(float), np.zeros(len(start)))
        self._room = max(c0 - float(self._mse(np.ones(1))[0]), 1e-4 * c0)
        self._multiplier, self.merit = 0.3, -math.inf

    def run(self, penalties: tuple[float, ...]) -> None:
        """Minimise once for each weight of the penalty, and update the multiplier in between."""
        from scipy.optimize import minimize

        for penalty in penalties:
            options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "maxcor": 20}
            found = minimize(
                self._cost, self._values, (penalty,), "L-BFGS-B", jac=True, options=options
            )
            self._values, self.merit = found.x, -float(found.fun)
            excess = self._excess(*self._unpack(found.x)[:2])
            self._multiplier = max(self._multiplier + penalty * excess, 0)

    def feasible_shape(self) -> Shape:
        """Return the result, drawn towards the unit circle as far as the bound still needs."""
        points, priors, _ = self._unpack(self._values)

        def drawn_in(share: float) -> ComplexArray:
            moved = np.abs(points) ** (1 - share) * np.exp(1j * np.angle(points))
            return np.asarray(moved / math.sqrt(priors @ power(moved)))

        low, high = 0.0, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self._excess(drawn_in(middle), priors) > 0 else (low, middle)
            )
        return Shape(drawn_in(high), priors, self._labels)

    def _unpack(self, values: RealArray) -> tuple[ComplexArray, RealArray, float]:
        """Return all points at unit power, their probabilities, and the scale taken out."""
        pairs, logits = np.split(values, [2 * len(values) // 3])
        points = (pairs.reshape(-1, 2) * self._signs).view(complex).ravel()
        priors = np.exp(np.maximum(_LOGIT_SCALE * (logits - logits.max()), -100))
        priors = np.tile(priors / priors.sum(), len(self._signs)) / len(self._signs)
        scale = math.sqrt(priors @ power(points))
        return points / scale, priors, scale

    def _mse(self, energies: RealArray) -> RealArray:
        radii = np.sqrt(np.maximum(energies, 1e-9)).astype(complex)
        return point_mse(radii, filter_name=self._filter, snr=self._snr)

    def _excess(self, points: ComplexArray, priors: RealArray) -> float:
        return (float(priors @ self._mse(power(points))) - self._c0) / self._room

    def _cost(self, values: RealArray, penalty: float) -> tuple[float, RealArray]:
        """Return the augmented Lagrangian and its gradient."""
        points, priors, scale = self._unpack(values)
        rate, by_point, by_prior = rate_and_gradient(
            points, priors, snr=self._comm_snr, labels=self._labels
        )
        force = max(self._multiplier + penalty * self._excess(points, priors), 0)
        energies = power(points)
        below, mse, above = (self._mse(energies * (1 + step)) for step in (-1e-6, 0, 1e-6))
        slope = (above - below) / (2e-6 * np.maximum(energies, 1e-9))
        by_point = force / self._room * 2 * priors * slope * points - by_point
        by_prior = force / self._room * mse - by_prior

        # Through the scaling to unit power, the softmax and the mirrors.
        outward = float(np.vdot(points, by_point).real)
        by_point = (by_point - outward * priors * points) / scale
        by_prior = by_prior - outward * energies / 2
        by_logit = _LOGIT_SCALE * priors * (by_prior - priors @ by_prior)
        copies = len(self._signs)
        by_pair = (by_point.view(float).reshape(copies, -1, 2) * self._signs).sum(axis=0)
        cost = (force**2 - self._multiplier**2) / (2 * penalty) - rate
        return cost, np.append(by_pair, by_logit.reshape(copies, -1).sum(axis=0))
