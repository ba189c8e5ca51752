"""The static channel of a stream's frames: one pass to fit it, and the step that subtracts it."""

from collections.abc import Iterator, Sequence

import numpy as np

from usrp_isac.estimation.static_channel import StaticChannel, StaticSums
from usrp_isac.ofdm.frames import FrameBlock, Paths
from usrp_isac.processor.continuity import Continuity, Follower
from usrp_isac.processor.stream import FrameStream
from usrp_isac.support.arrays import ComplexArray, RealArray

_Part = tuple[list[ComplexArray], dict[int, StaticSums]]


def fit_runs(
    stream: FrameStream, weights: RealArray | None = None, follower: Follower | None = None
) -> tuple[list[StaticChannel], Continuity]:
    """Return the static channel of each of the timing's runs, and what a follower saw meanwhile.

    Args:
        stream: The frames.
        weights: Each symbol's, shape (frames, symbols); by default all count alike.
        follower: Checks that the phase is continuous, which the fit assumes.
    """
    shape = len(stream), stream.timing.waveform.symbols
    every = np.broadcast_to(1.0, shape) if weights is None else weights
    whole: _Part = [], {}

    def work(batch: range) -> _Part:
        part: _Part = [], {}
        for frames in stream.cut(batch):
            block, w = stream.read(frames), every[frames.start : frames.stop]
            sums = {run: StaticSums.of(block, w, at) for run, at in _runs_in(stream, frames)}
            _add(part, ([follower.gains(block)] if follower else [], sums))
        return part

    stream.each_batch("static channel", work, lambda part: _add(whole, part))
    gains, sums = whole
    continuity = follower.judge(np.concatenate(gains), stream.timing) if follower else Continuity()
    return [each.fit() for each in sums.values()], continuity


def subtract_runs(stream: FrameStream, channels: Sequence[StaticChannel]) -> FrameStream:
    """Return the frames as Y − H ⊙ X, given a channel H for each of their runs."""
    responses = np.array([channel.response for channel in channels], np.complex64)

    def step(block: FrameBlock, frames: Sequence[int]) -> FrameBlock:
        runs = np.searchsorted(stream.timing.restarts, frames, side="right")
        present = np.unique(runs)
        gains = (runs[:, None, None] == present).repeat(block.timing.waveform.symbols, axis=1)
        return block.without(Paths(gains.astype(np.complex64), responses[present]))

    return stream.then(step)


def _runs_in(stream: FrameStream, frames: range) -> Iterator[tuple[int, slice]]:
    """Yield each run that some frames belong to, and which of them do."""
    runs = np.searchsorted(stream.timing.restarts, frames, side="right")
    for run in range(runs[0], runs[-1] + 1):
        yield run, slice(*np.searchsorted(runs, [run, run + 1]))


def _add(total: _Part, part: _Part) -> None:
    total[0].extend(part[0])
    for run, sums in part[1].items():
        total[1][run] = total[1][run] + sums if run in total[1] else sums
