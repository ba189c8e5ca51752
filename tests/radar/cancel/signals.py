"""Channels and frames for the cancellers' tests, made from the physics alone."""

import numpy as np

from tests import physics
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.timing import Timing


def response(paths, size):
    """The frequency response of static paths (amplitude, delay in cells), about the centre."""
    frequencies = np.arange(size) / size - 0.5
    return sum(gain * np.exp(-2j * np.pi * delay * frequencies) for gain, delay in paths)


def demodulate(samples, waveform, symbols):
    """The unitary DFT of each symbol's body, shape (symbols, subcarriers)."""
    _, bodies = physics.symbol_edges(waveform, symbols)
    windows = samples[bodies[:, None] + np.arange(waveform.fft_size)]
    grids = np.fft.fft(windows, norm="ortho")[:, physics.subcarrier_indices(waveform)]
    if waveform.phase_compensation:
        grids *= np.exp(2j * np.pi * waveform.carrier_hz / waveform.sample_rate_hz * bodies)[
            :, None
        ]
    return grids


def block_of(received, sent, waveform, correction=1.0):
    """Back-to-back frames of X, (frames × symbols, subcarriers), and of one Y or one a channel."""
    sent = sent.reshape(-1, *waveform.grid_shape).astype("c8")
    received = np.reshape(received, (-1, *sent.shape)).swapaxes(0, 1).astype("c8", order="C")
    timing = Timing(waveform, np.arange(len(sent)) * waveform.frame_duration_s)
    return FrameBlock(received, Symbols(sent), timing, correction)


def mean_power(values):
    return np.mean(abs(values) ** 2)
