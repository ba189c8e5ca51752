"""Frames as the processor reads them: a few at a time, so that its memory stays flat."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

from usrp_isac.capture.frames import StoredFrames
from usrp_isac.capture.reader import Capture
from usrp_isac.errors import CaptureError, require
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.timing import Timing
from usrp_isac.support.memory import keep_freed_memory
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import beside, in_order, thread_count

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")

# A block stays in the cache, and a batch of them is worth a thread's turn.
_BLOCK_ELEMENTS, _BLOCK_FRAMES, _BATCH_BLOCKS = 2**18, 64, 64
# Enough batches to share among threads, unless each would be too short to pay for its turn.
_BATCHES, _FEW_FRAMES = 16, 8
# The kernel reads a file in small pieces itself, and each call to it costs Python 0.3 ms.
_KERNEL_BLOCKS = 20


Step = Callable[[FrameBlock, Sequence[int]], FrameBlock]


@dataclass(frozen=True, eq=False)
class FrameStream:
    """A source of `FrameBlock`s, and what is done to each as it is read.

    Attributes:
        source: The frames, of which there is at least one.
        timing: Theirs.
        name: What messages call them.
        progress: Told of each pass over the frames.
        steps: Each takes a block and its frames' indices, and returns the block changed.
        reads_y: Whether any of them makes a block work out its Y.
        parts: Each receive channel with steps of its own, once they have been joined.
    """

    source: StoredFrames | FrameBlock
    timing: Timing
    name: str = "the frames"
    progress: Progress = silent
    steps: tuple[Step, ...] = ()
    reads_y: bool = False
    parts: tuple["FrameStream", ...] = ()

    @classmethod
    def of(cls, source: StoredFrames | FrameBlock, progress: Progress = silent) -> "FrameStream":
        """Return the stream of a capture, or of frames in memory."""
        keep_freed_memory()
        if not isinstance(source, Capture):
            return cls(source, source.timing, progress=progress)
        if len(source) == 0:
            reasons = "; ".join(source.warnings) or "its slice is empty"
            raise CaptureError(f"{source.path}: holds no whole frame ({reasons}); record it again")
        return cls(source, source.timing, str(source.path), progress)

    def __len__(self) -> int:
        return len(self.timing)

    def read(self, frames: Sequence[int]) -> FrameBlock:
        """Return frames by their indices. Threads may call this at once."""
        return self._stepped(self.source.read(frames), frames)

    def read_parts(self, frames: Sequence[int]) -> list[FrameBlock]:
        """Return what each part would read, or without parts the one block, in one reading."""
        if not self.parts:
            return [self.read(frames)]
        whole = self.source.read(frames)
        return [part._stepped(whole.channel(n), frames) for n, part in enumerate(self.parts)]

    def joining(self, channels: Sequence["FrameStream"]) -> "FrameStream":
        """Return the stream whose parts are its `channels`, which have gained steps since."""
        if len(channels) == 1:
            return channels[0]
        return replace(self.with_margin(channels[0].timing.margin_samples), parts=tuple(channels))

    def _stepped(self, block: FrameBlock, frames: Sequence[int]) -> FrameBlock:
        for step in self.steps:
            block = step(block, frames)
        return block

    def then(self, step: Step, *, reads_y: bool = True) -> "FrameStream":
        """Return the stream with one more step."""
        return replace(self, steps=(*self.steps, step), reads_y=self.reads_y or reads_y)

    def channels(self) -> list["FrameStream"]:
        """Return a stream for each receive channel."""
        source = self.source
        count = source.channels if isinstance(source, FrameBlock) else len(source.channels)
        return [self.channel(number) for number in range(count)] if count > 1 else [self]

    def channel(self, number: int) -> "FrameStream":
        """Return the stream of one receive channel, which must come before any step."""
        source = self.source.channel(number)
        return replace(self, source=source, timing=self.timing.channel(number))

    def only(self, frames: Sequence[int]) -> "FrameStream":
        """Return the stream of some frames; the rest count as lost."""
        source = self.source
        part = source.read(frames) if isinstance(source, FrameBlock) else source.only(frames)
        return replace(self, source=part, timing=self.timing[frames])

    def with_margin(self, samples: int) -> "FrameStream":
        """Return the stream with its FFT window this many samples early, which needs samples."""
        if isinstance(self.source, FrameBlock):
            require(not samples, "the symbols are demodulated already; leave out the margin")
            return self
        timing = replace(self.timing, margin_samples=samples)
        return replace(self, source=self.source.with_margin(samples), timing=timing)

    def cut(self, frames: range, *, for_kernel: bool = False) -> list[range]:
        """Return the frames of each block, which for the kernel alone need not fit the cache."""
        stays = isinstance(self.source, StoredFrames) and self.source.stay_in_file
        size = self._block * (_KERNEL_BLOCKS if for_kernel and stays and not self.reads_y else 1)
        return [frames[at : at + size] for at in range(0, len(frames), size)]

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
        count = _BATCHES if len(self) >= _BATCHES * _FEW_FRAMES else _BATCHES // 2
        size = min(math.ceil(len(self) / count), _BATCH_BLOCKS * self._block)
        batches = [range(len(self))[at : at + size] for at in range(0, len(self), size)]
        with closing(self._on_threads(work, batches)) as outcomes:
            for batch, outcome in zip(batches, outcomes, strict=True):
                collect(outcome)
                self.progress(stage, batch.stop, len(self))

    def each(self, work: Callable[[_Task], _Outcome], tasks: Sequence[_Task]) -> list[_Outcome]:
        """Return what threads make of a few large tasks, such as one for each filter."""
        return list(self._on_threads(work, tasks))

    def beside(
        self, work: Callable[[], _Outcome], other: Callable[[], _Task]
    ) -> tuple[_Outcome, _Task]:
        """Return the outcomes of both, of which the `other` gets a thread if there are several."""
        return beside(work, other, threaded=self._threads > 1)

    def _on_threads(
        self, work: Callable[[_Task], _Outcome], tasks: Sequence[_Task]
    ) -> Generator[_Outcome, None, None]:
        return in_order(work, tasks, threads=min(self._threads, len(tasks)))

    @property
    def _threads(self) -> int:
        return thread_count(math.prod(self.timing.waveform.grid_shape))

    @property
    def _block(self) -> int:
        elements = math.prod(self.timing.waveform.grid_shape)
        return min(max(_BLOCK_ELEMENTS // elements, 1), _BLOCK_FRAMES)
