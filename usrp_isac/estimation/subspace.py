"""Fitting a subspace to equal tiles of the resource grid, for the SNR estimate."""

import math

import numpy as np

from usrp_isac.support.arrays import BoolArray, ComplexArray, energy, power, solve_each

_MAX_TILE = 64
# A few arrays of this size stay in the cache.
_ELEMENTS_AT_ONCE = 2**16
# A tile with fewer used elements than directions has no single solution without a ridge.
_RIDGE = 1e-5
# Down to this share of the energy, single precision gives what a fit leaves as a difference.
_LEAST_DIFFERENCE = 0.005


class Tiles:
    """Some tiles of X and Y, a column each, and the channel H fitted to them, at first zero.

    Attributes:
        counts: How many elements each tile uses.
        sent_energy: Σ|X|².
        received_energy: Σ|Y|² where something was sent.
    """

    def __init__(self, sent: ComplexArray, received: ComplexArray) -> None:
        self._powers = power(sent)
        if self._powers.min() > 0:
            self.counts = np.full(sent.shape[1], len(sent))
        else:
            self.counts, received = np.count_nonzero(self._powers, axis=0), received * (sent != 0)
        self.sent_energy = float(self._powers.sum(axis=1).sum(dtype=float))
        self.received_energy = energy(received)
        self._sent, self._received, self._matched = sent, received, sent.conj()
        self._matched *= received
        self._factors: tuple[ComplexArray, ComplexArray] | None = None

    def covariance(self, snr: float) -> ComplexArray:
        """Return Σ Ĥ·Ĥᴴ over the tiles, where Ĥ is H plus the Wiener-filtered Y − H ⊙ X.

        Filtering only that residual keeps the data's own floor from hiding weak paths.
        """
        # `wiener_weights` without its X*, which the matched product holds already.
        weights = 1 / (self._powers + np.float32(1 / snr))
        gain = float(np.vdot(weights, self._powers))
        weights *= np.float32(self.counts.sum() / gain if gain else 0)
        if self._factors is None:
            estimate = self._matched * weights
        else:
            channel = _product(*self._factors)
            estimate = channel + (self._matched - self._powers * channel) * weights
        return np.asarray(estimate @ estimate.conj().T, complex)

    def fit(self, basis: ComplexArray) -> float:
        """Take the H within a subspace that minimises each tile's |Y − H ⊙ X|²; return the sum."""
        size, rank = basis.shape
        products = (basis.conj()[:, :, None] * basis[:, None, :]).reshape(size, -1)
        gram = (self._powers.T @ products.view(np.float32)).view(np.complex64)
        gram = gram.reshape(-1, rank, rank) + _RIDGE * np.eye(rank, dtype=np.float32)
        projection = (basis.conj().T @ self._matched).T
        shares = solve_each(gram, projection)
        self._factors = basis, shares.T
        explained = (shares.conj() * (projection + _RIDGE * shares)).real.sum(dtype=float)
        unexplained = self.received_energy - float(explained)
        if unexplained > _LEAST_DIFFERENCE * self.received_energy:
            return unexplained
        return energy(self._received - self._sent * _product(*self._factors))


def _product(basis: ComplexArray, shares: ComplexArray) -> ComplexArray:
    """Return their matrix product. For one direction, BLAS takes longer than broadcasting."""
    return np.asarray(basis * shares if len(shares) == 1 else basis @ shares)


def _packed(sent: ComplexArray, received: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return sparse frames with the used elements of each subcarrier moved together.

    Tiles of scattered pilots would each use other places, and so share no subspace.
    """
    is_unused = sent == 0
    counts = (~is_unused).sum(axis=1).max(axis=0)
    if not counts.any():
        return sent, received
    order = is_unused.argsort(axis=1, kind="stable")[:, : counts.max()]
    x, y = (np.take_along_axis(each, order, axis=1)[..., counts > 0] for each in (sent, received))
    return x, y


def cut(sent: ComplexArray, received: ComplexArray) -> list[tuple[ComplexArray, ComplexArray]]:
    """Return pieces of X and Y, each (elements, tiles), without places that no tile uses."""
    if np.count_nonzero(sent[0] != 0) < sent[0].size / 2:
        sent, received = _packed(sent, received)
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
