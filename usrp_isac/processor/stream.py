"""What the processor takes: frames from a capture or from memory, and what is known of them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from usrp_isac.capture.reader import Capture, Frame
from usrp_isac.capture.reference import Symbols
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import thread_count


class Frames(Protocol):
    """Frames in order of time, each read as it is asked for."""

    def load(self, index: int, received: ComplexArray, /) -> Symbols:
        """Fill `received` with a frame's Y, and return its X. Threads may call this at once."""


@dataclass(frozen=True, eq=False)
class _InMemory:
    frames: Sequence[Frame]

    def load(self, index: int, received: ComplexArray) -> Symbols:
        frame = self.frames[index]
        received[...] = frame.received
        return Symbols(np.asarray(frame.sent, np.complex64))


@dataclass(frozen=True, eq=False)
class Observations:
    """Frames, and how they relate to each other.

    Attributes:
        frames: At least one.
        waveform: The numerology.
        times_s: The time of each frame's middle, from the middle of them all.
        name: What messages call them.
        restarts: The frames at which the phase may start anew.
        repeat_frames: After how many frames the sent symbols repeat; 0 if they never do.
        advance_samples: How early symbols were read, for paths before the one at zero range.
        progress: Told of each pass over the frames.
    """

    frames: Frames
    waveform: Waveform
    times_s: RealArray
    name: str
    restarts: tuple[int, ...] = ()
    repeat_frames: int = 0
    advance_samples: int = 0
    progress: Progress = silent

    @classmethod
    def of_frames(cls, frames: Sequence[Frame], waveform: Waveform) -> "Observations":
        """Describe frames held in memory, whose times may have any origin."""
        if not frames:
            raise CaptureError("there is no frame to process; give at least one")
        times_s = np.array([frame.time_s for frame in frames])
        middle_s = (times_s[0] + times_s[-1]) / 2
        return cls(_InMemory(frames), waveform, times_s - middle_s, "the frames")

    @classmethod
    def of_capture(cls, capture: Capture, progress: Progress = silent) -> "Observations":
        """Describe a capture's frames."""
        if len(capture) == 0:
            reasons = "; ".join(capture.warnings)
            raise CaptureError(f"{capture.path}: holds no whole frame ({reasons}); record it again")
        metadata, waveform = capture.metadata, capture.waveform
        observations = cls(
            capture,
            waveform,
            capture.times_s,
            str(capture.path),
            repeat_frames=metadata.repeat_frames,
            advance_samples=metadata.advance_samples,
            progress=progress,
        )
        if len(metadata.bursts) == 1:
            return observations
        ends = np.flatnonzero(~observations.adjacent) + 1
        if len(capture) == metadata.frames or len(ends) == 0:
            # An import's bursts may touch, where the recording does not say how long a gap was.
            ends = np.cumsum([burst.frames for burst in metadata.bursts[:-1]])
        return observations.restarting(
            np.minimum(ends, len(capture) - 1) if len(capture) > 1 else ()
        )

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def slots(self) -> IntArray:
        """Each frame's place among back-to-back frames, counting those that were lost."""
        elapsed = (self.times_s - self.times_s[0]) / self.waveform.frame_duration_s
        return np.asarray(np.rint(elapsed), int)

    @property
    def adjacent(self) -> BoolArray:
        """Whether the next frame follows without a gap, for each frame but the last."""
        excess_s = np.diff(self.times_s) - self.waveform.frame_duration_s
        return np.asarray(np.abs(excess_s) * self.waveform.sample_rate_hz < 0.5)

    @property
    def duration_s(self) -> float:
        """The time from the first frame's start to the last one's end."""
        return float(np.ptp(self.times_s)) + self.waveform.frame_duration_s

    @property
    def threads(self) -> int:
        """How many threads should work on these frames."""
        return thread_count(self.waveform.symbols * self.waveform.subcarriers)

    @property
    def runs(self) -> list[range]:
        """The stretches of frames within which the phase is continuous."""
        return [range(*ends) for ends in itertools.pairwise([0, *self.restarts, len(self)])]

    def restarting(self, frames: Iterable[int]) -> "Observations":
        """Return the same frames, with the phase starting anew at these too."""
        return replace(self, restarts=tuple(sorted({*self.restarts, *map(int, frames)})))

    def read(self, stage: str, run: range | None = None) -> Iterator[tuple[int, Frame]]:
        """Yield the frames, or a run of them, with their numbers."""
        for index in run or range(len(self)):
            received = np.empty(self.waveform.grid_shape, np.complex64)
            sent = self.frames.load(index, received).grid()
            yield index, Frame(sent, received, float(self.times_s[index]))
            self.progress(stage, index + 1, len(self))
