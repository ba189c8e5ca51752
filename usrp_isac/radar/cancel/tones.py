"""Narrowband interference: finding steady tones, DC among them, and subtracting them.

A tone at f cycles a sample adds a·S[k]·exp(j2π·f·t[m]) to subcarrier k of symbol m. Here t[m] is
the sample at which the symbol's FFT window begins, and S is the DFT of exp(j2π·f·n) over one
window. A filter multiplies that by random data, which spreads it over the whole map, so tones are
subtracted before the filter.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from usrp_isac.estimation.fourier import steering, to_cells
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.peaks import strongest_tone
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, phasors, power

# Over fewer symbols than this, noise too often looks like one frequency.
LEAST_SYMBOLS = 8
# Only so many of the strongest subcarriers are examined, which bounds the cost of a search.
_MAX_CANDIDATES = 16
# A subcarrier holds a tone if one frequency has more of its power than noise could give it. In a
# short frame that share would be near 1 or above it, so this much is always enough.
_SURE_TONAL_SHARE = 0.55
# A subcarrier carries a fixed pilot if one frequency has this share of the power that was sent.
_PILOT_TONAL_SHARE = 0.5
# With this oversampling of the periodogram, a tone between two bins loses at most 0.23 dB.
_OVERSAMPLING = 4
# A tone with less than this share of the noise's power costs about 0.04 dB, and is left alone.
_NOTABLE_SHARE = 0.01
# In a frame of more symbols than this, a tone's complex amplitude is fitted as a parabola in time,
# which follows drift and phase noise. A shorter frame has too few symbols to spare for that.
_MAX_STEADY_SYMBOLS = 24
_ENVELOPE_DEGREE = 2
# Frequencies that put less than this share of a tone's energy into the band are penalised, or one
# far outside the band would fit any noise at its edge.
_MIN_SHARE_IN_BAND = 1e-6


def find_tone(block: FrameBlock, rest: ComplexArray, levels: RealArray) -> float | None:
    """Return the frequency of the strongest tone, in cycles a sample, or None if none matters.

    A tone shows as a subcarrier that is stronger than noise could make it, and whose phase advances
    evenly from symbol to symbol. That advance gives the frequency up to a multiple of the symbol
    rate, and the tone's leakage into the other subcarriers settles the multiple.

    Args:
        block: Some frames of one receive channel.
        rest: Y − H ⊙ X for their static channel H, shape (frames, symbols, subcarriers).
        levels: The mean power of `rest` on each subcarrier, zero where nothing was sent.
    """
    symbols = rest.shape[1]
    if symbols < LEAST_SYMBOLS or not levels.any():
        return None
    waveform = block.timing.waveform
    if waveform.phase_compensation:
        # The receiver has turned each symbol back, and a tone with it.
        rest = rest * waveform.symbol_phases
    noise = float(np.median(levels[levels > 0]))
    subcarriers = _tonal_subcarriers(block, rest, levels, noise)
    if not len(subcarriers):
        return None

    strongest = subcarriers[-1]
    to_even = _even_spacing_phases(waveform, subcarriers)[:, -1]
    cells, _ = strongest_tone(rest[..., strongest] * to_even)
    spectra = (steering(cells, symbols) * to_even) @ rest / symbols
    frequency, energy = _resolve_frequency(block, spectra, cycles_per_symbol=-cells / symbols)
    noise_energy = noise * np.count_nonzero(levels)
    return frequency if energy > _NOTABLE_SHARE * noise_energy else None


def subtract_tones(block: FrameBlock, frequencies: Sequence[float]) -> FrameBlock:
    """Return frames without some tones, whose amplitudes are fitted in each frame and channel.

    A frame is modelled as Y[m, k] = H[k]·X[m, k] + Σᵢ cᵢ·Tᵢ[m]·Sᵢ[k]. Each term i is a tone's
    spectrum S, times its phase in each symbol and one polynomial of its envelope, T. The
    coefficients c are fitted by least squares on the used elements. The static channel H is fitted
    with them, so that a strong leak does not pull them, but only the tones are subtracted.

    Args:
        block: The frames. Their channels must share one `correction`.
        frequencies: The tones, in cycles a sample.
    """
    waveform = block.timing.waveform
    tone_count = len(frequencies)
    cycles = np.array(frequencies)[:, None]
    spectra = _tone_spectra(cycles, block)
    spectrum_products = (spectra.conj()[:, None] * spectra).reshape(tone_count**2, -1)
    in_time = _tone_series(cycles, waveform)
    tone_of_term = np.repeat(np.arange(tone_count), len(in_time) // tone_count)
    in_band = spectra[tone_of_term]

    received = block.received.copy()
    for sent, channels in zip(block.sent, received, strict=True):
        used = (sent != 0).astype(np.complex64)
        sent_energy = np.maximum(power(sent).sum(axis=0), 1e-20)

        # The terms' Gram matrix over the used elements, which may differ from symbol to symbol.
        band_overlaps = (spectrum_products @ used.T).reshape(tone_count, tone_count, -1)
        band_overlaps = band_overlaps[np.ix_(tone_of_term, tone_of_term)]
        gram = (in_time.conj()[:, None] * in_time * band_overlaps).sum(axis=2)
        # Eliminating H takes away the part of each term that lies along X (a Schur complement).
        along_sent = in_band * (in_time @ sent.conj())
        gram = gram - (along_sent.conj() / sent_energy) @ along_sent.T

        for grid in channels:
            static_channel = (grid * sent.conj()).sum(axis=0) / sent_energy
            rest = (grid - sent * static_channel) * used
            projections = (in_band.conj() * (in_time.conj() @ rest)).sum(axis=1)
            coefficients = np.linalg.lstsq(gram, projections, rcond=1e-6)[0]
            grid -= in_time.T * coefficients @ in_band
    return block.with_received(received)


def _tone_spectra(cycles: RealArray, block: FrameBlock) -> ComplexArray:
    """Return the corrected DFT of a unit tone at each frequency, shape (tones, subcarriers)."""
    waveform = block.timing.waveform
    samples = np.exp(2j * np.pi * cycles * np.arange(waveform.fft_size))
    spectra = scipy.fft.fft(samples, norm="ortho")[:, waveform.band]
    return np.asarray(spectra * block.band_weights, np.complex64)


def _tone_series(cycles: RealArray, waveform: Waveform) -> ComplexArray:
    """Return each tone's phase over the symbols, times each Legendre polynomial of its envelope.

    The frequencies have the shape (tones, 1), and the result (tones · polynomials, symbols).
    """
    degree = _ENVELOPE_DEGREE if waveform.symbols > _MAX_STEADY_SYMBOLS else 0
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, waveform.symbols), degree).T
    phases = np.exp(2j * np.pi * cycles * waveform.body_starts) * waveform.symbol_phases.conj().T
    series = phases[:, None] * envelopes
    return np.asarray(series.reshape(-1, waveform.symbols), np.complex64)


def _tonal_subcarriers(
    block: FrameBlock, rest: ComplexArray, levels: RealArray, noise: float
) -> IntArray:
    """Return the subcarriers that stand out of the noise and hold one frequency, weakest first."""
    frames, symbols, subcarriers = rest.shape
    candidates = np.argsort(levels)[-_MAX_CANDIDATES:]
    is_strong = levels[candidates] > noise * noise_ceiling(frames * symbols, subcarriers)
    candidates = candidates[is_strong]
    if not len(candidates):
        return candidates

    chance_share = noise_ceiling(1, symbols * subcarriers) / symbols
    series = rest[..., candidates] * _even_spacing_phases(block.timing.waveform, candidates)
    is_tonal = _tonal_share(series) > min(chance_share, _SURE_TONAL_SHARE)
    # A mover's echo of a pilot that never changes has one frequency too, but is no interference.
    carries_data = _tonal_share(block.sent[..., candidates]) < _PILOT_TONAL_SHARE
    return np.asarray(candidates[is_tonal & carries_data])


def _even_spacing_phases(waveform: Waveform, subcarriers: IntArray) -> ComplexArray:
    """Return the factors that give a tone near each subcarrier the phases of evenly spaced symbols.

    With a list of prefixes, as in LTE and 5G NR, symbol m begins d[m] samples away from an even
    grid. That turns a tone on subcarrier k by k·d[m]/N cycles, and would split it into several
    frequencies. The factors undo the turn. Their shape is (symbols, subcarriers).
    """
    mean_length = waveform.fft_size + np.mean(waveform.prefix_pattern)
    starts = waveform.body_starts - waveform.body_starts[0]
    offsets = starts - mean_length * np.arange(waveform.symbols)
    return phasors(-np.outer(offsets, waveform.band[subcarriers]) / waveform.fft_size)


def _tonal_share(values: ComplexArray) -> RealArray:
    """Return the share of each subcarrier's power that its strongest frequency holds.

    It is the peak of the periodogram over the symbols, summed over the frames, divided by the
    total: 1 for a pure tone. The values have the shape (frames, symbols, subcarriers).
    """
    symbols = values.shape[1]
    periodogram = power(to_cells(values, _OVERSAMPLING * symbols, axis=1)).sum(axis=0)
    total = np.maximum(symbols * periodogram.mean(axis=0), 1e-30)
    return np.asarray(periodogram.max(axis=0) / total)


def _resolve_frequency(
    block: FrameBlock, spectra: ComplexArray, *, cycles_per_symbol: float
) -> tuple[float, float]:
    """Return a tone's frequency in cycles a sample, and its energy in the band in one symbol.

    A phase that advances by φ cycles every L samples leaves the candidates f = (φ + i) / L, for
    whole i. The least-squares choice maximises |S(f)ᴴ·y|² / ‖S(f)‖², where y is the measured
    spectrum and S(f) is a tone's DFT on the used subcarriers. One FFT of length L gives the
    numerator for all candidates, and another the denominator. The frequency may lie outside the
    band, into which the tone then only leaks.

    Args:
        block: The frames.
        spectra: The tone's spectrum y in each frame, shape (frames, subcarriers).
        cycles_per_symbol: The mean advance of its phase from one symbol to the next.
    """
    waveform = block.timing.waveform
    size = waveform.fft_size
    # With a list of prefixes, the advance repeats only from one round of the list to the next.
    prefixes = waveform.prefix_pattern
    period = sum(prefixes) + len(prefixes) * size
    cycles_per_period = cycles_per_symbol * len(prefixes)
    lags = np.arange(size, dtype=float)
    to_first_candidate = np.exp(-2j * np.pi * cycles_per_period * lags / period)

    def at_candidates(in_band: ComplexArray, lag_weights: RealArray | float) -> ComplexArray:
        bins = np.zeros((*in_band.shape[:-1], size), complex)
        bins[..., waveform.band] = in_band
        return np.asarray(scipy.fft.fft(to_cells(bins) * to_first_candidate * lag_weights, period))

    correlations = at_candidates(spectra * np.conj(block.band_weights), 1.0)
    # ‖S(f)‖² is the band's power gain, smoothed by the Fejér kernel. The kernel's lag window is a
    # triangle, whose negative lags are counted by doubling the positive ones.
    band_gain = block.sent.any(axis=(0, 1)) * np.abs(block.band_weights) ** 2
    triangle = np.where(lags > 0, 2 * (size - lags), size)
    norms = np.maximum(at_candidates(band_gain, triangle).real, _MIN_SHARE_IN_BAND * size**2)

    energies = power(correlations).mean(axis=0) / norms
    best = int(energies.argmax())
    frequency = (cycles_per_period + best) / period
    return (frequency + 0.5) % 1 - 0.5, float(energies[best])
