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

# The coarse search leaves half a cell, from which Newton's method converges in three or four steps.
_MAX_NEWTON_STEPS = 8
# A step is measured by the rms phase that it turns. The longest keeps the phase nearly linear, and
# the shortest leaves an error 55 dB under the signal.
_LONGEST_STEP_CYCLES = 0.1
_CONVERGED_CYCLES = 3e-4
# A phase ramp is built from blocks of this many subcarriers.
_RAMP_BLOCK = 32
# Interference between subcarriers that is not worth removing, as a share of the noise.
_HARMLESS_SHARE = 0.02
# The mean is the receiver's DC offset if its power is this many times what chance gives. Chance
# does so with a probability of e⁻²⁰.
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
    start = _coarse_search(
        matched,
        times,
        waveform,
        max_delay=max_delay_samples,
        max_shift=max_carrier_hz / waveform.sample_rate_hz,
        max_clock=max_clock_ppm * 1e-6,
    )

    symbol, subcarrier = np.divmod(np.flatnonzero(sent != 0), waveform.subcarriers)
    time = times[symbol]
    frequency = waveform.band[subcarrier] / waveform.fft_size
    # These are the derivatives of each known element's phase by τ, ν and ε.
    gradients = np.array([-frequency, time, frequency * time])
    weights = power(sent[symbol, subcarrier]).astype(float)
    weights /= weights.sum()
    delay, shift, clock = _refine(matched[symbol, subcarrier], weights, gradients, start)
    return Offsets(float(delay), float(shift * waveform.sample_rate_hz), float(clock * 1e6))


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
        advance: How many samples before the prefix's end each window begins, which leaves room for
            earlier paths.
        snr: The linear SNR per resource element. The inter-carrier interference from the sample
            clock offset is removed only if it is notable beside the noise.
    """
    size = waveform.fft_size
    ratio = offsets.clock_ratio
    bodies = waveform.body_starts
    starts = np.rint(offsets.delay_samples + (bodies - advance) / ratio).astype(int)
    before = max(-starts[0], 0)
    after = max(starts[-1] + size - len(samples), 0)
    padded = np.pad(samples, (before, after)) if before or after else samples
    windows = np.lib.stride_tricks.sliding_window_view(padded, size)[starts + before]

    shift = offsets.carrier_offset_hz / waveform.sample_rate_hz
    elapsed = starts - offsets.delay_samples
    windows *= phasors(-shift * np.arange(size))
    windows *= phasors(-shift * elapsed)[:, None]
    spectra = scipy.fft.fft(windows, norm="ortho", overwrite_x=True)

    # The clock also slips within a symbol. That adds ε·t times the signal's derivative, to first
    # order, which is (π·ε·k)²/9 of the power for a band that reaches to subcarrier k.
    middle = (size - 1) / 2
    slip_share = (math.pi * (ratio - 1) * np.abs(waveform.band).max()) ** 2 / 9
    if slip_share * snr > _HARMLESS_SHARE:
        slip = scipy.fft.ifft(spectra * (2j * np.pi * scipy.fft.fftfreq(size)).astype("c8"))
        slip *= ((ratio - 1) * (np.arange(size) - middle)).astype(np.float32)
        spectra -= scipy.fft.fft(slip, overwrite_x=True)

    grid = spectra.take(waveform.band, axis=1)
    remaining_delays = bodies + middle - (elapsed + middle) * ratio
    grid *= _phase_ramps(remaining_delays, waveform)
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
    """Return symbols, shape (symbols, subcarriers), less the phases that some offsets gave them.

    The offsets must be so small that they cause no interference between symbols or subcarriers.
    This is quicker than demodulating again.
    """
    times = _symbol_times(len(received), waveform)
    delays = offsets.delay_samples - (offsets.clock_ratio - 1) * times
    corrected = received * _phase_ramps(delays, waveform)
    corrected *= phasors(-offsets.carrier_offset_hz / waveform.sample_rate_hz * times)[:, None]
    return np.asarray(corrected)


def _symbol_times(symbols: int, waveform: Waveform) -> RealArray:
    """Return the middle of each symbol's body, in samples."""
    return waveform.body_starts[:symbols] + waveform.fft_size / 2


def _phase_ramps(delays: RealArray, waveform: Waveform) -> ComplexArray:
    """Return exp(j2π·k·τ / fft_size), shape (symbols, subcarriers), which undoes each delay τ."""
    # As the product of a coarse and a fine ramp, it needs few sines.
    slopes = delays[:, None, None] / waveform.fft_size
    coarse = phasors(slopes * waveform.band[::_RAMP_BLOCK, None])
    fine = phasors(slopes * np.arange(_RAMP_BLOCK))
    return np.asarray((coarse * fine).reshape(len(delays), -1)[:, : waveform.subcarriers])


def _coarse_search(
    matched: ComplexArray,
    times: RealArray,
    waveform: Waveform,
    *,
    max_delay: float,
    max_shift: float,
    max_clock: float,
) -> RealArray:
    """Return the delay τ, the CFO ν and the SCO ε of the strongest path, to half a cell.

    An SCO moves a path through the symbols' delay profiles, as range migration does. So for each
    ε, the profiles are read along that track, and a DFT over the symbols gives ν.

    Args:
        matched: Y·X*, shape (symbols, subcarriers).
        times: The middle of each symbol, in samples.
        waveform: The numerology.
        max_delay: The greatest |τ|, in samples.
        max_shift: The greatest |ν|, in cycles a sample.
        max_clock: The greatest |ε|, as a ratio.
    """
    size = scipy.fft.next_fast_len(2 * waveform.subcarriers)
    profiles = scipy.fft.ifft(matched, size)
    lag_samples = waveform.fft_size / size
    reach = math.ceil(min(max_delay / lag_samples, size / 2))
    lags = np.arange(-reach, reach + 1)
    tones = scipy.fft.next_fast_len(2 * len(times))
    shifts = scipy.fft.fftfreq(tones, waveform.frame_samples / waveform.symbols)
    # From one clock offset to the next, the path drifts one more lag in the whole frame.
    drifts = math.floor(max_clock * times[-1] / lag_samples)
    clocks = np.arange(-drifts, drifts + 1) * lag_samples / times[-1]
    symbols = np.arange(len(times))
    centre = float(waveform.band.mean())

    best_level = -1.0
    best = np.zeros(3)
    for clock in clocks:
        tracks = lags[:, None] - np.rint(clock * times / lag_samples).astype(int)
        # Measured from the middle of the band, a path's phase does not depend on the lag.
        to_centre = (waveform.band[0] - centre) * tracks / size
        drift_at_centre = centre * clock * times / waveform.fft_size
        series = profiles[symbols, tracks % size] * phasors(to_centre - drift_at_centre)
        levels = power(scipy.fft.fft(series, tones)) * (np.abs(shifts) <= max_shift)
        lag, tone = np.unravel_index(levels.argmax(), levels.shape)
        if levels[lag, tone] > best_level:
            best_level = levels[lag, tone]
            best = np.array([lags[lag] * lag_samples, shifts[tone], clock])
    return best


def _refine(
    values: ComplexArray, weights: RealArray, gradients: RealArray, start: RealArray
) -> RealArray:
    """Return the θ near `start` that maximises |Σ values·exp(−j2π·θ·gradients)|.

    The method is Newton's with the expected Hessian (Fisher scoring).

    Args:
        values: Y·X* at the known elements, shape (elements,).
        weights: Their |X|², with a sum of 1.
        gradients: The derivative of each one's phase, in cycles, shape (parameters, elements).
        start: The first guess of θ, shape (parameters,).
    """
    # Centring removes the unknown common phase, and scaling puts each parameter in rms cycles.
    gradients = gradients - (gradients @ weights)[:, None]
    scales = np.maximum(np.sqrt(gradients**2 @ weights), 1e-30)
    gradients = gradients / scales[:, None]
    inverse_hessian = np.linalg.pinv((gradients * weights) @ gradients.T, 1e-9)
    theta = start * scales
    for _ in range(_MAX_NEWTON_STEPS):
        derotated = values * phasors(-theta @ gradients)
        total = complex(derotated.sum())
        if total == 0:
            break
        step = inverse_hessian @ (gradients @ (derotated / total).imag) / (2 * np.pi)
        theta += step.clip(-_LONGEST_STEP_CYCLES, _LONGEST_STEP_CYCLES)
        if np.abs(step).max() < _CONVERGED_CYCLES:
            break
    return np.asarray(theta / scales)
