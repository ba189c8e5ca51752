"""Steady tones in the band, DC among them: finding them, and subtracting them.

A tone at f cycles a sample adds s[k]·exp(j2π·f·L·m) to symbol m, where L is a symbol's length and s
the DFT of the tone. Division by X would spread it over the whole map, so it goes before the filter.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.tones import steering, strongest_tone, to_cells
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.support.arrays import ComplexArray, RealArray, power

LEAST_SYMBOLS, _SUSPECTS = 8, 16
# A tone with less than this share of the noise's power costs under 0.04 dB, and is left alone.
_NOTABLE = 0.01


def find_tone(block: FrameBlock, rest: ComplexArray, levels: RealArray) -> float | None:
    """Return the frequency of the clearest tone, in cycles a sample, if one raises the floor.

    Args:
        block: Some frames.
        rest: What their static channel leaves of them.
        levels: Its mean power on each subcarrier.
    """
    (frames, symbols, _), waveform = rest.shape, block.timing.waveform
    rest = rest * waveform.symbol_phases if waveform.phase_compensation else rest
    usual = float(np.median(levels[levels > 0])) if levels.any() else 0.0
    suspects = np.argsort(levels)[-_SUSPECTS:]
    suspects = suspects[levels[suspects] > usual * noise_ceiling(frames * symbols, len(levels))]
    if symbols < LEAST_SYMBOLS or not len(suspects):
        return None
    # A moving target's echo of a pilot that never changes is no tone.
    steady = _steadiness(rest[..., suspects]) * (_steadiness(block.sent[..., suspects]) < 0.5)
    suspects = suspects[steady > min(noise_ceiling(1, rest[0].size) / symbols, 0.55)]
    if not len(suspects):
        return None
    cells = strongest_tone(rest[..., suspects[-1]])[0]
    frequency, energy = _unalias(block, steering(cells, symbols) @ rest / symbols, -cells / symbols)
    return frequency if energy > _NOTABLE * usual * np.count_nonzero(levels) else None


def subtract_tones(block: FrameBlock, frequencies: Sequence[float]) -> FrameBlock:
    """Return frames without tones, each with a level and a phase that may bend within a frame.

    The static channel is fitted together with them, so that a strong leak does not pull the fit.
    """
    waveform, count = block.timing.waveform, len(frequencies)
    cycles, order = np.array(frequencies)[:, None], np.arange(waveform.symbols)
    spectra = scipy.fft.fft(
        np.exp(2j * np.pi * cycles * np.arange(waveform.fft_size)), norm="ortho"
    )
    bends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(order)), 2 * (len(order) > 24))
    turns = np.exp(2j * np.pi * cycles * waveform.body_starts) * waveform.symbol_phases.conj().T
    in_time = (turns[:, None] * bends.T).reshape(-1, len(order)).astype(np.complex64)
    shapes = (spectra[:, waveform.band] * block.correction).astype(np.complex64)
    tone = np.arange(len(in_time)) // bends.shape[1]
    in_band, pairs = shapes[tone], (shapes.conj()[:, None] * shapes).reshape(count**2, -1)

    received = block.received.copy()
    for x, channels in zip(block.sent, received, strict=True):
        used, energies = (x != 0).astype(np.complex64), np.maximum(power(x).sum(axis=0), 1e-20)
        overlaps = (pairs @ used.T).reshape(count, count, -1)[np.ix_(tone, tone)]
        shared = in_band * (in_time @ x.conj())
        gram = (in_time.conj()[:, None] * in_time * overlaps).sum(axis=2)
        gram = gram - (shared.conj() / energies) @ shared.T
        for y in channels:
            rest = (y - x * ((y * x.conj()).sum(axis=0) / energies)) * used
            found = (in_band.conj() * (in_time.conj() @ rest)).sum(axis=1)
            y -= in_time.T * np.linalg.lstsq(gram, found, rcond=1e-6)[0] @ in_band
    return block.with_received(received)


def _steadiness(columns: ComplexArray) -> RealArray:
    """Return the share of each subcarrier's power that one frequency holds over the symbols."""
    symbols = columns.shape[1]
    spectra = power(to_cells(columns, 4 * symbols, axis=1)).sum(axis=0)
    return np.asarray(spectra.max(axis=0) / np.maximum(symbols * spectra.mean(axis=0), 1e-30))


def _unalias(block: FrameBlock, shapes: ComplexArray, turns: float) -> tuple[float, float]:
    """Return the frequency whose DFT fits `shapes` best, and the energy that it has in a symbol.

    The turns from symbol to symbol fix it only up to multiples of the symbol rate. The frequency
    may lie outside the band, into which it then leaks.
    """
    waveform = block.timing.waveform
    size, pattern, times = waveform.fft_size, waveform.prefix_pattern, np.arange(waveform.fft_size)
    # With a list of prefixes, the turns repeat only from one round of the list to the next.
    length, turns = sum(pattern) + len(pattern) * size, turns * len(pattern)
    bins = np.zeros((len(shapes) + 1, size), complex)
    bins[:-1, waveform.band] = shapes * np.conj(block.correction)
    bins[-1, waveform.band] = block.sent.any(axis=(0, 1)) * np.abs(block.correction) ** 2
    series = to_cells(bins) * np.exp(-2j * np.pi * turns * times / length)
    series[-1] *= (size - times) * np.where(times, 2, 1)
    sums = scipy.fft.fft(series, length)
    fits = power(sums[:-1]).mean(axis=0) / np.maximum(sums[-1].real, 1e-6 * size**2)
    best = int(fits.argmax())
    return ((turns + best) / length + 0.5) % 1 - 0.5, float(fits[best])
