"""Background subtraction: fitting a recording of the empty site to a later capture.

Every tune gives the oscillators a new phase, and gain and delay drift. So with the background B[k]
on N subcarriers, the later channel is

    H[k] = g·B[k]·exp(−j2π·τ·(k − N/2)/N) + whatever is new,

for a complex gain g and a drift τ in range cells. Least squares would let a strong new reflector
pull g and τ, and leave the clutter half cancelled. So the fit is a robust one. It is made on range
profiles, where what is new fills few cells, and it minimises the Cauchy loss
Σ log(floor + |residual|²), which those few cells hardly move.
"""

from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.radar.windows import window_weights
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# A range cell holds an echo if its power is this many times the noise's. Noise alone gets there
# with the probability exp(−20) = 2·10⁻⁹.
_ECHO_OVER_NOISE = 20

# The coarse search tries drifts up to this far either way, in so many steps for each cell.
_MAX_DRIFT_CELLS = 3
_DRIFT_STEPS_PER_CELL = 10
# At each drift, it tries the gains that would cancel each of so many of the strongest cells.
_CANDIDATE_CELLS = 12
# A drift that is half a step off leaves about this share of a path (−25 dB), which is no misfit.
_COARSE_RESIDUE = 3e-3
# The loss that is added for each squared cell of drift. Where two fits are equally good, as for a
# lone path and a new one like it, the smaller drift wins.
_DRIFT_PENALTY = 3

# The Cauchy loss treats a residual as noise up to this many times the noise's power (2σ).
_INLIER_POWER = 4
# No two recordings of a site agree to better than this share (−70 dB), however low their noise.
_MIN_MISMATCH = 1e-7
# The refinement takes at most so many steps, each of at most one step of the coarse search. It has
# converged once the relative gain and the drift change by less than single precision resolves.
_MAX_ITERATIONS = 30
_MAX_STEP_CELLS = 1 / _DRIFT_STEPS_PER_CELL
_TOLERANCE = 1e-7

# An echo of the background counts as cancelled if at most this share of it is left (−10 dB).
_CANCELLED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Alignment:
    """A background, fitted to a capture.

    Attributes:
        channel: The background at the capture's gain, phase and delay, ready to be subtracted.
        drift_cells: How far the background was moved, in range cells. Positive is further away.
        unmatched: The share of the background's power in echoes that the capture lacks, or that
            the subtraction lowers by less than 10 dB.
    """

    channel: StaticChannel
    drift_cells: float
    unmatched: float


def align(background: StaticChannel, present: StaticChannel) -> Alignment:
    """Return a background with the gain, phase and delay that fit the present channel.

    A coarse search over the drift finds the right minimum of the robust loss, and iteratively
    reweighted least squares (IRLS) refines it.

    Args:
        background: The static channel of the empty site.
        present: The static channel of the capture, on the same subcarriers.
    """
    if not present.response.any():
        # Frames of zeros, with which a recorder pads an overflow, have nothing to subtract.
        return Alignment(present, drift_cells=0.0, unmatched=0.0)
    fit = _RobustFit(background, present)
    gain, drift = fit.refine(*fit.search())
    channel = StaticChannel(gain * fit.delayed(drift), abs(gain) ** 2 * background.variance)
    return Alignment(channel, float(drift), fit.unmatched_share(gain, drift))


class _RobustFit:
    """The fit of a background's gain g and drift τ to the present channel, on range profiles."""

    def __init__(self, background: StaticChannel, present: StaticChannel) -> None:
        self._background = background
        self._present = present
        size = len(present.response)
        self._phase_slope = -2j * np.pi * (np.arange(size) - size / 2) / size
        # With unit energy, the taper leaves the noise in a cell at its power on a subcarrier.
        in_both = (background.response != 0) & (present.response != 0)
        self._taper = window_weights("hann", size) * in_both
        self._taper /= np.linalg.norm(self._taper)

        self._observed = self._range_profile(present.response)
        mismatch = _MIN_MISMATCH * float(power(self._observed).max())
        self._floor = _INLIER_POWER * present.variance + mismatch + 1e-300

    def delayed(self, drift: float | RealArray) -> ComplexArray:
        """Return the background's response after one or more drifts, shape (..., subcarriers)."""
        delay = np.exp(np.multiply.outer(drift, self._phase_slope))
        return np.asarray(self._background.response * delay)

    def search(self) -> tuple[complex, float]:
        """Return the gain and the drift with the least loss on a coarse grid."""
        count = 2 * _MAX_DRIFT_CELLS * _DRIFT_STEPS_PER_CELL + 1
        drifts = np.linspace(-_MAX_DRIFT_CELLS, _MAX_DRIFT_CELLS, count)
        floor = self._floor + _COARSE_RESIDUE * power(self._observed)
        fits = [_best_gain(echoes, self._observed, floor) for echoes in self._echoes(drifts)]
        losses, gains = zip(*fits, strict=True)
        best = int(np.argmin(np.array(losses) + _DRIFT_PENALTY * drifts**2))
        return gains[best], drifts[best]

    def refine(self, gain: complex, drift: float) -> tuple[complex, float]:
        """Return the gain and the drift at the nearest minimum of the loss.

        Each iteration is a Gauss-Newton step in Re g, Im g and τ, in which a cell has the weight
        1 / (floor + |residual|²).
        """
        for _ in range(_MAX_ITERATIONS):
            echoes = self._echoes(drift)
            derivative = self._range_profile(self.delayed(drift) * self._phase_slope)
            jacobian = np.column_stack([echoes, 1j * echoes, gain * derivative * (echoes != 0)])
            residual = self._observed - gain * echoes
            floor = self._floor + abs(gain) ** 2 * _INLIER_POWER * self._background.variance
            root_weights = (floor + power(residual)) ** -0.5

            step = _real_least_squares(jacobian * root_weights[:, None], residual * root_weights)
            gain_step = complex(step[0], step[1])
            drift_step = float(step[2])
            gain += gain_step
            drift += float(np.clip(drift_step, -_MAX_STEP_CELLS, _MAX_STEP_CELLS))
            if max(abs(gain_step), abs(gain * drift_step)) < _TOLERANCE * abs(gain):
                break
        return gain, drift

    def unmatched_share(self, gain: complex, drift: float) -> float:
        """Return the share of the background's power in echoes that this fit does not cancel."""
        echoes = self._echoes(drift)
        fitted = gain * echoes
        is_left = power(self._observed - fitted) > _CANCELLED_SHARE * power(fitted)
        # Where the capture holds only noise, some small gain cancels a cell of that by chance.
        is_absent = power(fitted) < _ECHO_OVER_NOISE / 2 * self._present.variance
        return float(power(echoes)[is_left | is_absent].sum() / power(echoes).sum())

    def _range_profile(self, response: ComplexArray) -> ComplexArray:
        return to_cells(self._taper * response)

    def _echoes(self, drift: float | RealArray) -> ComplexArray:
        """Return the drifted background's range profile, with zeros in its cells of noise.

        With those cells, the fit would shrink g to spare their noise. The strongest cell is always
        kept.
        """
        profile = self._range_profile(self.delayed(drift))
        levels = power(profile)
        strongest = levels.max(axis=-1, keepdims=True)
        threshold = np.minimum(_ECHO_OVER_NOISE * self._background.variance, strongest)
        return np.asarray(profile * (levels >= threshold))


def _best_gain(
    echoes: ComplexArray, observed: ComplexArray, floor: RealArray
) -> tuple[float, complex]:
    """Return the least Cauchy loss, and its gain, among the gains that cancel one strong cell.

    The loss is counted from that of subtracting nothing, so only cells with an echo add to it.

    Args:
        echoes: The background's range profile, zero where it has no echo, shape (cells,).
        observed: The present range profile, in that shape.
        floor: The power of a residual that is no misfit, in that shape.
    """
    has_echo = echoes != 0
    echoes = echoes[has_echo]
    observed = observed[has_echo]
    floor = floor[has_echo]

    strongest = np.argsort(power(echoes))[-_CANDIDATE_CELLS:]
    gains = observed[strongest] / echoes[strongest]
    residuals = observed - gains[:, None] * echoes
    losses = np.log((floor + power(residuals)) / (floor + power(observed))).sum(axis=1)
    return float(losses.min()), complex(gains[losses.argmin()])


def _real_least_squares(matrix: ComplexArray, values: ComplexArray) -> RealArray:
    """Return the real x that minimises ‖A·x − b‖ for a complex A and b."""
    stacked_matrix = np.vstack([matrix.real, matrix.imag])
    stacked_values = np.concatenate([values.real, values.imag])
    return np.asarray(np.linalg.lstsq(stacked_matrix, stacked_values, rcond=None)[0])
