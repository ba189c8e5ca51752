"""The paper's model Y = H ⊙ X + Z, drawn at random and put through the processor's own filters."""

import math
from collections.abc import Iterator

import numpy as np

from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import ComplexArray, RealArray, power


def plain_waveform(subcarriers: int, symbols: int) -> Waveform:
    """Return the paper's band, cut into a grid of this size."""
    return Waveform(
        fft_size=subcarriers,
        subcarriers=subcarriers,
        cyclic_prefix=subcarriers // 4,
        symbols=symbols,
    )


def point_target(waveform: Waveform, *, range_cells: float = 0) -> ComplexArray:
    """Return the channel H of a still target of unit power, shape (symbols, subcarriers)."""
    turns = range_cells * np.arange(waveform.subcarriers) / waveform.subcarriers
    return np.broadcast_to(np.exp(-2j * np.pi * turns).astype(np.complex64), waveform.grid_shape)


def channel_estimates(
    codebook: Codebook,
    channel: ComplexArray,
    *,
    filter_name: str,
    snr: float,
    trials: int,
    rng: np.random.Generator,
) -> Iterator[ComplexArray]:
    """Yield Y ⊙ G for fresh symbols and noise. The channel must have unit mean power."""
    points = codebook.points.astype(np.complex64)
    probabilities = codebook.probabilities / codebook.probabilities.sum()
    for _ in range(trials):
        sent = rng.choice(points, channel.shape, p=probabilities)
        noise = rng.standard_normal(2 * channel.size, np.float32).view(np.complex64)
        received = channel * sent + noise.reshape(channel.shape) / math.sqrt(2 * snr)
        yield Symbols(sent).channel_estimate(received, filter_name, snr)


def mean_map(transform: RangeDoppler, estimates: Iterator[ComplexArray]) -> RealArray:
    """Return the mean of the estimates' power maps."""
    total, count = np.zeros(1), 0
    for estimate in estimates:
        total, count = total + power(transform(estimate)), count + 1
    return np.asarray(total / count)


def cell_at(transform: RangeDoppler, *, range_cells: int) -> tuple[int, int]:
    """Return the row and the column of a still target in the transform's maps."""
    return -int(transform.velocity_cells[0]), range_cells - int(transform.range_cells[0])
