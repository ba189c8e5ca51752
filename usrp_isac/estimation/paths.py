"""Fitting several paths at once by separable nonlinear least squares (variable projection).

Each look is modelled as y = Σ aᵢ·r(θᵢ) + noise, where r is the response of a path at the position
θ, which may be a delay, a Doppler shift, a direction or several of them. For given positions the
amplitudes follow from linear least squares, so only the positions are searched. Because the paths
are fitted together, the sidelobes of one do not bias another.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from usrp_isac.support.arrays import ComplexArray, RealArray, energy, power

Model = Callable[[RealArray], ComplexArray]
"""From positions, shape (paths, axes), to each path's response and its derivative along each axis.

The result has the shape (1 + axes, paths, values), with the responses first.
"""

# A response is nearly linear in its position only over a small part of a resolution cell.
_LONGEST_STEP_CELLS = 0.25
# The damping after the first step that fails, and its factor after each further failure or success.
_FIRST_DAMPING = 1e-3
_DAMPING_FACTOR = 10
# Paths may coincide. Singular values under these shares of the largest then hold only rounding.
_RESPONSE_RCOND = 1e-7
_STEP_RCOND = 1e-9
# This keeps the energy of a response that is paired with itself finite.
_PAIR_LOADING = 1e-6


def fit_paths(
    looks: ComplexArray,
    model: Model,
    start: RealArray,
    *,
    tolerance_cells: float = 1e-3,
    max_steps: int = 19,
) -> tuple[RealArray, ComplexArray, ComplexArray]:
    """Return the positions and amplitudes that minimise Σ |y − Σ aᵢ·r(θᵢ)|² over all looks.

    All looks share the positions, and each has amplitudes of its own. The positions move by
    Gauss-Newton steps. A step that raises the residual is tried again with Levenberg-Marquardt
    damping, which paths within one cell of each other need. The minimum is a local one, so each
    path should start within about half a cell of the truth.

    Args:
        looks: The measured values y, shape (looks, values), in white noise.
        model: The paths' responses r and their derivatives.
        start: The first guess of the positions, in resolution cells, shape (paths, axes).
        tolerance_cells: The fit ends once no position would move farther than this.
        max_steps: The most steps to try, including those that fail.

    Returns:
        The positions, shape (paths, axes), the amplitudes, shape (looks, paths), and the residual,
        shape (looks, values).
    """
    fit = _Projection.at(start, looks, model)
    damping = 0.0
    for tried in range(max_steps):
        step = fit.step(damping)
        # The first step is always tried, so that a second call refines the result of a first.
        if tried > 0 and np.abs(step).max() < tolerance_cells:
            break
        trial = _Projection.at(fit.positions + step, looks, model)
        if energy(trial.residual) <= energy(fit.residual):
            fit = trial
            damping /= _DAMPING_FACTOR
        else:
            damping = max(damping * _DAMPING_FACTOR, _FIRST_DAMPING)
    return fit.positions, fit.amplitudes, fit.residual


def pair_energies(looks: ComplexArray, responses: ComplexArray) -> RealArray:
    """Return the energy of the looks' projection onto the span of each pair of responses.

    With zᵢ = rᵢᴴ·y and ρ = rᵢᴴ·rⱼ, it is Σ (|zᵢ|² + |zⱼ|² − 2·Re(ρ·zᵢ*·zⱼ)) / (1 − |ρ|²) over the
    looks. Its maximum over a grid is the maximum-likelihood estimate of two paths.

    Args:
        looks: The measured values y, shape (looks, values).
        responses: The candidates r, each of unit energy, shape (responses, values).

    Returns:
        The energies, shape (responses, responses). The diagonal has no meaning.
    """
    matched = looks @ responses.conj().T
    overlap = responses.conj() @ responses.T
    cross = matched.conj().T @ matched
    single = cross.diagonal().real
    numerator = single + single[:, None] - 2 * (overlap * cross).real
    return np.asarray(numerator / (1 + _PAIR_LOADING - power(overlap)))


@dataclass(frozen=True, eq=False)
class _Projection:
    """The linear least-squares fit of paths at fixed positions.

    Attributes:
        positions: θ, shape (paths, axes).
        amplitudes: a, shape (looks, paths).
        residual: y − Σ aᵢ·r(θᵢ), shape (looks, values).
        slopes: The part of each derivative ∂r/∂θ that is orthogonal to all the responses, shape
            (axes · paths, values). A change of the amplitudes cannot mimic that part.
    """

    positions: RealArray
    amplitudes: ComplexArray
    residual: ComplexArray
    slopes: ComplexArray

    @classmethod
    def at(cls, positions: RealArray, looks: ComplexArray, model: Model) -> "_Projection":
        responses, *derivatives = model(positions)
        inverse = np.linalg.pinv(responses, rcond=_RESPONSE_RCOND)
        amplitudes = looks @ inverse
        slopes = np.concatenate(derivatives)
        slopes -= slopes @ inverse @ responses
        return cls(positions, amplitudes, looks - amplitudes @ responses, slopes)

    def step(self, damping: float) -> RealArray:
        """Return the δ in (N + damping·diag N)·δ = Re(Jᴴ·residual), shape (paths, axes).

        The Jacobian J is each slope times its path's amplitude, and N = Re(Jᴴ·J).
        """
        paths, axes = self.positions.shape
        gains = np.tile(self.amplitudes, axes)
        normal = ((self.slopes.conj() @ self.slopes.T) * (gains.conj().T @ gains)).real
        gradient = (gains.conj() * (self.residual @ self.slopes.conj().T)).real.sum(axis=0)

        # The equations are scaled to a unit diagonal, since the paths may lie 100 dB apart.
        diagonal = np.diag(normal)
        scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
        scaled = normal * scale * scale[:, None] + damping * np.eye(len(scale))
        step = scale * np.linalg.lstsq(scaled, gradient * scale, rcond=_STEP_RCOND)[0]
        step = step.clip(-_LONGEST_STEP_CELLS, _LONGEST_STEP_CELLS)
        return np.asarray(step.reshape(axes, paths).T)
