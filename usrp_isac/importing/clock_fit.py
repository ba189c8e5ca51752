"""Fitting the offsets between two radios' clocks to one static path's delay and phase.

If the sender's sample clock runs 1 + ε times as fast as the receiver's, the path's delay τ has the
slope 1/(1 + ε) − 1: that gives the sample clock offset (SCO). The slope of its carrier phase φ is
the carrier frequency offset (CFO). Real clocks also wander, so each curve is a smoothing spline.

Times count the sender's samples, delays are in samples, and phases are in cycles.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrp_isac.capture.clock_track import ClockTrack
from usrp_isac.estimation.sync.offsets import MAX_PPM
from usrp_isac.estimation.sync.smoothing import Curve, smooth
from usrp_isac.estimation.sync.wander import PathMeasurement, unbroken_runs
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import RealArray

# A curve of so many coefficients is a straight line.
_LINE = 2
# A capture stores a spline as points, so many for each coefficient, and to so many decimals.
_POINTS_PER_COEFFICIENT = 3
_STORED_DECIMALS = 7
# With fewer measurements their scatter says little of their error, so the variance is taken to be
# at least this many times the Cramér–Rao bound.
_MEASUREMENTS_FOR_VARIANCE = 12
_VARIANCE_OVER_BOUND = 4
# Two slopes differ if they lie this many standard errors apart.
_SIGNIFICANT_ERRORS = 3
# A CFO a little beyond the crystals' tolerance may still be theirs. A greater one is mistuning,
# and says nothing of the sample clock.
_MAX_CRYSTAL_OFFSET = 1.2e-6 * MAX_PPM
# A measured drift this far beyond the tolerance is an error of measurement.
_MAX_MEASURED_DRIFT = 4e-6 * MAX_PPM


@dataclass(frozen=True)
class ClockFit:
    """The sender's carrier and sample clock against the receiver's.

    Attributes:
        shift: The mean CFO, in cycles for each of the receiver's samples.
        clock_offset_ppm: The mean SCO, positive if the sender is the faster.
        delay: The path's delay, as a function of the global index.
        phases: For each run of frames whose phase is continuous, its global indices and the
            carrier's phase as a function of them.
    """

    shift: float
    clock_offset_ppm: float
    delay: Curve
    phases: list[tuple[range, Curve]]

    @property
    def is_constant_carrier_offset(self) -> bool:
        """Whether `shift` alone describes the clocks: no SCO, no wander and no jump of phase."""
        if self.clock_offset_ppm or len(self.phases) != 1:
            return False
        _, phase = self.phases[0]
        return self.delay.size <= _LINE and phase.size <= _LINE

    def tracks(self, *, path_delay: float, index_shift: int) -> list[ClockTrack]:
        """Sample the curves into the tracks that a capture stores, one for each run of phase.

        Args:
            path_delay: The delay that the path is to keep once the tracks are taken out.
            index_shift: How many samples later the frames are numbered than in this fit.
        """
        tracks = []
        for run, phase in self.phases:
            coefficients = max(phase.size, math.ceil(self.delay.size / len(self.phases)))
            points = 2 if coefficients <= _LINE else _POINTS_PER_COEFFICIENT * coefficients
            indices = np.unique(np.linspace(run.start, run.stop, points).astype(np.int64))
            delays = self.delay(indices) - path_delay - index_shift
            tracks.append(
                ClockTrack(
                    tuple((indices + index_shift).tolist()),
                    tuple(delays.round(_STORED_DECIMALS).tolist()),
                    tuple(phase(indices).round(_STORED_DECIMALS).tolist()),
                )
            )
        return tracks


def fit_clocks(measurements: Sequence[PathMeasurement], waveform: Waveform) -> ClockFit:
    """Fit one curve to the path's delay, and one to its phase in each run without a phase jump.

    Args:
        measurements: The path in each frame that shows it, in the order of time; one or more.
        waveform: The numerology.
    """
    runs = unbroken_runs(measurements)
    phase_rate = _mean_phase_rate(measurements, runs)

    times = np.concatenate([each.times for each in measurements])
    weights = np.concatenate([each.weights for each in measurements])
    delays = np.concatenate([each.delays for each in measurements])
    delay = smooth(times, weights, delays)
    line = smooth(times, weights, delays, max_size=_LINE)
    if delay.size <= _LINE:
        slope = _likeliest_delay_slope(line, len(times), phase_rate, waveform)
        line = smooth(times, weights, delays, slope=slope, max_size=1)
        delay = line

    phases = []
    for run in runs:
        indices = range(run[0].start, run[-1].start + waveform.frame_samples)
        phases.append((indices, smooth(*_carrier_phases(run, delay), slope=phase_rate)))
    clock_ratio = 1 / (1 + line.slope)
    return ClockFit(
        shift=phase_rate * clock_ratio,
        clock_offset_ppm=(clock_ratio - 1) * 1e6,
        delay=delay,
        phases=phases,
    )


def _mean_phase_rate(
    measurements: Sequence[PathMeasurement], runs: Sequence[Sequence[PathMeasurement]]
) -> float:
    """Return the slope of the carrier's phase, in cycles for each of the sender's samples.

    The runs' phases are unrelated, so a line is fitted to each, and their slopes are averaged by
    their inverse variances. If no run gives a slope, the frames' own frequencies are averaged.
    """
    rates = [each.phase_rate for each in measurements]
    within_frames = float(np.average(rates, weights=[each.snr for each in measurements]))
    lines = [
        smooth(*_carrier_phases(run, None), slope=within_frames, max_size=_LINE) for run in runs
    ]
    total_spread = sum(line.spread for line in lines)
    if not total_spread:
        return within_frames
    return float(sum(line.slope * line.spread for line in lines) / total_spread)


def _carrier_phases(
    run: Sequence[PathMeasurement], delay: Curve | None
) -> tuple[RealArray, RealArray, RealArray]:
    """Return the times of a run's measurements, their weights, and the carrier's phase at each.

    A phase measured at the middle of the band also depends on the path's delay. That is taken from
    the fitted curve, or without one from each measurement.
    """
    times = np.concatenate([each.times for each in run])
    weights = np.concatenate([each.weights for each in run])
    phases = [each.carrier_phases(delay(each.times) if delay else each.delays) for each in run]
    return times, weights, np.concatenate(phases)


def _likeliest_delay_slope(line: Curve, count: int, phase_rate: float, waveform: Waveform) -> float:
    """Return the slope of the path's delay, preferring the simplest model that fits.

    A short recording measures its CFO thousands of times better than its SCO. Most radios derive
    both from one crystal, and then ε = CFO / carrier. Others share a sample clock, and then ε = 0.
    The measured slope is used only if it differs significantly from both.

    Args:
        line: The least-squares line through the measured delays.
        count: How many delays were measured.
        phase_rate: The CFO, in cycles for each of the sender's samples.
        waveform: The numerology.
    """
    variance = line.variance
    if count < _MEASUREMENTS_FOR_VARIANCE:
        # For a flat band of B cycles a sample, the Cramér–Rao bound at unit SNR is 3 / (2·π²·B²).
        bound = 1.5 * (waveform.fft_size / (math.pi * waveform.subcarriers)) ** 2
        variance = max(variance, _VARIANCE_OVER_BOUND * bound)
    standard_error = math.sqrt(variance / line.spread) if line.spread else math.inf
    tolerance = _SIGNIFICANT_ERRORS * standard_error

    # In the sender's samples the CFO is ε/(1 + ε) of the carrier, which is minus the slope.
    one_crystal = -phase_rate * waveform.sample_rate_hz / waveform.carrier_hz
    if abs(one_crystal) >= _MAX_CRYSTAL_OFFSET:
        models = [0.0]
    elif abs(one_crystal) > tolerance:
        models = [one_crystal, 0.0]
    else:
        # The delays cannot tell the two models apart, and one crystal is the commoner.
        models = [one_crystal]
    nearest = min(models, key=lambda slope: abs(slope - line.slope))
    if abs(nearest - line.slope) > tolerance and abs(line.slope) < _MAX_MEASURED_DRIFT:
        return line.slope
    return nearest
