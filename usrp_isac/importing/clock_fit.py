"""From a path's delay and phase in each frame to the tracks that a capture stores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrp_isac.capture.clock_track import ClockTrack
from usrp_isac.estimation.sync.offsets import MAX_PPM
from usrp_isac.estimation.sync.smoothing import Curve, smooth
from usrp_isac.estimation.sync.wander import Sighting, unbroken_runs
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import RealArray

_POINTS_A_COEFFICIENT = 3
# With fewer measurements, their scatter says little of their error.
_MANY = 12


@dataclass(frozen=True)
class ClockFit:
    """The sender's clocks against the receiver's, fitted to sightings of one path.

    Attributes:
        shift: The mean carrier offset, in cycles a sample.
        clock_offset_ppm: The mean sample clock offset.
        delay: The path's delay at each global index.
        phases: For each run of continuous phase, its global indices and the carrier's phase.
    """

    shift: float
    clock_offset_ppm: float
    delay: Curve
    phases: list[tuple[range, Curve]]

    @property
    def is_steady(self) -> bool:
        """Whether a constant carrier offset is all there is."""
        curves = self.delay, *(phase for _, phase in self.phases)
        return not self.clock_offset_ppm and len(curves) == 2 and all(c.size <= 2 for c in curves)

    def tracks(self, *, path_delay: float, moved: int) -> list[ClockTrack]:
        """Return tracks on which the path has this delay, for frames whose indices are moved."""
        tracks = []
        for run, phase in self.phases:
            size = max(phase.size, math.ceil(self.delay.size / len(self.phases)))
            count = 2 if size <= 2 else _POINTS_A_COEFFICIENT * size
            index = np.unique(np.linspace(run.start, run.stop, count).astype(np.int64))
            columns = index + moved, self.delay(index) - path_delay - moved, phase(index)
            tracks.append(ClockTrack(*(tuple(each.round(7).tolist()) for each in columns)))
        return tracks


def fit_clocks(sightings: Sequence[Sighting], waveform: Waveform) -> ClockFit:
    """Smooth the delay over all sightings, and the phase over each unbroken run of them."""
    runs = unbroken_runs(sightings)
    rate = np.average([each.cycles for each in sightings], weights=[each.snr for each in sightings])
    times, weights, delays = (
        np.concatenate([getattr(each, name) for each in sightings])
        for name in ("times", "weights", "delays")
    )
    # The runs' phases are unrelated, so only the slopes within them are pooled.
    lines = [smooth(*_phases(run, None), slope=float(rate), most=2) for run in runs]
    if spread := sum(line.spread for line in lines):
        rate = sum(line.slope * line.spread for line in lines) / spread
    delay, line = smooth(times, weights, delays), smooth(times, weights, delays, most=2)
    if delay.size <= 2:
        one_crystal = -float(rate) * waveform.sample_rate_hz / waveform.carrier_hz
        slope = _likeliest_drift(line, len(times), one_crystal, waveform)
        delay = line = smooth(times, weights, delays, slope=slope, most=1)
    ratio = 1 / (1 + line.slope)
    phases = [
        (
            range(run[0].start, run[-1].start + waveform.frame_samples),
            smooth(*_phases(run, delay), slope=float(rate)),
        )
        for run in runs
    ]
    return ClockFit(float(rate) * ratio, (ratio - 1) * 1e6, delay, phases)


def _phases(run: Sequence[Sighting], delay: Curve | None) -> tuple[RealArray, RealArray, RealArray]:
    """Return a run's times, their weights, and the carrier's phases, given the path's delay."""
    columns = [
        (each.times, each.weights, each.carrier_phases(delay(each.times) if delay else each.delays))
        for each in run
    ]
    times, weights, phases = np.hstack(columns)
    return times, weights, phases


def _likeliest_drift(line: Curve, count: int, one_crystal: float, waveform: Waveform) -> float:
    """Return the delay's slope: that of one crystal for both clocks, or none, if the data allow.

    A short recording measures its carrier offset thousands of times better than its drift.
    """
    # The Cramér-Rao bound of a delay, for a flat band and a unit weight.
    bound = 1.5 * (waveform.fft_size / (math.pi * waveform.subcarriers)) ** 2
    variance = line.variance if count >= _MANY else max(line.variance, 4 * bound)
    error = math.sqrt(variance / line.spread) if line.spread else math.inf
    slopes = [0.0]
    if abs(one_crystal) < 1.2e-6 * MAX_PPM:
        slopes = [one_crystal / (1 - one_crystal)] + slopes * (3 * error < abs(one_crystal))
    nearest = min(slopes, key=lambda slope: abs(slope - line.slope))
    is_measured = abs(nearest - line.slope) > 3 * error and abs(line.slope) < 4e-6 * MAX_PPM
    return line.slope if is_measured else nearest
