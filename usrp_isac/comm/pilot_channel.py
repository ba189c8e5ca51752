"""Estimating a fading channel from pilots, wherever on the grid they lie.

A channel is a sum of paths, so it is sparse in delay and Doppler. Orthogonal matching pursuit
picks, from a grid of half cells, those that stand out of what is still unexplained, and fits all
that it has picked by least squares. A flat channel then costs a few unknowns, and a rich one as
many as it needs.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.sparse import csc_matrix

from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, phasors, power

# In cycles a symbol. A faster path would be lost to interference between subcarriers anyway.
_MAX_DOPPLER = 0.06
_SYMBOLS_AT_ONCE = 160
_MAX_ROUNDS, _MAX_PATHS = 12, 700
# A round takes cells down to this share of its strongest, which leaves out that one's sidelobes.
_ROUND_DEPTH = 1 / 16
_MAX_SNR = 1e5


@dataclass(frozen=True, eq=False)
class PilotChannel:
    """H and the noise in Y = H ⊙ X + Z.

    Attributes:
        response: H, shape (symbols, subcarriers).
        noise: The power of Z and of H's error, in the same shape. It is raised on subcarriers and
            symbols that are clearly worse than the rest, as under a spur or in a dropout.
    """

    response: ComplexArray
    noise: RealArray


def estimate_from_pilots(
    received: ComplexArray, pilots: ComplexArray, *, moving: bool = True
) -> PilotChannel:
    """Return the channel.

    Args:
        received: Y, shape (symbols, subcarriers).
        pilots: X in the same shape, and zero where it is not known.
        moving: Whether to look for paths with a Doppler shift, which takes most of the time.
    """
    count = math.ceil(len(received) / _SYMBOLS_AT_ONCE)
    pieces = zip(np.array_split(received, count), np.array_split(pilots, count), strict=True)
    parts = [_estimate(*piece, moving) for piece in pieces]
    if count == 1:
        return parts[0]
    return PilotChannel(np.vstack([p.response for p in parts]), np.vstack([p.noise for p in parts]))


def _estimate(received: ComplexArray, pilots: ComplexArray, moving: bool) -> PilotChannel:
    every, (symbols, subcarriers) = _Fit(received, pilots), received.shape
    response, factor = every.fit(moving)
    if (hit := _outliers(every.errors(response), every.symbol, symbols) > 0).any():
        # A burst of interference would spoil the estimate for the other symbols too.
        response, factor = _Fit(received, pilots * ~hit[:, None]).fit(moving)
    errors = every.errors(response) * factor
    by_symbol = _outliers(errors, every.symbol, symbols)
    calm = by_symbol[every.symbol] == 0
    by_subcarrier = _outliers(errors[calm], every.subcarrier[calm], subcarriers)
    calm &= by_subcarrier[every.subcarrier] == 0
    floor = max(float(errors[calm].mean()), every.least_noise)
    return PilotChannel(response, np.maximum(by_symbol[:, None], np.maximum(by_subcarrier, floor)))


class _Fit:
    """The pursuit on one stretch of symbols. A path is a whole number of half cells each way."""

    def __init__(self, received: ComplexArray, pilots: ComplexArray) -> None:
        self.shape = symbols, subcarriers = received.shape
        known = np.flatnonzero(pilots != 0)
        self.symbol, self.subcarrier = np.divmod(known, subcarriers)
        self.x, self.y = pilots.take(known), received.take(known)
        self._starts = self.symbol.searchsorted(np.arange(symbols + 1))
        self._lags = scipy.fft.next_fast_len(2 * subcarriers)
        self.least_noise = max(float(power(self.y).mean()) / _MAX_SNR, 1e-30)

    def fit(self, moving: bool) -> tuple[ComplexArray, float]:
        """Return H, and the factor by which other elements fit it worse than the pilots do."""
        response, paths = self._pursue(moving)
        response *= self._common_phase(response[self.symbol, self.subcarrier] * self.x)[:, None]
        return response, (len(self.x) + paths) / (len(self.x) - paths)

    def errors(self, response: ComplexArray) -> RealArray:
        """Return |Y − H ⊙ X|² on each pilot."""
        return power(self.y - response[self.symbol, self.subcarrier] * self.x)

    def _pursue(self, moving: bool) -> tuple[ComplexArray, int]:
        """Return H, and the number of paths in it."""
        reach = max(math.ceil(2 * _MAX_DOPPLER * self.shape[0]), 2) if moving else 0
        dopplers = np.arange(-reach, reach + 1)
        weights, signal = power(self.x), float(power(self.y).mean())
        spectrum = left = self._correlate(self.y * self.x.conj(), dopplers)
        picked, noise = np.zeros(spectrum.shape, bool), max(signal, self.least_noise)
        room = min(_MAX_PATHS, len(self.x) // 3)
        tones, bands = self._tones(dopplers[:1]), np.zeros((self.shape[1], 1), np.complex64)
        for _ in range(_MAX_ROUNDS):
            levels = power(left) * ~picked
            chance = (math.log(levels.size) + 3) * noise * float(weights.sum())
            new = _peaks(levels, max(chance, _ROUND_DEPTH * float(levels.max())))[:room]
            if len(new) == 0:
                break
            picked.flat[new], room = True, room - len(new)
            lag, doppler = np.divmod(np.flatnonzero(picked), len(dopplers))
            gram = self._gram(weights, lag, doppler)
            gram.flat[:: len(lag) + 1] += max(4 * noise / signal, 1e-6 * float(weights.sum()))
            gains = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), spectrum[lag, doppler])

            shifts, column = np.unique(doppler, return_inverse=True)
            taps = np.zeros((self._lags, len(shifts)), np.complex64)
            taps[lag, column] = gains
            tones, bands = self._tones(dopplers[shifts]), scipy.fft.fft(taps, axis=0)
            error = self.y - self.x * (tones[self.symbol] * bands[self.subcarrier]).sum(axis=1)
            noise = max(float(power(error).sum()) / (len(error) - len(lag)), self.least_noise)
            left = self._correlate(error * self.x.conj(), dopplers)
        return np.dot(tones, bands[: self.shape[1]].T), int(picked.sum())

    def _tones(self, dopplers: IntArray) -> ComplexArray:
        symbols = self.shape[0]
        return phasors(np.outer(np.arange(symbols) / symbols - 0.5, dopplers / 2))

    def _correlate(self, values: ComplexArray, dopplers: IntArray) -> ComplexArray:
        """Return the delay-Doppler spectrum of values on the pilots, shape (lags, dopplers)."""
        grid = csc_matrix((values, self.subcarrier, self._starts), shape=self.shape[::-1])
        by_doppler = grid @ self._tones(dopplers).conj()
        return np.asarray(scipy.fft.ifft(by_doppler, self._lags, axis=0, norm="forward"))

    def _gram(self, weights: RealArray, lag: IntArray, doppler: IntArray) -> ComplexArray:
        """Return the paths' inner products on the pilots, which depend only on their distance."""
        shifts, which = np.unique(doppler, return_inverse=True)
        distances, column = np.unique((shifts[:, None] - shifts).ravel(), return_inverse=True)
        spread = self._correlate(weights.astype(complex), distances)
        columns = column.reshape(len(shifts), -1)[which[:, None], which]
        return np.asarray(spread[lag[:, None] - lag, columns])

    def _common_phase(self, expected: ComplexArray) -> ComplexArray:
        """Return each symbol's turn from phase noise, shrunk by how little its pilots tell."""
        products, symbols = self.y * expected.conj(), self.shape[0]
        real, imag, energy = (
            np.bincount(self.symbol, each, symbols)
            for each in (products.real, products.imag, power(expected))
        )
        angles = np.arctan2(imag, real)
        noise = max(float(power(self.y - expected).mean()), self.least_noise)
        precision = 2 * energy / noise
        excess = float(np.mean(angles**2 * precision)) - 1 - 2 / math.sqrt(symbols)
        trust = max(excess, 0) * precision / max(float(precision.mean()), 1e-30)
        return phasors(angles * trust / (1 + trust) / (2 * np.pi))


def _peaks(levels: RealArray, threshold: float) -> IntArray:
    """Return the cells over a threshold that are also peaks in Doppler, strongest first."""
    cells = np.flatnonzero(levels > threshold)
    lag, doppler = np.divmod(cells, levels.shape[1])
    below, own, above = (levels[lag, (doppler + step) % levels.shape[1]] for step in (-1, 0, 1))
    peaks = (own >= below) & (own >= above)
    return np.asarray(cells[peaks][np.argsort(-own[peaks])])


def _outliers(errors: RealArray, groups: IntArray, count: int) -> RealArray:
    """Return each group's mean error where chance cannot explain it, and zero elsewhere."""
    sizes = np.maximum(np.bincount(groups, minlength=count), 1)
    means = np.bincount(groups, errors, count) / sizes
    # Noise passes this in about one group of 100,000.
    limit = float(errors.mean()) * (1 + 4.3 / np.sqrt(sizes) + 6.5 / sizes)
    return np.where(means > limit, means, 0).astype(np.float32)
