"""The timing, carrier frequency offset (CFO) and sample clock offset (SCO) between two radios.

A path that arrives τ samples late, from a sender whose carrier is higher by ν cycles a sample and
whose sample clock is faster by the ratio ε, turns subcarrier k at sample t by

    exp(j2π (ν t + k (ε t − τ) / fft_size)).

`estimate_offsets` fits that to known symbols, and `demodulate_corrected` takes it out. Offsets
add, so the two can be used in turn. A path's Doppler shift cannot be told from a CFO.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, energy, phasors, power

MAX_PPM = 50.0
"""How far apart two radios' crystals are taken to be at most."""

_NEWTON_STEPS, _FINE = 8, 32
_CONVERGED_CYCLES = 3e-4
# Interference between subcarriers that is not worth removing, as a share of the noise.
_HARMLESS = 0.02
# A mean of this many times chance's power is the receiver's DC offset.
_NOTABLE_DC = 20


@dataclass(frozen=True)
class Offsets:
    """How a frame arrives. Carrier and clock are positive when the sender is the faster.

    Attributes:
        delay_samples: The receiver's sample at which the frame begins.
        carrier_offset_hz: The CFO.
        clock_offset_ppm: The SCO.
    """

    delay_samples: float = 0.0
    carrier_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0

    def __add__(self, other: "Offsets") -> "Offsets":
        return Offsets(
            self.delay_samples + other.delay_samples,
            self.carrier_offset_hz + other.carrier_offset_hz,
            self.clock_offset_ppm + other.clock_offset_ppm,
        )

    @property
    def clock_ratio(self) -> float:
        """The sender's samples in one of the receiver's."""
        return 1 + self.clock_offset_ppm * 1e-6


def estimate_offsets(
    received: ComplexArray,
    sent: ComplexArray,
    waveform: Waveform,
    *,
    max_delay_samples: float = math.inf,
    max_clock_ppm: float = MAX_PPM,
    max_carrier_hz: float = math.inf,
) -> Offsets:
    """Return the offsets of the strongest path, by maximum likelihood.

    The CFO must be within half the symbol rate. Near that, subcarriers interfere, so demodulate
    again with the result and estimate what is left.

    Args:
        received: Demodulated symbols, shape (symbols, subcarriers); two symbols or more.
        sent: What is known of those sent, in the same shape; zero where unknown.
        waveform: The numerology.
        max_delay_samples: How far either way to look for the path.
        max_clock_ppm: How far either way to look for the SCO; 0 only refines it.
        max_carrier_hz: How far either way to look for the CFO; sparse symbols give it images.
    """
    matched = received * sent.conj()
    times = _symbol_times(len(received), waveform)
    limits = max_delay_samples, max_carrier_hz / waveform.sample_rate_hz, max_clock_ppm * 1e-6
    start = _search(matched, times, waveform, limits)

    symbol, subcarrier = np.divmod(np.flatnonzero(sent != 0), waveform.subcarriers)
    t, f = times[symbol], waveform.band[subcarrier] / waveform.fft_size
    weights = power(sent[symbol, subcarrier]).astype(float)
    delay, cycles, clock = _refine(
        matched[symbol, subcarrier], weights / weights.sum(), np.array([-f, t, f * t]), start
    )
    return Offsets(float(delay), float(cycles * waveform.sample_rate_hz), float(clock * 1e6))


def demodulate_corrected(
    samples: ComplexArray,
    waveform: Waveform,
    offsets: Offsets,
    *,
    advance: int = 0,
    snr: float = 1e6,
) -> ComplexArray:
    """Return one frame's symbols, shape (symbols, subcarriers), with the offsets taken out.

    Each symbol's window follows the sender's clock, and a phase ramp makes up the fraction of a
    sample. So nothing is interpolated, and a band that fills the sample rate is no harder.

    Args:
        samples: Samples that hold the frame; any beyond their ends count as zero.
        waveform: The numerology.
        offsets: The frame's, with the delay counted from the first of the samples.
        advance: How far into the prefix to begin each window, to leave room for earlier paths.
        snr: The linear SNR on each element; what lies far under the noise is left uncorrected.
    """
    size, ratio = waveform.fft_size, offsets.clock_ratio
    bodies = waveform.body_starts
    starts = np.rint(offsets.delay_samples + (bodies - advance) / ratio).astype(int)
    before, after = max(-starts[0], 0), max(starts[-1] + size - len(samples), 0)
    padded = np.pad(samples, (before, after)) if before or after else samples
    windows = np.lib.stride_tricks.sliding_window_view(padded, size)[starts + before]

    cycles = offsets.carrier_offset_hz / waveform.sample_rate_hz
    elapsed, middle = starts - offsets.delay_samples, (size - 1) / 2
    windows *= phasors(-cycles * np.arange(size))
    windows *= phasors(-cycles * elapsed)[:, None]
    spectra = scipy.fft.fft(windows, norm="ortho", overwrite_x=True)
    if (math.pi * (ratio - 1) * np.abs(waveform.band).max()) ** 2 / 9 * snr > _HARMLESS:
        # The clock also slips within a symbol. To first order, that adds ε t times the derivative.
        slope = scipy.fft.ifft(spectra * (2j * np.pi * scipy.fft.fftfreq(size)).astype("c8"))
        slope *= ((ratio - 1) * (np.arange(size) - middle)).astype(np.float32)
        spectra -= scipy.fft.fft(slope, overwrite_x=True)
    grid = spectra.take(waveform.band, axis=1)
    grid *= _ramps(bodies + middle - (elapsed + middle) * ratio, waveform)
    if waveform.phase_compensation:
        grid *= waveform.symbol_phases.conj()
    return np.asarray(grid)


def without_dc(samples: ComplexArray) -> ComplexArray:
    """Return samples less the receiver's DC offset, which removing a CFO would move into the band.

    A mean that the signal itself explains is left in.
    """
    total = samples.sum()
    is_notable = abs(complex(total)) ** 2 > _NOTABLE_DC * energy(samples)
    return samples - total / np.float32(len(samples)) if is_notable else samples


def derotate(received: ComplexArray, waveform: Waveform, offsets: Offsets) -> ComplexArray:
    """Return symbols without offsets so small that they turn phases, and cause no interference."""
    times = _symbol_times(len(received), waveform)
    late = offsets.delay_samples - (offsets.clock_ratio - 1) * times
    turned = received * _ramps(late, waveform)
    turned *= phasors(-offsets.carrier_offset_hz / waveform.sample_rate_hz * times)[:, None]
    return np.asarray(turned)


def _symbol_times(symbols: int, waveform: Waveform) -> RealArray:
    """Return the middle of each symbol's body, in samples."""
    return waveform.body_starts[:symbols] + waveform.fft_size / 2


def _ramps(delays: RealArray, waveform: Waveform) -> ComplexArray:
    """Return what takes back each symbol's delay in samples, shape (symbols, subcarriers)."""
    # As the product of a coarse and a fine ramp, it needs few sines.
    steps, cycles = np.arange(_FINE), delays[:, None, None] / waveform.fft_size
    ramps = phasors(cycles * waveform.band[::_FINE, None]) * phasors(cycles * steps)
    return np.asarray(ramps.reshape(len(delays), -1)[:, : waveform.subcarriers])


def _search(
    matched: ComplexArray, times: RealArray, waveform: Waveform, limits: tuple[float, float, float]
) -> RealArray:
    """Return (τ, ν, ε) to half a cell, by following each drift through the delay profiles."""
    max_delay, max_cycles, max_clock = limits
    size = scipy.fft.next_fast_len(2 * waveform.subcarriers)
    step, centre = waveform.fft_size / size, float(waveform.band.mean())
    profiles = scipy.fft.ifft(matched, size)
    reach = math.ceil(min(max_delay / step, size / 2))
    lags = np.arange(-reach, reach + 1)
    drifts = math.floor(max_clock * times[-1] / step)
    symbols, tones = np.arange(len(times)), scipy.fft.next_fast_len(2 * len(times))
    shifts = scipy.fft.fftfreq(tones, waveform.frame_samples / waveform.symbols)

    best, found = -1.0, np.zeros(3)
    for clock in np.arange(-drifts, drifts + 1) * step / times[-1]:
        track = lags[:, None] - np.rint(clock * times / step).astype(int)
        # Measured from the middle of the band, a path's phase does not depend on the lag.
        series = profiles[symbols, track % size] * phasors(
            (waveform.band[0] - centre) * track / size - centre * clock * times / waveform.fft_size
        )
        levels = power(scipy.fft.fft(series, tones)) * (np.abs(shifts) <= max_cycles)
        lag, tone = np.unravel_index(levels.argmax(), levels.shape)
        if levels[lag, tone] > best:
            best, found = levels[lag, tone], np.array([lags[lag] * step, shifts[tone], clock])
    return found


def _refine(
    values: ComplexArray, weights: RealArray, features: RealArray, start: RealArray
) -> RealArray:
    """Return the θ near `start` that maximises |Σ values · exp(−j2π θ · features)|, by Newton."""
    features = features - (features @ weights)[:, None]
    scales = np.maximum(np.sqrt(features**2 @ weights), 1e-30)
    features = features / scales[:, None]
    inverse = np.linalg.pinv((features * weights) @ features.T, 1e-9)
    theta = start * scales
    for _ in range(_NEWTON_STEPS):
        turned = values * phasors(-theta @ features)
        total = complex(turned.sum())
        if total == 0:
            break
        change = inverse @ (features @ (turned / total).imag) / (2 * np.pi)
        theta += change.clip(-0.1, 0.1)
        if np.abs(change).max() < _CONVERGED_CYCLES:
            break
    return np.asarray(theta / scales)
