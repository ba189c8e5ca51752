"""One path's delay and phase along a frame, from which two radios' clocks can be followed.

A path that arrives τ(t) samples late, on a carrier whose phase is φ(t) cycles, multiplies
subcarrier k by exp(j2π (φ(t) − k·τ(t) / fft_size)). Times count the sender's samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.estimation.fourier import band_taper
from usrp_isac.estimation.sync.offsets import Offsets
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, energy, phasors, power

# A frame is measured in this many parts, so that wander within it shows.
_PARTS = 4
# The grid on which the path is searched: points in a range cell, and shifts in Doppler cells. It
# is fine enough for the errors that remain to be linear in the phase.
_STEPS_PER_CELL = 4
_SHIFT_CELLS = np.arange(-24, 25) / 16
# Noise reaches this linear SNR once in about 30,000 frames, in the few cells that are searched.
_MIN_SNR = 14
# The filter is X* / (|X|² + this). It is nearly reciprocal, so other paths add no data floor.
_LOADING = 0.01
# The standard error of a frame's frequency, in Doppler cells, is taken as the first of these over
# √SNR, for the noise, plus the second, for the grid of shifts.
_NOISE_ERROR_CELLS = 0.3
_GRID_ERROR_CELLS = 0.01
# From one frame to the next, the phase may miss its prediction by this much wander, and by this
# many standard errors. A greater step is a jump.
_WANDER_CYCLES = 0.05
_JUMP_SIGMAS = 4
# With a greater standard error, those sigmas reach half a cycle, and whole cycles may be lost.
_AMBIGUOUS_CYCLES = 0.12


@dataclass(frozen=True, eq=False)
class PathMeasurement:
    """One path's delay and phase in a few parts of one frame. Each array has the shape (parts,).

    Attributes:
        start: The frame's first sample.
        offsets: The path's over the whole frame. The clock offset is the one that was assumed.
        snr: The linear ratio of the path's peak to the floor of the frame's map.
        aperture: The effective duration of the frame's known symbols, in samples. Its inverse is
            one Doppler cell.
        times: The middle of each part, in samples.
        weights: Each part's linear SNR, which is in proportion to its inverse variance.
        delays: The path's delay τ in each part, in samples.
        phases: Its phase at the band's centre, in cycles. All are off by the same whole number.
        band_centre: That centre's offset from the carrier, in cycles a sample.
        phase_rate: The rate of the phase, in cycles for each of the sender's samples.
    """

    start: int
    offsets: Offsets
    snr: float
    aperture: float
    times: RealArray
    weights: RealArray
    delays: RealArray
    phases: RealArray
    band_centre: float
    phase_rate: float

    def carrier_phases(self, delays: RealArray) -> RealArray:
        """Return the carrier's phase φ in each part, in cycles, given the delay τ there.

        The phase is measured at the band's centre, where an error of the delay does not affect it.
        A smoothed delay therefore gives a better φ than the measured one does.
        """
        return self.phases + self.band_centre * delays

    @property
    def mean_time(self) -> float:
        """The weighted mean of the parts' times, in samples."""
        return float(np.average(self.times, weights=self.weights))

    @property
    def mean_phase(self) -> float:
        """The carrier's phase φ at `mean_time`, in cycles."""
        return float(np.average(self.carrier_phases(self.delays), weights=self.weights))


def measure_path(
    received: ComplexArray,
    sent: ComplexArray,
    waveform: Waveform,
    start: int,
    offsets: Offsets,
    reach: int,
) -> PathMeasurement | None:
    """Measure the path that some offsets nearly describe, or return None if noise hides it.

    The path is the peak of the delay-Doppler periodogram near those offsets. With that peak taken
    out of the channel estimate H, a small error of phase δφ and of delay δτ leaves
    H ≈ 1 + j2π·(δφ − f·δτ) at the frequency f from the band's centre. So in each part of the frame,
    δφ follows from Im Σ H, and δτ from Im Σ f·H.

    Args:
        received: A frame demodulated with those offsets, shape (symbols, subcarriers).
        sent: What is known of its symbols, at unit mean power; zero where unknown.
        waveform: The numerology.
        start: The frame's first sample.
        offsets: The offsets, with the delay counted from there.
        reach: How far from that delay to look, in range cells.
    """
    symbols = np.flatnonzero(sent.any(axis=1))
    sent = sent[symbols]
    times = waveform.body_starts[symbols] + waveform.fft_size / 2
    # A Hann taper over the used band keeps other paths, and above all moving ones, out.
    taper = band_taper(np.asarray(sent.any(axis=0)), np.hanning).astype(np.float32)
    weights = taper / (power(sent) + np.float32(_LOADING))
    channel = received[symbols] * sent.conj() * weights

    # Times and frequencies count from the centroid of the filter's gain, which makes the errors of
    # phase, delay and Doppler shift independent.
    gains = power(sent) * weights
    symbol_gains = gains.sum(axis=1, dtype=float)
    band_gains = gains.sum(axis=0, dtype=float)
    band_centre = float(np.average(waveform.band, weights=band_gains)) / waveform.fft_size
    frequencies = waveform.band / waveform.fft_size - band_centre
    mean_time = np.average(times, weights=symbol_gains)
    # An even spread over a duration T has the variance T²/12.
    time_variance = np.average((times - mean_time) ** 2, weights=symbol_gains)
    aperture = math.sqrt(12 * time_variance + waveform.fft_size**2)

    steps = np.arange(-reach * _STEPS_PER_CELL, reach * _STEPS_PER_CELL + 1)
    lags = steps / _STEPS_PER_CELL * waveform.fft_size / np.count_nonzero(taper)
    shifts = _SHIFT_CELLS / aperture if len(symbols) > 1 else np.zeros(1)
    delay_steering = phasors(np.outer(frequencies, lags))
    doppler_steering = phasors(-np.outer(shifts, times - mean_time))
    profiles = channel @ delay_steering
    amplitudes = (doppler_steering @ profiles).astype(complex)
    row, column = np.unravel_index(power(amplitudes).argmax(), amplitudes.shape)
    peak = amplitudes[row, column]
    snr = abs(peak) ** 2 / max(energy(channel), 1e-300)
    if snr < _MIN_SNR:
        return None

    part_starts = np.unique(np.arange(_PARTS) * len(symbols) // _PARTS)
    part_gains = np.add.reduceat(symbol_gains, part_starts)

    def part_means(weighted: RealArray) -> RealArray:
        return np.asarray(np.add.reduceat(weighted, part_starts, dtype=float) / part_gains)

    derotation = doppler_steering[row] * symbol_gains.sum() / peak
    moments = channel @ (delay_steering[:, column] * frequencies).astype(np.complex64)
    frequency_variance = max(np.average(frequencies**2, weights=band_gains), 1e-12)
    part_times = part_means(symbol_gains * times)
    delay_errors = part_means((moments * derotation).imag) / (-2 * np.pi * frequency_variance)
    phase_errors_rad = part_means((profiles[:, column] * derotation).imag)
    extra_delays = lags[column] + delay_errors
    extra_phases = (np.angle(peak) + phase_errors_rad) / (2 * np.pi)
    extra_phases += shifts[row] * (part_times - mean_time)

    # What the demodulation took out is added back.
    assumed_delays = offsets.delay_samples + part_times * (1 / offsets.clock_ratio - 1)
    assumed_rate = offsets.carrier_offset_hz / waveform.sample_rate_hz / offsets.clock_ratio
    extra_offsets = Offsets(
        delay_samples=float(np.average(extra_delays, weights=part_gains)),
        carrier_offset_hz=shifts[row] * waveform.sample_rate_hz,
    )
    return PathMeasurement(
        start=start,
        offsets=offsets + extra_offsets,
        snr=snr,
        aperture=aperture,
        times=start + part_times,
        weights=snr * part_gains / part_gains.sum(),
        delays=assumed_delays + extra_delays,
        phases=extra_phases + assumed_rate * part_times - band_centre * assumed_delays,
        band_centre=band_centre,
        phase_rate=assumed_rate + shifts[row],
    )


def unbroken_runs(measurements: Sequence[PathMeasurement]) -> list[list[PathMeasurement]]:
    """Unwrap a path's phase from frame to frame, and split the frames where it jumps.

    If it jumps between most frames, as between separate packets, then the few that seem to follow
    each other do so by chance, and every frame becomes a run of its own.

    Args:
        measurements: One path in at least one frame, in order of time.

    Returns:
        The runs of continuous phase, with whole cycles added to each measurement's phases.
    """
    runs = [[measurements[0]]]
    for measurement in measurements[1:]:
        slipped = _slipped_cycles(runs[-1][-1], measurement)
        if slipped is None:
            runs.append([measurement])
        else:
            runs[-1].append(replace(measurement, phases=measurement.phases - slipped))
    jumps = len(runs) - 1
    if jumps > len(measurements) / 2:
        return [[measurement] for measurement in measurements]
    return runs


def _slipped_cycles(earlier: PathMeasurement, later: PathMeasurement) -> int | None:
    """Return the whole cycles by which the later phase exceeds its prediction from the earlier.

    Returns None if the difference is not near a whole number, or is too uncertain to tell.
    """
    elapsed = later.mean_time - earlier.mean_time
    mean_rate = (earlier.phase_rate + later.phase_rate) / 2
    excess = later.mean_phase - earlier.mean_phase - mean_rate * elapsed
    error_cells = _NOISE_ERROR_CELLS / math.sqrt(min(earlier.snr, later.snr)) + _GRID_ERROR_CELLS
    error_cycles = error_cells * elapsed / min(earlier.aperture, later.aperture)
    is_jump = abs(excess - round(excess)) > _WANDER_CYCLES + _JUMP_SIGMAS * error_cycles
    return None if is_jump or error_cycles > _AMBIGUOUS_CYCLES else round(excess)
