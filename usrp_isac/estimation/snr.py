"""The echo's and the noise's power, from the samples alone.

Cut the resource grid into equal tiles. A path is a complex exponential over the grid, so it looks
the same in every tile but for a factor, and the channel lies in a subspace of few dimensions:
paths of one velocity share one. That subspace is fitted to Y = H ⊙ X + Z, and what remains is
noise. Nothing here needs paths to lie on the map's grid, a flat band, or every element in use.
"""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.estimation.phase_noise import phase_noise_power
from usrp_isac.estimation.subspace import Tiles, cut
from usrp_isac.support.arrays import ComplexArray

_MAX_ROUNDS = 8
_FIRST_GUESS = 4.0
# Another round is spared if a path that this one could miss would change the SNR by under 0.01 dB.
_NEGLIGIBLE = 0.0023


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
    echo, noise, measurable = _split([Tiles(x, y) for x, y in cut(sent, received)])
    # An oscillator wanders in every frame; a beat that mimics it does so only in some.
    wander = np.zeros(len(sent))
    for frame, (x, y) in enumerate(zip(sent, received, strict=True)):
        if 2 * np.count_nonzero(wander[:frame] == 0) > len(sent):
            break  # The median is zero, whatever the other frames hold.
        wander[frame] = phase_noise_power(x, y, noise=noise)
    return Powers(echo, noise, float(np.median(wander)), measurable)


def _split(pieces: list[Tiles]) -> tuple[float, float, bool]:
    """Return the echo's and the additive noise's power in tiles, and whether they differ."""
    received_energy = sum(piece.received_energy for piece in pieces)
    if received_energy == 0:
        raise CaptureError("its frames hold only zeros; check the receiver and the datatype")
    counts = np.concatenate([piece.counts[piece.counts > 0] for piece in pieces])
    elements, sent_energy = int(counts.sum()), sum(piece.sent_energy for piece in pieces)
    level = received_energy / elements
    max_rank = max(1, int(np.median(counts)) // 2)
    least_echo = 1 / math.sqrt(elements)

    noise, snr = math.inf, _FIRST_GUESS
    for _ in range(_MAX_ROUNDS):
        covariance = np.asarray(sum(piece.covariance(snr) for piece in pieces))
        basis, floor, measurable = _subspace(covariance, len(counts), max_rank)
        unexplained = sum(piece.fit(basis) for piece in pieces)

        size, rank = basis.shape
        freedom = int(np.maximum(counts - rank, 0).sum()) - rank * (size - rank)
        previous, noise = noise, min(max(unexplained / max(freedom, 1), 1e-12 * level), level)
        echo = max((level - noise) * elements / sent_energy, least_echo * noise)
        snr = echo / noise
        hidden = floor * math.sqrt(size / len(counts)) / elements
        if hidden < _NEGLIGIBLE * min(echo, noise) or noise > 0.98 * previous:
            break
    return echo, noise, measurable and freedom > 0


def _subspace(
    covariance: ComplexArray, tiles: int, max_rank: int
) -> tuple[ComplexArray, float, bool]:
    """Return the directions above noise (at least one), the noise's level, and whether any is."""
    size = len(covariance)
    values, vectors = np.linalg.eigh(covariance)
    floor = float(values[(size - 1) // 2 : size // 2 + 1].mean())
    # The largest eigenvalue of noise lies at the Marchenko-Pastur edge, with a Tracy-Widom spread.
    root = math.sqrt(tiles) + math.sqrt(size)
    spread = root * (tiles**-0.5 + size**-0.5) ** (1 / 3)
    edge = (root**2 + 2 * spread) / max(tiles - size / 3, 1)
    rank = int(np.count_nonzero(values > edge * floor))
    return vectors[:, -min(max(rank, 1), max_rank) :].astype(np.complex64), floor, rank > 0
