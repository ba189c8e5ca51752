"""Fitting a recording of the empty site to a later one.

Every tune gives the oscillators a new phase, and gain and delay drift, so the later channel is
g·B[k]·exp(−j2π·k·τ/N) plus whatever is new. Least squares would let a strong new reflector pull g
and τ, and leave the clutter half cancelled. So the fit is made over range, where what is new fills
few cells, and minimises Σ log(noise + |residual|²), which such cells hardly move.
"""

from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.estimation.tones import to_cells
from usrp_isac.radar.windows import window_weights
from usrp_isac.support.arrays import ComplexArray, RealArray, power

MAX_DRIFT_CELLS = 3
_DRIFTS = np.linspace(-MAX_DRIFT_CELLS, MAX_DRIFT_CELLS, 20 * MAX_DRIFT_CELLS + 1)
_SEED_CELLS = 12
_ROUNDS, _SETTLED = 30, 1e-7
# A cell holds an echo if it is this far over the noise.
CLEAR = 20
# No two recordings of a site agree better than this, however little noise they have.
_BEST_MATCH = 1e-7


@dataclass(frozen=True, eq=False)
class Alignment:
    """A background, fitted to a capture.

    Attributes:
        channel: What to subtract.
        drift_cells: How far the background was moved in range.
        unmatched: The share of its power that the capture lacks, or that fell by under 10 dB.
    """

    channel: StaticChannel
    drift_cells: float
    unmatched: float


def align(background: StaticChannel, present: StaticChannel) -> Alignment:
    """Return the background with the gain, phase and delay that the present channel has."""
    size = len(present.response)
    taper = window_weights("hann", size) * (background.response != 0) * (present.response != 0)
    taper /= np.linalg.norm(taper)
    slope = -2j * np.pi * (np.arange(size) - size / 2) / size

    def profile(response: ComplexArray) -> ComplexArray:
        return np.asarray(to_cells(taper * response))

    def shifted(drift: float | RealArray) -> ComplexArray:
        return np.asarray(background.response * np.exp(np.multiply.outer(drift, slope)))

    def echoes(drift: float | RealArray) -> ComplexArray:
        # The background's empty cells are left out, or the fit would shrink g to spare their noise.
        cells = profile(shifted(drift))
        levels = power(cells)
        return np.asarray(cells * (levels >= levels.max(axis=-1, keepdims=True).clip(max=least)))

    least = CLEAR * background.variance
    target = profile(present.response)
    floor = 4 * present.variance + _BEST_MATCH * float(power(target).max()) + 1e-300
    # The search is too coarse to cancel more than about 25 dB.
    coarse = floor + 3e-3 * power(target)
    seeds = [
        (*_best_gain(model, target, coarse), drift)
        for model, drift in zip(echoes(_DRIFTS), _DRIFTS, strict=True)
    ]
    # Where two fits are as good, as for a lone path and a new one like it, the nearer is meant.
    _, gain, drift = min(seeds, key=lambda seed: seed[0] + 3 * seed[2] ** 2)

    for _ in range(_ROUNDS):
        model = echoes(drift)
        change = gain * profile(shifted(drift) * slope) * (model != 0)
        residual = target - gain * model
        scale = (floor + abs(gain) ** 2 * 4 * background.variance + power(residual)) ** -0.5
        columns = np.column_stack([model, 1j * model, change, residual]) * scale[:, None]
        rows = np.vstack([columns.real, columns.imag])
        step = np.linalg.lstsq(rows[:, :3], rows[:, 3], rcond=None)[0]
        gain, drift = gain + complex(*step[:2]), drift + float(np.clip(step[2], -0.1, 0.1))
        if max(abs(complex(*step[:2])), abs(gain * step[2])) < _SETTLED * abs(gain):
            break

    model = echoes(drift)
    stays = power(target - gain * model) > 0.1 * power(gain * model)
    stays |= power(gain * model) < CLEAR / 2 * present.variance
    fitted = StaticChannel(gain * shifted(drift), abs(gain) ** 2 * background.variance)
    return Alignment(fitted, float(drift), float(power(model)[stays].sum() / power(model).sum()))


def _best_gain(
    model: ComplexArray, target: ComplexArray, floor: RealArray
) -> tuple[float, complex]:
    """Try the gains that cancel each of the strongest cells; return the least loss and its gain.

    The loss is counted from that of no gain at all, so that only the model's cells add to it.
    """
    model, target, floor = (each[model != 0] for each in (model, target, floor))
    cells = np.argsort(power(model))[-_SEED_CELLS:]
    gains = target[cells] / model[cells]
    left = (floor + power(target - gains[:, None] * model)) / (floor + power(target))
    losses = np.log(left).sum(axis=1)
    return float(losses.min()), complex(gains[losses.argmin()])
