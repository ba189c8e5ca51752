"""The Lagrange multipliers of a Blahut-Arimoto step, by Newton's method."""

import numpy as np

from usrp_isac.support.arrays import RealArray

_TOLERANCE = 1e-10
_MAX_STEPS = 200
_MAX_LEAP = 20.0


def tilt(
    scores: RealArray, constraints: RealArray, guess: RealArray
) -> tuple[RealArray, RealArray] | None:
    """Return log p and λ, for p ∝ exp(scores − λ · constraints) that meets the constraints.

    Args:
        scores: Shape (points,).
        constraints: Two rows, shape (2, points). The mean of the first, the MSE's, must be at most
            zero, and that of the second, the power's, zero. A row may be all zeros.
        guess: Where λ starts.

    Returns:
        None if Newton's method does not get there, which takes wildly uneven scores.
    """
    # The bound is either tight with λ₁ ≥ 0 or slack with λ₁ = 0. Try first what held last time.
    was_tight = bool(guess[0] > 0)
    for tight in (was_tight, not was_tight):
        active = np.array([tight, True]) & constraints.any(axis=1)
        found = _newton(scores, constraints[active], guess[active])
        if found is None:
            continue
        log_p, multipliers = found[0], np.zeros(2)
        multipliers[active] = found[1]
        if multipliers[0] >= 0 and constraints[0] @ np.exp(log_p) <= 10 * _TOLERANCE:
            return log_p, multipliers
    return None


def _newton(
    scores: RealArray, rows: RealArray, multipliers: RealArray
) -> tuple[RealArray, RealArray] | None:
    """Minimise the convex dual log Σ exp(scores − λ · rows), whose gradient is −E rows."""
    log_p = scores - multipliers @ rows
    log_p -= _log_sum_exp(log_p)
    for _ in range(_MAX_STEPS):
        p = np.exp(log_p)
        means = rows @ p
        if (np.abs(means) <= _TOLERANCE).all():
            return log_p, multipliers
        centred = rows - means[:, None]
        hessian = (centred * p) @ centred.T
        # On one or two rings the covariance is singular.
        hessian += np.diag(1e-12 * hessian.diagonal() + 1e-12 * means**2 + 1e-100)
        step = np.linalg.solve(hessian, means)
        change = -step @ rows
        step *= (size := min(1, _MAX_LEAP / max(float(p @ np.abs(change)), 1e-30)))
        change *= size
        # Backtrack until the dual falls as promised, or by less than rounding can show.
        while (fall := -_log_sum_exp(log_p + change)) < 0.1 * (step @ means) - 1e-14:
            step, change = step / 2, change / 2
        log_p, multipliers = log_p + change + fall, multipliers + step
    return None


def _log_sum_exp(values: RealArray) -> float:
    # scipy's costs twenty times as much on arrays this small.
    top = values.max()
    return float(top + np.log(np.exp(values - top).sum()))
