"""Following the strongest path from frame to frame, as two radios' clocks carry it along.

Each frame is demodulated with the offsets that those before it predict. What is left of the path's
delay and frequency then lies within a cell or two, where no image of a sparse reference is.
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
from usrp_isac.estimation.sync.wander import Sighting, sight_path
from usrp_isac.importing.placement import MOST_DRIFT, RecordingPart
from usrp_isac.support.arrays import ComplexArray

_LEAST_CELLS, _MOST_CELLS = 2, 32
# How far the rate of a crystal may have moved since it was last measured.
_RATE_WANDER = 1e-6
_SETTLING_ROUNDS = 3


@dataclass(frozen=True)
class PathTracker:
    """Follows a path through a stretch's frames, which are given by number with their indices."""

    part: RecordingPart
    frames: Mapping[int, int]

    def follow(self, anchor: int, delay: float, shift: float) -> list[Sighting]:
        """Return the path in each frame that shows it, from its rough place in one of them.

        Args:
            anchor: That frame's number.
            delay: The path's delay there, in samples.
            shift: Its frequency shift, in cycles a sample.
        """
        offsets, first = self._acquire(anchor, delay, shift), None
        for _ in range(_SETTLING_ROUNDS):
            if (seen := self._sight(anchor, offsets, _LEAST_CELLS)) is None:
                break
            first, offsets = seen, seen.offsets
        if first is None:
            return []
        later = list(self._onwards(first, [n for n in self.frames if n > anchor]))
        if later:
            rate = later[-1].offsets.clock_offset_ppm
            first = replace(first, offsets=replace(first.offsets, clock_offset_ppm=rate))
        earlier = list(self._onwards(first, [n for n in reversed(list(self.frames)) if n < anchor]))
        return [*earlier[::-1], first, *later]

    def _acquire(self, frame: int, delay: float, shift: float) -> Offsets:
        """Search the sample clock's offset too, if it smears the path within a frame."""
        sent, waveform = self.part.search.sent, self.part.search.sent.waveform
        offsets = Offsets(delay, shift * waveform.sample_rate_hz)
        drift = MAX_PPM * 1e-6 * waveform.frame_samples
        if drift < 0.5 or (grid := self._demodulate(frame, offsets)) is None:
            return offsets
        found = estimate_offsets(
            *(grid, sent.grid(frame), waveform),
            max_delay_samples=1 + drift,
            max_clock_ppm=1.1 * MAX_PPM,
            max_carrier_hz=max(1 / waveform.frame_duration_s, waveform.subcarrier_spacing_hz / 30),
        )
        return offsets + found if abs(found.clock_offset_ppm) < 1e6 * MOST_DRIFT else offsets

    def _onwards(self, first: Sighting, frames: list[int]) -> Iterator[Sighting]:
        search, last = self.part.search, first
        waveform, offsets = search.sent.waveform, first.offsets
        for done, frame in enumerate(frames, 1):
            elapsed = self.frames[frame] - last.start
            delay = offsets.delay_samples + elapsed * (1 / offsets.clock_ratio - 1)
            doubt = min(1 / (abs(last.start - first.start) + waveform.frame_samples), MOST_DRIFT)
            reach = min(
                _LEAST_CELLS + math.floor((doubt + _RATE_WANDER) * abs(elapsed)), _MOST_CELLS
            )
            if seen := self._sight(frame, replace(offsets, delay_samples=delay), reach):
                moved = seen.offsets.delay_samples - first.offsets.delay_samples
                drift = moved / (seen.start - first.start)
                offsets = Offsets(
                    seen.offsets.delay_samples,
                    (seen.offsets.carrier_offset_hz + offsets.carrier_offset_hz) / 2,
                    (1 / (1 + min(max(drift, -MOST_DRIFT), MOST_DRIFT)) - 1) * 1e6,
                )
                last = seen
                yield seen
            search.progress("follow the clocks", done, len(frames))

    def _sight(self, frame: int, offsets: Offsets, reach: int) -> Sighting | None:
        if (grid := self._demodulate(frame, offsets)) is None:
            return None
        sent = self.part.search.sent
        return sight_path(grid, sent.grid(frame), sent.waveform, self.frames[frame], offsets, reach)

    def _demodulate(self, frame: int, offsets: Offsets) -> ComplexArray | None:
        """Return a frame's symbols, unless more than its edges are missing from the recording."""
        waveform, whole = self.part.search.sent.waveform, round(offsets.delay_samples)
        advance = waveform.shortest_prefix // 4
        first = self.frames[frame] + whole
        for spare in (0, advance, waveform.symbol_samples // 2):
            count = round(waveform.frame_samples / offsets.clock_ratio) - 2 * spare
            position = self.part.position(first + spare, first + spare + count)
            if position is not None and count > 0:
                samples = without_dc(self.part.search.received.read(position, count))
                local = replace(offsets, delay_samples=offsets.delay_samples - whole - spare)
                return demodulate_corrected(samples, waveform, local, advance=advance, snr=0)
        return None
