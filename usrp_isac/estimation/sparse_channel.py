"""Resolving a static channel into point paths, however close together or unequal they are.

The model is H(k) = Σ aᵢ · exp(−j·2π·k·τᵢ / K) over K subcarriers, with τ in range cells and k
counted from the middle of the band. The method is a greedy pursuit: paths are added one at a time
at the residual's peak, and after each all delays are fitted again together by `fit_paths`. So a
strong path leaves no sidelobes behind, and one 60 dB weaker is found a few cells from it.
"""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.paths import fit_paths
from usrp_isac.estimation.peaks import strongest_tone
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, from_db, power

# The time of a fit grows as the cube of the paths, and a calibration site has far fewer.
_MAX_PATHS = 32
# A path has three real unknowns, so with fewer subcarriers for each the fit would follow the noise.
_SUBCARRIERS_PER_PATH = 4
# No radio is linear enough for a path this far under the whole channel to mean anything.
_WEAKEST_DB = -85
# Noise exceeds this many times its mean with a probability of e⁻²⁰ = 2e-9 in each cell.
_DETECTION_SNR = 20
# The median of fewer cells than this is too uncertain to serve as the noise floor.
_MIN_CELLS_FOR_FLOOR = 64
# The noise is reported as at least this share of the weakest path, so that every SNR is finite.
_MIN_NOISE_SHARE = 1e-6
# A delay that is wrong by δ cells leaves (π·δ)²/3 of its path's power, which is −95 dB here.
_TOLERANCE_CELLS = 1e-5
# A filter's edge passes for many paths within one cell, and their fit converges slowly.
_MAX_STEPS = 30


@dataclass(frozen=True, eq=False)
class Paths:
    """The point paths of a channel H(k) = Σ aᵢ · exp(−j·2π·k·τᵢ / K).

    Attributes:
        cells: Each path's delay τ in range cells, ascending.
        amplitudes: Each path's amplitude a, with k counted from the middle of the band.
        noise: The variance that noise gives the estimated amplitude of a lone path.
    """

    cells: RealArray
    amplitudes: ComplexArray
    noise: float

    def channel(self, size: int, chosen: BoolArray | slice = slice(None)) -> ComplexArray:
        """Return H on `size` subcarriers, of all the paths or of the chosen ones."""
        return np.asarray(path_response(self.cells[chosen], size) @ self.amplitudes[chosen])


def path_response(cells: float | RealArray, size: int) -> ComplexArray:
    """Return exp(−j·2π·k·τ / K), the channel of a unit path, in double precision.

    Args:
        cells: One delay τ or several, in range cells.
        size: The number K of subcarriers. The index k runs from −K/2.

    Returns:
        The channels, shape (size, *cells.shape).
    """
    return np.exp(-2j * np.pi * np.multiply.outer(np.arange(size) / size - 0.5, cells))


def resolve_paths(channel: ComplexArray, used: BoolArray, *, noise_power: float) -> Paths:
    """Return the strongest path of a channel, and all others that stand clear of the noise.

    Args:
        channel: H, shape (subcarriers,), with its strongest path near zero delay.
        used: The subcarriers to fit, over which the radio's response should be smooth.
        noise_power: An upper bound on the noise in each of those subcarriers.
    """
    count = int(used.sum())
    max_paths = min(_MAX_PATHS, count // _SUBCARRIERS_PER_PATH)
    weakest = from_db(_WEAKEST_DB) * float(power(channel[used]).mean())

    cells: RealArray = np.empty(0)
    amplitudes: ComplexArray = np.empty(0, complex)
    residual = channel * used
    while True:
        noise = _amplitude_noise(residual, count, noise_power)
        threshold = max(_DETECTION_SNR * noise, weakest)
        position, level = strongest_tone(residual)
        if len(cells) and (level / count**2 < threshold or len(cells) >= max_paths):
            break
        cells, amplitudes = _fit_delays(channel, used, np.append(cells, position))
        residual = (channel - path_response(cells, len(channel)) @ amplitudes) * used

    # A path that only stood in for the error of a coarser fit has since shrunk to nothing.
    kept = power(amplitudes) >= min(threshold, power(amplitudes).max())
    if not kept.all():
        cells, amplitudes = _fit_delays(channel, used, cells[kept])
    order = np.argsort(cells)
    return Paths(cells[order], amplitudes[order], max(noise, _MIN_NOISE_SHARE * weakest))


def _amplitude_noise(residual: ComplexArray, count: int, noise_power: float) -> float:
    """Return the variance of a path's amplitude, when it is fitted on `count` subcarriers.

    That is `noise_power / count`, or the floor of the residual's delay profile if that is lower.
    Tones and inter-symbol interference count in `noise_power`, but may lie mostly outside the
    fitted subcarriers.
    """
    if count < _MIN_CELLS_FOR_FLOOR:
        return noise_power / count
    # The median of an exponential distribution is ln 2 times its mean.
    floor = float(np.median(power(to_cells(residual)))) / math.log(2)
    return min(noise_power / count, floor / count**2)


def _fit_delays(
    channel: ComplexArray, used: BoolArray, cells: RealArray
) -> tuple[RealArray, ComplexArray]:
    """Return the least-squares delays near `cells`, and their amplitudes."""
    phase_slope = -2j * np.pi * (np.flatnonzero(used) / len(channel) - 0.5)

    def model(delays: RealArray) -> ComplexArray:
        responses = np.exp(delays * phase_slope)
        return np.array([responses, responses * phase_slope])

    delays, amplitudes, _ = fit_paths(
        channel[None, used],
        model,
        cells[:, None],
        tolerance_cells=_TOLERANCE_CELLS,
        max_steps=_MAX_STEPS,
    )
    return delays[:, 0], amplitudes[0]
