"""Resolving a static channel into point paths, however close together or unequal they are.

The model is H(k) = Σ aᵢ · exp(−j·2π·k·τᵢ / K) over K subcarriers, with τ in range cells. Paths are
added one at a time at the residual's peak, and after each all delays are fitted again together
(nonlinear least squares, with the amplitudes projected out). So a strong path leaves no sidelobes
behind, and one 60 dB weaker is found a few cells from it.
"""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.tones import strongest_tone, to_cells
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, from_db, power

_MOST_PATHS = 32
# No radio is linear enough for a weaker path to mean anything.
_WEAKEST_DB = -85
# Noise alone stays under this many times its mean, in every cell.
_OVER_NOISE = 20
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Paths:
    """Point paths.

    Attributes:
        cells: Each one's delay τ, ascending.
        amplitudes: Each one's a, with k counted from the middle of the band.
        noise: The power that noise gives a lone path's estimated amplitude.
    """

    cells: RealArray
    amplitudes: ComplexArray
    noise: float

    def channel(self, size: int, chosen: BoolArray | slice = slice(None)) -> ComplexArray:
        """Return H on `size` subcarriers, of all the paths or of the chosen ones."""
        return np.asarray(delayed(self.cells[chosen], size) @ self.amplitudes[chosen])


def delayed(cells: float | RealArray, size: int) -> ComplexArray:
    """Return the channel of a unit path at each delay, shape (size, ...), in double precision."""
    return np.exp(-2j * np.pi * np.multiply.outer(np.arange(size) / size - 0.5, cells))


def resolve_paths(channel: ComplexArray, used: BoolArray, *, noise_power: float) -> Paths:
    """Return the strongest path of a channel, and all others that stand clear of the noise.

    Args:
        channel: H, with its strongest path near zero delay.
        used: The subcarriers to fit, over which the radio's response should be smooth.
        noise_power: At most how much noise each of them holds.
    """
    size, count = len(channel), int(used.sum())
    cells: RealArray = np.empty(0)
    residual, amplitudes = channel * used, np.empty(0, complex)
    weakest = from_db(_WEAKEST_DB) * float(power(channel[used]).mean())
    while True:
        # Tones and inter-symbol interference may lie mostly outside the fitted subcarriers.
        floor = float(np.median(power(to_cells(residual)))) / math.log(2) / count**2
        noise = min(noise_power / count, floor) if count >= 64 else noise_power / count
        position, level = strongest_tone(residual)
        faint = level / count**2 < max(_OVER_NOISE * noise, weakest)
        if len(cells) and (faint or len(cells) >= min(_MOST_PATHS, count // 4)):
            break
        cells, amplitudes = _refit(channel, used, np.append(cells, position))
        residual = (channel - delayed(cells, size) @ amplitudes) * used
    # A path that only stood in for the error of a coarser fit has since shrunk to nothing.
    kept = power(amplitudes) >= min(max(_OVER_NOISE * noise, weakest), power(amplitudes).max())
    if not kept.all():
        cells, amplitudes = _refit(channel, used, cells[kept])
    order = np.argsort(cells)
    return Paths(cells[order], amplitudes[order], max(noise, 1e-6 * weakest))


def _refit(
    channel: ComplexArray, used: BoolArray, cells: RealArray
) -> tuple[RealArray, ComplexArray]:
    """Return the best delays near these, and their amplitudes, by variable projection.

    A filter's edge passes for many paths within a cell. The undamped steps of `paths.fit_paths`
    do not settle on those, so these are Levenberg-Marquardt's.
    """
    from scipy.optimize import least_squares

    size, wanted = len(channel), channel[used]
    slope = -2j * np.pi * (np.flatnonzero(used) / size - 0.5)[:, None]

    def solve(shapes: ComplexArray, values: ComplexArray) -> ComplexArray:
        return np.asarray(np.linalg.lstsq(shapes, values, rcond=1e-7)[0])

    def misfit(delays: RealArray) -> RealArray:
        shapes = np.exp(slope * delays)
        left = wanted - shapes @ solve(shapes, wanted)
        return np.concatenate([left.real, left.imag])

    def jacobian(delays: RealArray) -> RealArray:
        shapes = np.exp(slope * delays)
        both = solve(shapes, np.column_stack([wanted, slope * shapes]))
        change = (shapes @ both[:, 1:] - slope * shapes) * both[:, 0]
        return np.concatenate([change.real, change.imag])

    cells = least_squares(
        misfit, cells, jacobian, method="lm", x_scale=1, ftol=1e-4, max_nfev=_MOST_STEPS
    ).x
    return cells, solve(np.exp(slope * cells), wanted)
