"""One path's delay and phase along a frame, from which two radios' clocks can be followed.

A path that arrives τ(t) samples late, on a carrier whose phase is φ(t) cycles, multiplies
subcarrier k by exp(j2π (φ(t) − k·τ(t) / fft_size)). Times count the sender's samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.estimation.sync.offsets import Offsets
from usrp_isac.estimation.tones import band_taper
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, energy, phasors, power

_PIECES = 4
_STEPS_A_CELL, _SHIFT_CELLS = 4, np.arange(-24, 25) / 16
# Noise reaches this once in about 30,000 frames, in the few cells that are searched.
_LEAST_SNR = 14
# Nearly the reciprocal filter, so that other paths add no data floor.
_LOADING = 0.01
# A step of the phase that no wander explains, and the doubt beyond which whole cycles are lost.
_JUMP_CYCLES, _AMBIGUOUS_CYCLES = 0.05, 0.12


@dataclass(frozen=True, eq=False)
class Sighting:
    """A path in one frame, measured in a few pieces of it.

    Attributes:
        start: The frame's first sample.
        offsets: The path's, over the whole frame; the clock offset is the one that was assumed.
        snr: Its peak over the frame's pedestal.
        aperture: The time, in samples, over which the frame's known symbols spread.
        times: The middle of each piece.
        weights: Each piece's share of the SNR.
        delays: The path's delay in each.
        phases: Its phase in each, at the middle of the band, whole cycles apart from the truth.
        middle: That middle, in cycles a sample.
        cycles: The rate of the phase, in cycles for each of the sender's samples.
    """

    start: int
    offsets: Offsets
    snr: float
    aperture: float
    times: RealArray
    weights: RealArray
    delays: RealArray
    phases: RealArray
    middle: float
    cycles: float

    def carrier_phases(self, delays: RealArray) -> RealArray:
        """Return φ in each piece, given τ there."""
        return self.phases + self.middle * delays

    def centre(self) -> tuple[float, float]:
        """Return the frame's mean time, and φ then."""
        pieces = [self.times, self.carrier_phases(self.delays)]
        time, phase = np.average(pieces, axis=1, weights=self.weights)
        return float(time), float(phase)


def sight_path(
    received: ComplexArray,
    sent: ComplexArray,
    waveform: Waveform,
    start: int,
    offsets: Offsets,
    reach: int,
) -> Sighting | None:
    """Return the path that some offsets nearly describe, unless it is lost in the noise.

    Args:
        received: A frame demodulated with those offsets, shape (symbols, subcarriers).
        sent: What is known of its symbols, at unit mean power; zero where unknown.
        waveform: The numerology.
        start: The frame's first sample.
        offsets: The offsets, with the delay counted from there.
        reach: How far from that delay to look, in range cells.
    """
    symbols = np.flatnonzero(sent.any(axis=1))
    sent, times = sent[symbols], waveform.body_starts[symbols] + waveform.fft_size / 2
    # A Hann taper over the used band keeps other paths, and above all moving ones, out.
    taper = band_taper(np.asarray(sent.any(axis=0)), np.hanning).astype(np.float32)
    weights = taper / (power(sent) + np.float32(_LOADING))
    channel, gains = received[symbols] * sent.conj() * weights, power(sent) * weights
    in_time, in_band = gains.sum(axis=1, dtype=float), gains.sum(axis=0, dtype=float)
    middle = float(np.average(waveform.band, weights=in_band)) / waveform.fft_size
    frequencies = waveform.band / waveform.fft_size - middle
    centre = np.average(times, weights=in_time)
    aperture = math.sqrt(
        12 * np.average((times - centre) ** 2, weights=in_time) + waveform.fft_size**2
    )

    steps = np.arange(-reach * _STEPS_A_CELL, reach * _STEPS_A_CELL + 1)
    lags = steps / _STEPS_A_CELL * waveform.fft_size / np.count_nonzero(taper)
    shifts = _SHIFT_CELLS / aperture if len(symbols) > 1 else np.zeros(1)
    beams, turns = phasors(np.outer(frequencies, lags)), phasors(-np.outer(shifts, times - centre))
    lines = channel @ beams
    sums = (turns @ lines).astype(complex)
    shift, lag = np.unravel_index(power(sums).argmax(), sums.shape)
    snr = abs(sums[shift, lag]) ** 2 / max(energy(channel), 1e-300)
    if snr < _LEAST_SNR:
        return None

    # Near the peak, errors of phase and delay are the imaginary parts of a sum and its derivative.
    unit = turns[shift] * in_time.sum() / sums[shift, lag]
    slopes = channel @ (beams[:, lag] * frequencies).astype(np.complex64)
    cuts = np.unique(np.arange(_PIECES) * len(symbols) // _PIECES)
    columns = [in_time, in_time * times, (lines[:, lag] * unit).imag, (slopes * unit).imag]
    shares, moments, turned, tilted = np.add.reduceat(columns, cuts, axis=1)
    times, curvature = moments / shares, max(np.average(frequencies**2, weights=in_band), 1e-12)
    late = lags[lag] - tilted / shares / (2 * np.pi * curvature)
    phases = (np.angle(sums[shift, lag]) + turned / shares) / (2 * np.pi)
    phases += shifts[shift] * (times - centre)

    assumed = offsets.delay_samples + times * (1 / offsets.clock_ratio - 1)
    cycles = offsets.carrier_offset_hz / waveform.sample_rate_hz / offsets.clock_ratio
    rest = Offsets(float(np.average(late, weights=shares)), shifts[shift] * waveform.sample_rate_hz)
    return Sighting(
        start=start,
        offsets=offsets + rest,
        snr=snr,
        aperture=aperture,
        times=start + times,
        weights=snr * shares / shares.sum(),
        delays=assumed + late,
        phases=phases + cycles * times - middle * assumed,
        middle=middle,
        cycles=cycles + shifts[shift],
    )


def unbroken_runs(sightings: Sequence[Sighting]) -> list[list[Sighting]]:
    """Return the runs of sightings whose phases follow from one another, with whole cycles added.

    Where most do not, as with separate packets, the few that seem to are chance, and each is alone.
    """
    runs = [[sightings[0]]]
    for seen in sightings[1:]:
        run = runs[-1]
        (then, before), (now, phase) = run[-1].centre(), seen.centre()
        step = phase - before - (run[-1].cycles + seen.cycles) / 2 * (now - then)
        # The two rates' errors, from noise and from their grid, grow over the time between.
        noise = 0.3 / math.sqrt(min(seen.snr, run[-1].snr))
        doubt = (noise + 0.01) * (now - then) / min(seen.aperture, run[-1].aperture)
        if doubt > _AMBIGUOUS_CYCLES or abs(step - round(step)) > _JUMP_CYCLES + 4 * doubt:
            runs.append([seen])
        else:
            run.append(replace(seen, phases=seen.phases - round(step)))
    return runs if 2 * len(runs) <= len(sightings) + 2 else [[seen] for seen in sightings]
