"""Tracking the strongest path from frame to frame, as two radios' clocks move it.

This is a predict-and-measure loop. Each frame is demodulated with the delay, carrier frequency
offset (CFO) and sample clock offset (SCO) that the frames before it predict. What is left of the
path's delay and frequency then lies within a cell or two, where a sparse reference has no image.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from usrp_isac.estimation.sync.offsets import (
    MAX_PPM,
    Offsets,
    demodulate_corrected,
    estimate_offsets,
    without_dc,
)
from usrp_isac.estimation.sync.wander import PathMeasurement, measure_path
from usrp_isac.importing.placement import MAX_DRIFT, RecordingPart
from usrp_isac.support.arrays import ComplexArray

# The delay gate, in range cells either way. It widens with the time since the path was last seen,
# up to a limit that keeps other paths and images out.
_NARROWEST_GATE_CELLS = 2
_WIDEST_GATE_CELLS = 32
# How far the rate of a crystal may have moved since it was last measured.
_RATE_WANDER = 1e-6
# Each measurement of the first frame corrects the offsets with which it is next demodulated.
_FIRST_FRAME_ROUNDS = 3
# A path that drifts by less than this within a frame, in samples, needs no search over the SCO.
_HARMLESS_DRIFT_SAMPLES = 0.5
# That search goes a little beyond the crystals' tolerance, so that a peak at the limit is whole.
_SEARCHED_PPM = 1.1 * MAX_PPM
# It looks for the CFO only this near the first estimate, since a sparse reference has images.
_SEARCHED_SUBCARRIERS = 1 / 30


@dataclass(frozen=True)
class PathTracker:
    """Tracks one path through the frames of a part of a recording.

    Attributes:
        part: The part.
        frames: By its number, the global index at which each frame would begin without drift.
    """

    part: RecordingPart
    frames: Mapping[int, int]

    def track(self, anchor: int, delay: float, shift: float) -> list[PathMeasurement]:
        """Return the path's measurement in each frame that shows it, in the order of time.

        The list is empty if the path is too weak to measure in the anchor frame.

        Args:
            anchor: The number of the frame from which to track, forwards and then backwards.
            delay: The path's rough delay there, in samples.
            shift: Its rough frequency shift there, in cycles a sample.
        """
        offsets = self._acquire(anchor, delay, shift)
        first = None
        for _ in range(_FIRST_FRAME_ROUNDS):
            measurement = self._measure(anchor, offsets, _NARROWEST_GATE_CELLS)
            if measurement is None:
                break
            first = measurement
            offsets = measurement.offsets
        if first is None:
            return []

        later_frames = [frame for frame in self.frames if frame > anchor]
        later = list(self._track_from(first, later_frames))
        if later:
            # The forward pass has measured the SCO far better than one frame can.
            clock_offset_ppm = later[-1].offsets.clock_offset_ppm
            offsets = replace(first.offsets, clock_offset_ppm=clock_offset_ppm)
            first = replace(first, offsets=offsets)
        earlier_frames = [frame for frame in self.frames if frame < anchor]
        earlier = list(self._track_from(first, earlier_frames[::-1]))
        return [*earlier[::-1], first, *later]

    def _acquire(self, frame: int, delay: float, shift: float) -> Offsets:
        """Return a frame's first offsets, with an SCO if one could smear the path within it."""
        sent = self.part.search.sent
        waveform = sent.waveform
        offsets = Offsets(delay, shift * waveform.sample_rate_hz)
        drift_samples = MAX_PPM * 1e-6 * waveform.frame_samples
        if drift_samples < _HARMLESS_DRIFT_SAMPLES:
            return offsets
        grid = self._demodulate(frame, offsets)
        if grid is None:
            return offsets
        doppler_cell_hz = 1 / waveform.frame_duration_s
        searched_hz = max(doppler_cell_hz, _SEARCHED_SUBCARRIERS * waveform.subcarrier_spacing_hz)
        residual = estimate_offsets(
            grid,
            sent.grid(frame),
            waveform,
            max_delay_samples=1 + drift_samples,
            max_clock_ppm=_SEARCHED_PPM,
            max_carrier_hz=searched_hz,
        )
        is_plausible = abs(residual.clock_offset_ppm) < 1e6 * MAX_DRIFT
        return offsets + residual if is_plausible else offsets

    def _track_from(self, first: PathMeasurement, frames: list[int]) -> Iterator[PathMeasurement]:
        """Yield the path in each of some frames, which lead away from that of a measurement."""
        last = first
        offsets = first.offsets
        for done, frame in enumerate(frames, 1):
            elapsed = self.frames[frame] - last.start
            delay = offsets.delay_samples + elapsed * (1 / offsets.clock_ratio - 1)
            gate_cells = self._gate_cells(abs(last.start - first.start), abs(elapsed))
            measurement = self._measure(frame, replace(offsets, delay_samples=delay), gate_cells)
            if measurement:
                offsets = _updated_offsets(offsets, first, measurement)
                last = measurement
                yield measurement
            self.part.search.progress("follow the clocks", done, len(frames))

    def _gate_cells(self, tracked_samples: int, elapsed_samples: int) -> int:
        """Return how far from its predicted delay to look for the path, in range cells.

        The drift is known to about one sample over the time for which the path has been tracked.
        The prediction errs by that rate, and the crystals' wander, times the time since.
        """
        baseline = tracked_samples + self.part.search.sent.waveform.frame_samples
        rate_error = min(1 / baseline, MAX_DRIFT) + _RATE_WANDER
        cells = _NARROWEST_GATE_CELLS + math.floor(rate_error * elapsed_samples)
        return min(cells, _WIDEST_GATE_CELLS)

    def _measure(self, frame: int, offsets: Offsets, gate_cells: int) -> PathMeasurement | None:
        """Return the path near its predicted offsets in a frame, or None if it does not show."""
        grid = self._demodulate(frame, offsets)
        if grid is None:
            return None
        sent = self.part.search.sent
        start = self.frames[frame]
        return measure_path(grid, sent.grid(frame), sent.waveform, start, offsets, gate_cells)

    def _demodulate(self, frame: int, offsets: Offsets) -> ComplexArray | None:
        """Return a frame's symbols with the offsets taken out, shape (symbols, subcarriers).

        A frame at the edge of the recording or of a gap may lack up to half a symbol at each end.
        If it lacks more, the result is None.
        """
        search = self.part.search
        waveform = search.sent.waveform
        whole_delay = round(offsets.delay_samples)
        arrival = self.frames[frame] + whole_delay
        # Reading early keeps the FFT window inside the symbol if the prediction is a little late.
        advance = waveform.shortest_prefix // 4
        for trimmed in (0, advance, waveform.symbol_samples // 2):
            first = arrival + trimmed
            count = round(waveform.frame_samples / offsets.clock_ratio) - 2 * trimmed
            position = self.part.position(first, first + count)
            if position is not None and count > 0:
                samples = without_dc(search.received.read(position, count))
                delay = offsets.delay_samples - whole_delay - trimmed
                local = replace(offsets, delay_samples=delay)
                return demodulate_corrected(samples, waveform, local, advance=advance, snr=0)
        return None


def _updated_offsets(
    predicted: Offsets, first: PathMeasurement, latest: PathMeasurement
) -> Offsets:
    """Return the tracker's state after a measurement.

    The delay is the measured one, and the CFO moves halfway to the measured one. The SCO follows
    from the slope of the delay between the first measurement and the latest, within ±`MAX_DRIFT`.
    """
    delay_change = latest.offsets.delay_samples - first.offsets.delay_samples
    slope = delay_change / (latest.start - first.start)
    slope = min(max(slope, -MAX_DRIFT), MAX_DRIFT)
    return Offsets(
        delay_samples=latest.offsets.delay_samples,
        carrier_offset_hz=(latest.offsets.carrier_offset_hz + predicted.carrier_offset_hz) / 2,
        clock_offset_ppm=(1 / (1 + slope) - 1) * 1e6,
    )
