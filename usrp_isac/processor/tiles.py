"""Fitting a subspace to equal tiles of the resource grid, for the SNR estimate."""

import math

import numpy as np

from usrp_isac.arrays import BoolArray, ComplexArray, energy, power
from usrp_isac.ofdm.filters import wiener_weights

_MAX_TILE = 64
# A few arrays of this size stay in the cache.
_ELEMENTS_AT_ONCE = 2**16


class Tiles:
    """Some tiles of X and Y, a column each, and the channel H that has been fitted to them.

    Attributes:
        counts: How many elements each tile uses.
        sent_energy: Σ|X|².
        residual: Y − H ⊙ X, which is zero where nothing was sent. H starts at zero.
    """

    def __init__(self, sent: ComplexArray, received: ComplexArray) -> None:
        self._sent, self._powers = np.ascontiguousarray(sent), power(sent)
        if self._powers.min() > 0:
            self.counts = np.full(sent.shape[1], len(sent))
        else:
            self.counts, received = np.count_nonzero(self._powers, axis=0), received * (sent != 0)
        self.sent_energy = energy(self._sent)
        self._received = self.residual = np.ascontiguousarray(received)
        self._channel: ComplexArray | None = None

    def covariance(self, snr: float) -> ComplexArray:
        """Return Σ Ĥ·Ĥᴴ over the tiles, where Ĥ is H plus the Wiener-filtered residual.

        Filtering only the residual keeps the data's own floor from hiding weak paths.
        """
        estimate = wiener_weights(self._sent, snr=snr)
        gain = float((estimate[:, None, :] @ self._sent[:, :, None]).real.sum(dtype=float))
        estimate *= self.residual
        estimate *= np.float32(self.counts.sum() / gain if gain else 0)
        if self._channel is not None:
            estimate += self._channel
        return np.asarray(estimate @ estimate.conj().T, complex)

    def fit(self, basis: ComplexArray) -> float:
        """Take the H within a subspace that minimises each tile's |Y − H ⊙ X|²; return the sum."""
        size, rank = basis.shape
        products = (basis.conj()[:, :, None] * basis[:, None, :]).reshape(size, -1)
        gram = (self._powers.T @ products.view(np.float32)).view(np.complex64)
        # A tile with fewer used elements than directions has no single solution without a ridge.
        gram = gram.reshape(-1, rank, rank) + 1e-5 * np.eye(rank, dtype=np.float32)
        projection = (basis.conj().T @ (self._sent.conj() * self._received)).T[..., None]
        # For one direction, LAPACK and BLAS take longer than a division and a product.
        shares = projection / gram if rank == 1 else np.linalg.solve(gram, projection)
        self._channel = basis * shares[:, 0, 0] if rank == 1 else basis @ shares[..., 0].T
        echo = self._sent * self._channel
        self.residual = np.subtract(self._received, echo, out=echo)
        return energy(self.residual)


def cut(sent: ComplexArray, received: ComplexArray) -> list[tuple[ComplexArray, ComplexArray]]:
    """Return pieces of X and Y, each (elements, tiles), without places that no tile uses."""
    frames, symbols, subcarriers = sent.shape
    # There must be many more tiles than elements in one, or noise would pass for a subspace.
    size = min(max(math.isqrt(sent.size) // 2, 4), _MAX_TILE)
    tall = symbols // math.ceil(symbols / size)
    wide = min(size // tall, subcarriers)
    rows, columns = symbols // tall, subcarriers // wide
    step = max(_ELEMENTS_AT_ONCE // (tall * subcarriers), 1)

    def pieces(grid: ComplexArray) -> list[ComplexArray]:
        strips = grid[:, : rows * tall, : columns * wide].reshape(-1, tall, columns, wide)
        return [
            strips[start : start + step].transpose(1, 3, 0, 2).reshape(tall * wide, -1)
            for start in range(0, frames * rows, step)
        ]

    pairs = list(zip(pieces(sent), pieces(received), strict=True))
    used: BoolArray = np.zeros(tall * wide, bool)
    for x, _ in pairs:
        used |= x.any(axis=1)
        if used.all():
            return pairs
    return [(x[used], y[used]) for x, y in pairs if used.any()]
