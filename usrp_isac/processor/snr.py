"""The echo's and the noise's power, from the samples alone.

Cut the resource grid into equal tiles. A path is a complex exponential over the grid, so it looks
the same in every tile but for a factor, and the channel lies in a subspace of few dimensions:
paths of one velocity share one. That subspace is fitted to Y = H ⊙ X + Z, and what remains is
noise. Nothing here needs paths to lie on the map's grid, a flat band, or every element in use.
"""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.arrays import ComplexArray, RealArray, power
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.filters import wiener_weights
from usrp_isac.processor.phase_noise import phase_noise_power

_MAX_TILE = 64
_MAX_ROUNDS = 8
_TILES_AT_ONCE = 2048


@dataclass(frozen=True)
class Powers:
    """Mean powers in a used resource element.

    Attributes:
        echo: All paths together.
        noise: The additive noise, with any interference between symbols or subcarriers.
        phase_noise: The part of the echo that wandering oscillators smear along velocity.
        measurable: False if the echo is too weak to tell from noise; `echo` is then a bound.
    """

    echo: float
    noise: float
    phase_noise: float
    measurable: bool

    @property
    def snr(self) -> float:
        """The linear SNR_in: steady paths over all that they do not explain."""
        return (self.echo - min(self.phase_noise, self.echo / 2)) / (self.noise + self.phase_noise)

    @property
    def additive_snr(self) -> float:
        """The SNR that the Wiener filter needs, since no choice of filter affects phase noise."""
        return self.echo / self.noise


def estimate_powers(sent: ComplexArray, received: ComplexArray) -> Powers:
    """Return the powers in frames X and Y, each of shape (frames, symbols, subcarriers)."""
    echo, noise, measurable = _split(*_tiles(sent, received))
    wander = [phase_noise_power(x, y, noise=noise) for x, y in zip(sent, received, strict=True)]
    # An oscillator wanders in every frame; a beat that mimics it does so only in some.
    return Powers(echo, noise, float(np.median(wander)), measurable)


def _split(sent: ComplexArray, received: ComplexArray) -> tuple[float, float, bool]:
    """Return the echo's and the additive noise's power in tiles, and whether they differ."""
    counts = np.count_nonzero(sent, axis=1)
    elements, sent_energy = int(counts.sum()), float(power(sent).sum(dtype=float))
    level = float(power(received).sum(dtype=float)) / max(elements, 1)
    if level == 0:
        raise CaptureError("its frames hold only zeros; check the receiver and the datatype")
    received = received / math.sqrt(level)
    max_rank = max(1, int(np.median(counts)) // 2)
    least_echo = 1 / math.sqrt(elements)

    channel, residual = np.zeros_like(received), received
    noise, snr = math.inf, 10.0
    for _ in range(_MAX_ROUNDS):
        # Filtering only the residual keeps the data's own floor from hiding weak paths.
        weights = wiener_weights(sent, snr=snr)
        weights *= elements / float((weights * sent).real.sum(dtype=float))
        basis, measurable = _subspace(channel + weights * residual, max_rank)
        channel = _fit(basis, sent, received)
        residual = received - sent * channel

        size, rank = basis.shape
        freedom = int(np.maximum(counts - rank, 0).sum()) - rank * (size - rank)
        previous, noise = noise, float(power(residual).sum(dtype=float)) / max(freedom, 1)
        noise = min(max(noise, 1e-12), 1)
        echo = max((1 - noise) * elements / sent_energy, least_echo * noise)
        snr = echo / noise
        if noise > 0.98 * previous:
            break
    return echo * level, noise * level, measurable and freedom > 0


def _tiles(sent: ComplexArray, received: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return both as (tiles, elements), without tiles or places in a tile that are never used."""
    frames, symbols, subcarriers = sent.shape
    # There must be many more tiles than elements in one, or noise would pass for a subspace.
    size = min(max(math.isqrt(sent.size) // 2, 4), _MAX_TILE)
    tall = symbols // math.ceil(symbols / size)
    wide = min(size // tall, subcarriers)
    rows, columns = symbols // tall, subcarriers // wide

    def cut(grid: ComplexArray) -> ComplexArray:
        blocks = grid[:, : rows * tall, : columns * wide].reshape(frames, rows, tall, columns, wide)
        return blocks.transpose(0, 1, 3, 2, 4).reshape(-1, tall * wide)

    sent, received = cut(sent), cut(received)
    used = sent != 0
    if used.all():
        return sent, received
    keep = np.ix_(used.any(axis=1), used.any(axis=0))
    return sent[keep], (received * used)[keep]


def _subspace(channel: ComplexArray, max_rank: int) -> tuple[ComplexArray, bool]:
    """Return the directions that stand above noise, at least one, and whether any does."""
    tiles, size = channel.shape
    values, vectors = np.linalg.eigh((channel.T @ channel.conj()).astype(complex))
    # The largest eigenvalue of noise lies at the Marchenko-Pastur edge, with a Tracy-Widom spread.
    root = math.sqrt(tiles) + math.sqrt(size)
    spread = root * (tiles**-0.5 + size**-0.5) ** (1 / 3)
    edge = (root**2 + 2 * spread) / max(tiles - size / 3, 1)
    rank = int(np.count_nonzero(values > edge * values[(size - 1) // 2 : size // 2 + 1].mean()))
    return vectors[:, -min(max(rank, 1), max_rank) :].astype(np.complex64), rank > 0


def _fit(basis: ComplexArray, sent: ComplexArray, received: ComplexArray) -> ComplexArray:
    """Return, for each tile, the channel H within the subspace that minimises |Y − H ⊙ X|²."""
    size, rank = basis.shape
    products = (basis.conj()[:, :, None] * basis[:, None, :]).reshape(size, -1)
    # A tile with fewer used elements than directions has no single solution without it.
    ridge: RealArray = 1e-5 * np.eye(rank, dtype=np.float32)
    channel = np.empty_like(received)
    for start in range(0, len(sent), _TILES_AT_ONCE):
        part = slice(start, start + _TILES_AT_ONCE)
        gram = (power(sent[part]) @ products).reshape(-1, rank, rank) + ridge
        projection = (sent[part].conj() * received[part]) @ basis.conj()
        channel[part] = np.linalg.solve(gram, projection[..., None])[..., 0] @ basis.T
    return channel
