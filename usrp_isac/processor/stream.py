"""Frames as the processor reads them: a few at a time, so that its memory stays flat."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

from usrp_isac.capture.reader import Capture
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.frames import FrameBlock, Timing
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import in_order, thread_count

_Outcome = TypeVar("_Outcome")

# A block stays in the cache, and a batch of them is worth a thread's turn.
_BLOCK_ELEMENTS, _BLOCK_FRAMES, _BATCH_BLOCKS = 2**17, 64, 64


@dataclass(frozen=True, eq=False)
class FrameStream:
    """A source of `FrameBlock`s.

    Attributes:
        read: Returns frames by their indices. Threads may call it at once.
        timing: That of all the frames, of which there is at least one.
        name: What messages call them.
        progress: Told of each pass over the frames.
        capture: The capture that holds them, as long as nothing has been done to them.
    """

    read: Callable[[Sequence[int]], FrameBlock]
    timing: Timing
    name: str
    progress: Progress = silent
    capture: Capture | None = None

    @classmethod
    def of(cls, source: Capture | FrameBlock, progress: Progress = silent) -> "FrameStream":
        """Return the stream of a capture, or of frames in memory."""
        if isinstance(source, FrameBlock):
            return cls(source.read, source.timing, "the frames", progress)
        if len(source) == 0:
            reasons = "; ".join(source.warnings) or "its slice is empty"
            raise CaptureError(f"{source.path}: holds no whole frame ({reasons}); record it again")
        return cls(source.read, source.timing, str(source.path), progress, source)

    def __len__(self) -> int:
        return len(self.timing)

    def then(self, step: Callable[[FrameBlock, Sequence[int]], FrameBlock]) -> "FrameStream":
        """Return the stream with a step applied to each block, which is told its frames."""
        return replace(self, read=lambda frames: step(self.read(frames), frames), capture=None)

    def cut(self, frames: range) -> list[range]:
        """Return the frames of each block."""
        return [frames[at : at + self._block] for at in range(0, len(frames), self._block)]

    def blocks(self, stage: str = "read", run: range | None = None) -> Iterator[FrameBlock]:
        """Yield all frames, or a run of them, in order."""
        for frames in self.cut(run or range(len(self))):
            yield self.read(frames)
            self.progress(stage, frames.stop, len(self))

    def each_batch(
        self, stage: str, work: Callable[[range], _Outcome], collect: Callable[[_Outcome], object]
    ) -> None:
        """Have threads `work` on batches of frames, and `collect` the outcomes in order.

        The batches do not depend on the number of threads, so neither does the rounding of sums.
        """
        size = min(math.ceil(len(self) / 16), _BATCH_BLOCKS * self._block)
        batches = [range(len(self))[at : at + size] for at in range(0, len(self), size)]
        threads = min(thread_count(math.prod(self.timing.waveform.grid_shape)), len(batches))
        with closing(in_order(work, batches, threads=threads)) as outcomes:
            for batch, outcome in zip(batches, outcomes, strict=True):
                collect(outcome)
                self.progress(stage, batch.stop, len(self))

    @property
    def _block(self) -> int:
        elements = math.prod(self.timing.waveform.grid_shape)
        return min(max(_BLOCK_ELEMENTS // elements, 1), _BLOCK_FRAMES)
