"""The static channel of a stream's frames: one pass to fit it, and the step that subtracts it."""

import bisect
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from usrp_isac import kernel
from usrp_isac.estimation.static_channel import StaticChannel, StaticSums, correlate
from usrp_isac.ofdm.frames import FrameBlock, LowRankChannel
from usrp_isac.processor.stages.continuity import Continuity, ContinuityCheck
from usrp_isac.processor.stream import FrameStream
from usrp_isac.support.arrays import ComplexArray, RealArray

_Part = tuple[list[ComplexArray], dict[int, StaticSums]]


def fit_runs(
    stream: FrameStream, weights: RealArray | None = None, check: ContinuityCheck | None = None
) -> tuple[list[StaticChannel], Continuity]:
    """Return the static channel of each run of continuous phase, and the check's finding.

    Args:
        stream: The frames.
        weights: Each symbol's, shape (frames, symbols); by default all count alike.
        check: Tests whether the phase is continuous, which the fit assumes.
    """
    shape = len(stream), stream.timing.waveform.symbols
    every = np.broadcast_to(1.0, shape) if weights is None else weights
    beam = check.beam if check else np.zeros(stream.timing.waveform.subcarriers, "c8")
    whole: _Part = [], {}

    def work(batch: range) -> _Part:
        part: _Part = [], {}
        for run, frames in _blocks_by_run(stream, batch):
            block = stream.read(frames)
            sums, by_symbol = _correlate(block, every[frames.start : frames.stop], beam)
            gains = [check.gains(*by_symbol, block.timing)] if check else []
            _add(part, (gains, {run: sums}))
        return part

    stream.each_batch("static channel", work, lambda part: _add(whole, part))
    gains, sums = whole
    continuity = check.judge(np.concatenate(gains), stream.timing) if check else Continuity()
    return [each.fit() for each in sums.values()], continuity


def subtract_runs(stream: FrameStream, channels: Sequence[StaticChannel]) -> FrameStream:
    """Return the frames as Y − H ⊙ X, given a channel H for each of their runs."""
    responses = np.array([channel.response for channel in channels], np.complex64)

    def step(block: FrameBlock, frames: Sequence[int]) -> FrameBlock:
        runs = np.searchsorted(stream.timing.restarts, frames, side="right")
        present = np.unique(runs)
        gains = (runs[:, None, None] == present).repeat(block.timing.waveform.symbols, axis=1)
        return block.without(LowRankChannel(gains.astype(np.complex64), responses[present]))

    return stream.then(step, reads_y=False)


def _blocks_by_run(stream: FrameStream, batch: range) -> Iterator[tuple[int, range]]:
    """Yield the frames of each block with the number of their run, which no block leaves."""
    restarts = stream.timing.restarts
    first, last = (
        bisect.bisect_right(restarts, batch.start),
        bisect.bisect_left(restarts, batch.stop),
    )
    edges = itertools.pairwise([batch.start, *restarts[first:last], batch.stop])
    for run, ends in enumerate(edges, first):
        yield from ((run, frames) for frames in stream.cut(range(*ends), for_kernel=True))


def _correlate(
    block: FrameBlock, weights: RealArray, beam: ComplexArray
) -> tuple[StaticSums, tuple[ComplexArray, RealArray]]:
    if not block.suits_kernel:
        return correlate(block, weights, beam)
    sums, by_symbol = kernel.correlate(block.for_kernel(), weights, beam)
    return StaticSums(*sums), by_symbol


def _add(total: _Part, part: _Part) -> None:
    total[0].extend(part[0])
    for run, sums in part[1].items():
        total[1][run] = total[1][run] + sums if run in total[1] else sums
