"""Fitting several paths at once, so that none is bent by the sidelobes of the others."""

from collections.abc import Callable

import numpy as np

from usrp_isac.support.arrays import ComplexArray, RealArray, power

_ROUNDS, _LONGEST_STEP, _SETTLED = 20, 0.25, 1e-3

Model = Callable[[RealArray], ComplexArray]
"""From places (paths, axes) to each path's response, then its derivative along each axis.

The shape is (1 + axes, paths, values).
"""


def fit_paths(
    looks: ComplexArray, model: Model, places: RealArray
) -> tuple[RealArray, ComplexArray, ComplexArray]:
    """Return the least-squares places, amplitudes (looks, paths) and residual of some paths.

    Each look has amplitudes of its own, and all share the places. The amplitudes are eliminated
    (variable projection), and Gauss-Newton steps move the places.

    Args:
        looks: The measured values, shape (looks, values).
        model: The paths' responses.
        places: Where to start from, in cells, shape (paths, axes).
    """
    step = np.zeros_like(places)
    for done in range(_ROUNDS):
        places = places + step
        responses, *derivatives = model(places)
        inverse = np.linalg.pinv(responses, rcond=1e-7)
        amplitudes = looks @ inverse
        residual = looks - amplitudes @ responses
        slopes = np.concatenate(derivatives)
        slopes -= slopes @ inverse @ responses
        sizes = np.tile(amplitudes, len(derivatives))
        normal = ((slopes.conj() @ slopes.T) * (sizes.conj().T @ sizes)).real
        pull = (sizes.conj() * (residual @ slopes.conj().T)).real.sum(axis=0)
        # Scaled, since the paths' powers may lie 100 dB apart.
        scale = np.maximum(np.diag(normal), 1e-300) ** -0.5 * (np.diag(normal) > 0)
        solved = np.linalg.lstsq(normal * scale * scale[:, None], pull * scale, rcond=1e-9)[0]
        step = np.clip(solved * scale, -_LONGEST_STEP, _LONGEST_STEP).reshape(-1, len(places)).T
        if np.abs(step).max() < _SETTLED and done:
            break
    return places, amplitudes, residual


def held_by_pairs(looks: ComplexArray, responses: ComplexArray) -> RealArray:
    """Return the looks' energy in the span of each two responses, shape (responses, responses).

    Args:
        looks: The measured values, shape (looks, values).
        responses: Each of unit energy, shape (responses, values).
    """
    seen, overlap = looks @ responses.conj().T, responses.conj() @ responses.T
    cross = seen.conj().T @ seen
    own = cross.diagonal().real
    held = own + own[:, None] - 2 * (overlap * cross).real
    return np.asarray(held / (1 + 1e-6 - power(overlap)))
