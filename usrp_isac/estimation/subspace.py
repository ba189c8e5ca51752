"""Cutting the resource grid into equal tiles, and fitting a channel subspace to them.

A tile is a rectangle of symbols and subcarriers, written as one column vector. `estimation.snr`
explains why the channel of all tiles lies in one small subspace.
"""

import math

import numpy as np

from usrp_isac.support.arrays import BoolArray, ComplexArray, energy, power, solve_each

# Bounds on the elements in a tile. The covariance costs time in proportion to them.
_MIN_TILE = 4
_MAX_TILE = 64
# A few arrays of this size stay in the cache.
_ELEMENTS_AT_ONCE = 2**16
# A tile with fewer used elements than directions has no single solution without a ridge.
_RIDGE = 1e-5
# Down to this share of the energy, single precision gives a fit's residual as a difference.
_MIN_DIFFERENCE_SHARE = 0.005


class Tiles:
    """A batch of tiles of Y = H ⊙ X + Z, with the channel H fitted so far, which is at first zero.

    Args:
        sent: X, shape (elements, tiles); zero where nothing was sent.
        received: Y, in the same shape.

    Attributes:
        counts: How many elements each tile uses, shape (tiles,).
        sent_energy: Σ|X|².
        received_energy: Σ|Y|² over the used elements.
    """

    def __init__(self, sent: ComplexArray, received: ComplexArray) -> None:
        self._sent_power = power(sent)
        if self._sent_power.min() > 0:
            self.counts = np.full(sent.shape[1], len(sent))
        else:
            self.counts = np.count_nonzero(self._sent_power, axis=0)
            received = received * (sent != 0)
        self.sent_energy = float(self._sent_power.sum(axis=1).sum(dtype=float))
        self.received_energy = energy(received)
        self._sent = sent
        self._received = received
        self._matched = sent.conj()
        self._matched *= received
        self._channel_factors: tuple[ComplexArray, ComplexArray] | None = None

    def covariance(self, snr: float) -> ComplexArray:
        """Return Σ Ĥ·Ĥᴴ over the tiles, shape (elements, elements).

        Ĥ = H + G ⊙ (Y − H ⊙ X), where G = X* / (|X|² + 1/SNR) is the Wiener filter, scaled to a
        mean gain of 1. Because only the residual is filtered, the data floor of the paths that
        are already in H does not hide weaker ones.

        Args:
            snr: The linear SNR in a resource element.
        """
        # This is G without its X*, which the matched product holds already.
        weights = 1 / (self._sent_power + np.float32(1 / snr))
        gain = float(np.vdot(weights, self._sent_power))
        weights *= np.float32(self.counts.sum() / gain if gain else 0)
        if self._channel_factors is None:
            estimate = self._matched * weights
        else:
            channel = _product(*self._channel_factors)
            estimate = channel + (self._matched - self._sent_power * channel) * weights
        return np.asarray(estimate @ estimate.conj().T, complex)

    def fit(self, basis: ComplexArray) -> float:
        """Fit H = B·c to each tile by least squares, keep it, and return Σ |Y − H ⊙ X|².

        Each tile's coefficients solve (Bᴴ·diag|X|²·B)·c = Bᴴ·(X* ⊙ Y).

        Args:
            basis: The orthonormal columns B, shape (elements, rank).
        """
        size, rank = basis.shape
        outer_products = (basis.conj()[:, :, None] * basis[:, None, :]).reshape(size, -1)
        gram = (self._sent_power.T @ outer_products.view(np.float32)).view(np.complex64)
        gram = gram.reshape(-1, rank, rank) + _RIDGE * np.eye(rank, dtype=np.float32)
        projection = (basis.conj().T @ self._matched).T
        coefficients = solve_each(gram, projection)
        self._channel_factors = (basis, coefficients.T)

        explained = coefficients.conj() * (projection + _RIDGE * coefficients)
        residual_energy = self.received_energy - float(explained.real.sum(dtype=float))
        if residual_energy > _MIN_DIFFERENCE_SHARE * self.received_energy:
            return residual_energy
        return energy(self._received - self._sent * _product(*self._channel_factors))


def cut_into_tiles(
    sent: ComplexArray, received: ComplexArray
) -> list[tuple[ComplexArray, ComplexArray]]:
    """Return batches of tiles of X and Y, each of shape (elements, tiles).

    A tile spans as many symbols as it can, so that all paths of one velocity share one direction.
    Symbols and subcarriers that fill no tile are left out, and so are elements that no tile uses.

    Args:
        sent: X, shape (frames, symbols, subcarriers); zero where nothing was sent.
        received: Y, in the same shape.
    """
    if np.count_nonzero(sent[0] != 0) < sent[0].size / 2:
        sent, received = _pack_used(sent, received)
    frames, symbols, subcarriers = sent.shape
    # There must be many more tiles than elements in one, or noise would pass for a subspace.
    size = min(max(math.isqrt(sent.size) // 2, _MIN_TILE), _MAX_TILE)
    height = symbols // math.ceil(symbols / size)
    width = min(size // height, subcarriers)
    rows = symbols // height
    columns = subcarriers // width
    rows_at_once = max(_ELEMENTS_AT_ONCE // (height * subcarriers), 1)

    def cut(grid: ComplexArray) -> list[ComplexArray]:
        strips = grid[:, : rows * height, : columns * width].reshape(-1, height, columns, width)
        return [
            strips[first : first + rows_at_once].transpose(1, 3, 0, 2).reshape(height * width, -1)
            for first in range(0, frames * rows, rows_at_once)
        ]

    batches = list(zip(cut(sent), cut(received), strict=True))
    used: BoolArray = np.zeros(height * width, bool)
    for x, _ in batches:
        used |= x.any(axis=1)
        if used.all():
            return batches
    return [(x[used], y[used]) for x, y in batches if used.any()]


def _product(basis: ComplexArray, coefficients: ComplexArray) -> ComplexArray:
    """Return basis @ coefficients. For one direction, broadcasting is quicker than BLAS."""
    return np.asarray(basis * coefficients if len(coefficients) == 1 else basis @ coefficients)


def _pack_used(sent: ComplexArray, received: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return sparse frames with the used elements of each subcarrier moved together in time.

    Tiles of scattered pilots would each use other elements, and so share no subspace.
    """
    is_unused = sent == 0
    counts = (~is_unused).sum(axis=1).max(axis=0)
    if not counts.any():
        return sent, received
    order = is_unused.argsort(axis=1, kind="stable")[:, : counts.max()]
    packed_sent = np.take_along_axis(sent, order, axis=1)
    packed_received = np.take_along_axis(received, order, axis=1)
    return packed_sent[..., counts > 0], packed_received[..., counts > 0]
