"""The powers of the echo and of the noise, estimated from the sent and received symbols alone.

The method is a signal-subspace estimate. The resource grid is cut into equal tiles. A path is a
complex exponential over the grid, so it looks the same in every tile but for a factor. The channel
H therefore lies in a subspace of few dimensions, which the leading eigenvectors of the tiles'
covariance span. That subspace is fitted to Y = H ⊙ X + Z, and what remains is noise. The paths
need not lie on the map's grid, the band need not be flat, and elements may be unused.
"""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.estimation.phase_noise import phase_noise_power
from usrp_isac.estimation.subspace import Tiles, cut_into_tiles
from usrp_isac.support.arrays import ComplexArray

# Each round removes the paths found so far, and so uncovers weaker ones.
_MAX_ROUNDS = 8
# The linear SNR of the first round's Wiener filter, which lies between matched and reciprocal.
_FIRST_SNR = 4.0
# Another round is spared if a path that this one could miss would change the SNR by under 0.01 dB.
_NEGLIGIBLE_SHARE = 0.0023
# The rounds have converged once one leaves this share of the noise that the last one left.
_CONVERGED_RATIO = 0.98
# Single precision cannot show noise more than 120 dB under the received power.
_MIN_NOISE_SHARE = 1e-12
# Noise alone passes the largest eigenvalue's limit by this many Tracy-Widom scales very rarely.
_TRACY_WIDOM_SCALES = 2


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
        """The linear input SNR, (echo − phase noise) / (noise + phase noise).

        At least half of the echo is counted as steady.
        """
        steady = self.echo - min(self.phase_noise, self.echo / 2)
        return steady / (self.noise + self.phase_noise)

    @property
    def additive_snr(self) -> float:
        """The linear SNR echo / noise. The Wiener filter needs this, as it leaves phase noise."""
        return self.echo / self.noise


def estimate_powers(sent: ComplexArray, received: ComplexArray) -> Powers:
    """Return the powers of the echo H ⊙ X and of the noise Z in Y = H ⊙ X + Z.

    Args:
        sent: X at unit mean power, shape (frames, symbols, subcarriers); zero where unused.
        received: Y, in the same shape.

    Raises:
        CaptureError: If Y holds only zeros.
    """
    batches = [Tiles(x, y) for x, y in cut_into_tiles(sent, received)]
    echo, noise, measurable = _echo_and_noise(batches)
    return Powers(echo, noise, _median_phase_noise(sent, received, noise), measurable)


def _median_phase_noise(sent: ComplexArray, received: ComplexArray, noise: float) -> float:
    """Return the median of the frames' phase noise.

    An oscillator wanders in every frame, and a beat of two paths mimics that only in some.
    """
    powers = np.zeros(len(sent))
    for frame in range(len(sent)):
        if 2 * np.count_nonzero(powers[:frame] == 0) > len(sent):
            break  # The median is zero, whatever the other frames hold.
        powers[frame] = phase_noise_power(sent[frame], received[frame], noise=noise)
    return float(np.median(powers))


def _echo_and_noise(batches: list[Tiles]) -> tuple[float, float, bool]:
    """Return the powers of the echo and of the additive noise, and whether the echo stands out.

    The noise is the residual's energy divided by its degrees of freedom. The echo is the rest of
    the received power.
    """
    received_energy = sum(batch.received_energy for batch in batches)
    if received_energy == 0:
        raise CaptureError("its frames hold only zeros; check the receiver and the datatype")
    sent_energy = sum(batch.sent_energy for batch in batches)
    counts = np.concatenate([batch.counts[batch.counts > 0] for batch in batches])
    tiles = len(counts)
    elements = int(counts.sum())
    received_power = received_energy / elements
    # Half of a usual tile's elements are left to measure the noise.
    max_rank = max(1, int(np.median(counts)) // 2)
    # The noise's own measured power is uncertain by this share, so no weaker echo can be told.
    min_snr = 1 / math.sqrt(elements)

    noise = math.inf
    snr = _FIRST_SNR
    for _ in range(_MAX_ROUNDS):
        covariance = np.asarray(sum(batch.covariance(snr) for batch in batches))
        basis, noise_eigenvalue, measurable = _signal_subspace(covariance, tiles, max_rank)
        residual_energy = sum(batch.fit(basis) for batch in batches)

        # Each tile spends `rank` values on its coefficients, and all share the subspace's own.
        size, rank = basis.shape
        freedom = int(np.maximum(counts - rank, 0).sum()) - rank * (size - rank)
        previous_noise = noise
        noise = residual_energy / max(freedom, 1)
        noise = min(max(noise, _MIN_NOISE_SHARE * received_power), received_power)
        echo = max((received_power - noise) * elements / sent_energy, min_snr * noise)
        snr = echo / noise

        # A path of up to this power has no eigenvalue that stands out of the noise's.
        hidden_power = noise_eigenvalue * math.sqrt(size / tiles) / elements
        is_complete = hidden_power < _NEGLIGIBLE_SHARE * min(echo, noise)
        if is_complete or noise > _CONVERGED_RATIO * previous_noise:
            break
    return echo, noise, measurable and freedom > 0


def _signal_subspace(
    covariance: ComplexArray, tiles: int, max_rank: int
) -> tuple[ComplexArray, float, bool]:
    """Return the eigenvectors whose eigenvalues stand out of the noise's.

    For n tiles of p elements of unit noise, the largest eigenvalue lies at the Marchenko-Pastur
    edge (√n + √p)², with a Tracy-Widom spread. The median eigenvalue is about n − p/3.

    Args:
        covariance: The sum over the tiles, shape (p, p).
        tiles: Their number n.
        max_rank: The most eigenvectors to return.

    Returns:
        The eigenvectors, shape (p, rank), of which there is at least one; the median eigenvalue;
        and whether any eigenvalue stands out.
    """
    size = len(covariance)
    values, vectors = np.linalg.eigh(covariance)
    median = float(values[(size - 1) // 2 : size // 2 + 1].mean())
    root = math.sqrt(tiles) + math.sqrt(size)
    scale = root * (tiles**-0.5 + size**-0.5) ** (1 / 3)
    edge_over_median = (root**2 + _TRACY_WIDOM_SCALES * scale) / max(tiles - size / 3, 1)
    outstanding = int(np.count_nonzero(values > edge_over_median * median))
    rank = min(max(outstanding, 1), max_rank)
    return vectors[:, -rank:].astype(np.complex64), median, outstanding > 0
