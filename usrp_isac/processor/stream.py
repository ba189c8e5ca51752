"""Frames as the processor reads them: a few at a time, so that its memory stays flat.

A stream is lazy. `then` only notes a step, and the steps are applied to each block of frames when
that block is read. So however many stages change the frames, each pass reads the file once.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

from usrp_isac.capture.frames import StoredFrames
from usrp_isac.capture.reader import Capture
from usrp_isac.errors import CaptureError, ConfigError
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.sampled_frames import SampledFrames, frames_to_sample
from usrp_isac.support.memory import keep_freed_memory
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import beside, cached, in_order, thread_count

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")

# A block is what is read at once. With so many resource elements, it stays in the CPU's cache.
_BLOCK_ELEMENTS = 2**18
_MOST_BLOCK_FRAMES = 64
# The kernel reads a file in small pieces itself, and each call to it costs Python 0.3 ms. So it is
# given this many blocks at once.
_KERNEL_BLOCKS = 20
# A batch is what a thread works on in one turn. There are enough batches to share among threads,
# but half as many if each would have too few frames to pay for its turn.
_BATCHES = 16
_FEW_BATCH_FRAMES = 8
_MOST_BATCH_BLOCKS = 64

# A step takes a block of one receive channel and its frames' indices, and returns it changed.
Step = Callable[[FrameBlock, Sequence[int]], FrameBlock]


@dataclass(frozen=True, eq=False)
class FrameStream:
    """A source of `FrameBlock`s, and what is done to each as it is read.

    Attributes:
        source: The frames, of which there is at least one.
        timing: When they were sent.
        name: What messages call them.
        progress: Is told of each pass over the frames.
        steps: What is done to the blocks of a stream that has one receive channel.
        reads_y: Whether a step needs the demodulated symbols Y. If none does, the kernel can take
            the raw samples through all steps at once.
        parts: With several receive channels, each one's own stream, once any of them has a step.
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

    # Receive channels.

    def channels(self) -> tuple["FrameStream", ...]:
        """Return a stream for each receive channel."""
        return self.parts or self._split or (self,)

    def with_channels(self, channels: Sequence["FrameStream"]) -> "FrameStream":
        """Return the stream that its `channels` make together, after each has been changed."""
        if len(channels) == 1:
            return channels[0]
        reads_y = any(channel.reads_y for channel in channels)
        return replace(self, parts=tuple(channels), reads_y=reads_y)

    @cached
    def _split(self) -> tuple["FrameStream", ...]:
        """The streams of the source's channels, or none if it has only one."""
        source = self.source
        count = source.channels if isinstance(source, FrameBlock) else len(source.channels)
        if count == 1:
            return ()
        return tuple(
            replace(
                self,
                source=source.channel(number),
                timing=self.timing.channel(number),
                name=f"{self.name}, channel {number}",
            )
            for number in range(count)
        )

    # Streams made from this one.

    def then(self, step: Step, *, reads_y: bool = True) -> "FrameStream":
        """Return the stream with one more step in every receive channel."""
        channels = [
            replace(channel, steps=(*channel.steps, step), reads_y=channel.reads_y or reads_y)
            for channel in self.channels()
        ]
        return self.with_channels(channels)

    def only(self, frames: Sequence[int]) -> "FrameStream":
        """Return the stream of some frames; the rest count as lost."""
        source = self.source
        chosen = source.read(frames) if isinstance(source, FrameBlock) else source.only(frames)
        parts = tuple(part.only(frames) for part in self.parts)
        return replace(self, source=chosen, timing=self.timing[frames], parts=parts)

    def with_margin(self, samples: int) -> "FrameStream":
        """Return the stream with its FFT window this many samples early."""
        if samples == self.timing.margin_samples:
            return self
        if isinstance(self.source, FrameBlock):
            raise ConfigError("the symbols are demodulated already; leave out the margin")
        return replace(
            self,
            source=self.source.with_margin(samples),
            timing=replace(self.timing, margin_samples=samples),
            parts=tuple(part.with_margin(samples) for part in self.parts),
        )

    # The few frames from which estimates are made.

    @cached
    def sampled(self) -> SampledFrames:
        """A few evenly spaced frames of a stream that has one receive channel."""
        frames = frames_to_sample(self.timing)
        return SampledFrames(self.read(frames), frames, self.name)

    @property
    def sampled_channels(self) -> tuple[SampledFrames, ...]:
        """Each receive channel's `sampled`."""
        return tuple(channel.sampled for channel in self.channels())

    # Reading.

    def read(self, frames: Sequence[int]) -> FrameBlock:
        """Return frames by their indices. Threads may call this at once.

        With several receive channels, this leaves out their steps; `read_channels` applies them.
        """
        return self._apply_steps(self.source.read(frames), frames)

    def read_channels(self, frames: Sequence[int]) -> list[FrameBlock]:
        """Return a block of these frames for each receive channel, from one reading of the file."""
        channels = self.channels()
        if len(channels) == 1:
            return [self.read(frames)]
        whole = self.source.read(frames)
        return [
            channel._apply_steps(whole.channel(number), frames)
            for number, channel in enumerate(channels)
        ]

    def cut(self, frames: range, *, for_kernel: bool = False) -> list[range]:
        """Cut frames into blocks. Those that only the kernel reads need not fit the cache."""
        size = self._block_frames
        stays_in_file = isinstance(self.source, StoredFrames) and self.source.stay_in_file
        if for_kernel and stays_in_file and not self.reads_y:
            size *= _KERNEL_BLOCKS
        return _pieces(frames, size)

    def blocks(self, task: str = "read") -> Iterator[FrameBlock]:
        """Yield all frames in order, and report the progress under the name of a task."""
        for frames in self.cut(range(len(self))):
            yield self.read(frames)
            self.progress(task, frames.stop, len(self))

    def _apply_steps(self, block: FrameBlock, frames: Sequence[int]) -> FrameBlock:
        for step in self.steps:
            block = step(block, frames)
        return block

    @property
    def _block_frames(self) -> int:
        elements = math.prod(self.timing.waveform.grid_shape)
        return min(max(_BLOCK_ELEMENTS // elements, 1), _MOST_BLOCK_FRAMES)

    # Threads.

    def each_batch(
        self, task: str, work: Callable[[range], _Outcome], collect: Callable[[_Outcome], object]
    ) -> None:
        """Have threads `work` on batches of frames, and `collect` the outcomes in order.

        The batches do not depend on the number of threads, so neither does the rounding of sums.
        """
        count = _BATCHES if len(self) >= _BATCHES * _FEW_BATCH_FRAMES else _BATCHES // 2
        size = min(math.ceil(len(self) / count), _MOST_BATCH_BLOCKS * self._block_frames)
        batches = _pieces(range(len(self)), size)
        with closing(self._on_threads(work, batches)) as outcomes:
            for batch, outcome in zip(batches, outcomes, strict=True):
                collect(outcome)
                self.progress(task, batch.stop, len(self))

    def each(self, work: Callable[[_Task], _Outcome], tasks: Sequence[_Task]) -> list[_Outcome]:
        """Return what threads make of a few large tasks, such as one for each filter."""
        return list(self._on_threads(work, tasks))

    def beside(
        self, work: Callable[[], _Outcome], other: Callable[[], _Task]
    ) -> tuple[_Outcome, _Task]:
        """Return the outcomes of two functions, which run at once if there are several threads."""
        return beside(work, other, threaded=self.threads > 1)

    @property
    def threads(self) -> int:
        """How many threads suit frames of this size."""
        return thread_count(math.prod(self.timing.waveform.grid_shape))

    def _on_threads(
        self, work: Callable[[_Task], _Outcome], tasks: Sequence[_Task]
    ) -> Generator[_Outcome, None, None]:
        return in_order(work, tasks, threads=min(self.threads, len(tasks)))


def _pieces(frames: range, size: int) -> list[range]:
    return [frames[first : first + size] for first in range(0, len(frames), size)]
