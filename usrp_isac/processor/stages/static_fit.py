"""The static channel of one receive channel's frames: the pass that fits it, and its subtraction.

The fit is the weighted least-squares mean H[k] = Σ w·Y·X* / Σ w·|X|², over all symbols of a run.
A run is a stretch of frames whose phase is continuous, such as one burst.
"""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from usrp_isac import kernel
from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.static_channel import StaticChannel, StaticSums, correlate
from usrp_isac.ofdm.frames import FrameBlock, LowRankChannel
from usrp_isac.processor.stages.continuity import Continuity, ContinuityCheck
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import dwell_weights
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# Noise alone puts a range cell this far over its mean with the probability exp(−20), or 2e-9.
_CLEAR_ECHO = 20


class StaticScene(NamedTuple):
    """What does not move in some frames.

    Attributes:
        runs: The stretches of frames whose phase is continuous, cut at each jump that was found.
        by_run: The static channel of each run.
        continuity: What the check of the phase found.
    """

    runs: list[range]
    by_run: tuple[StaticChannel, ...]
    continuity: Continuity

    @property
    def holds_echo(self) -> bool:
        """Whether a static path stands clear of the noise in any run."""
        return any(map(holds_echo, self.by_run))


def fit_static_scene(
    frames: FrameStream, dwell_window: str | None = None, check: ContinuityCheck | None = None
) -> StaticScene:
    """Fit the static channel and check the phase in one pass, or in two if the phase jumps.

    Args:
        frames: One receive channel.
        dwell_window: The window over a coherent dwell. With its weights, the fit takes no more of a
            moving target than the dwell's map shows at zero velocity.
        check: The check of the phase; by default, one that follows these frames' strongest echo.
    """
    timing = frames.timing
    weights = dwell_weights(timing, dwell_window)[timing.slots] if dwell_window else None
    channels, continuity = fit_runs(frames, weights, check or ContinuityCheck.of(frames.sampled))
    runs = timing.restarting(continuity.jumps).runs
    if len(runs) > len(channels):
        channels, _ = fit_runs(replace(frames, timing=timing.restarting(continuity.jumps)), weights)
    return StaticScene(runs, tuple(channels), continuity)


def holds_echo(channel: StaticChannel) -> bool:
    """Return whether any path of a static channel stands clear of the error of its fit."""
    noise = channel.variance * len(channel.response)
    return bool(power(to_cells(channel.response)).max() > _CLEAR_ECHO * noise)


def subtract_runs(
    frames: FrameStream, runs: Sequence[range], channels: Sequence[StaticChannel]
) -> FrameStream:
    """Return the frames as Y − H ⊙ X, given a channel H for each of their runs."""
    responses = np.array([channel.response for channel in channels], np.complex64)
    stops = [run.stop for run in runs]

    def subtract(block: FrameBlock, indices: Sequence[int]) -> FrameBlock:
        run_of_frame = np.searchsorted(stops, indices, side="right")
        present = np.unique(run_of_frame)
        # A symbol's gain is 1 for its own run and 0 for the others, shape (frames, symbols, runs).
        is_own = run_of_frame[:, None, None] == present
        gains = is_own.repeat(block.timing.waveform.symbols, axis=1).astype(np.complex64)
        return block.without(LowRankChannel(gains, responses[present]))

    return frames.then(subtract, reads_y=False)


@dataclass
class _Totals:
    """Each run's sums by its number, and the strongest echo's gains in the frames' order."""

    sums: dict[int, StaticSums] = field(default_factory=dict)
    gains: list[ComplexArray] = field(default_factory=list)

    def add(self, other: "_Totals") -> None:
        self.gains += other.gains
        for run, sums in other.sums.items():
            self.sums[run] = self.sums[run] + sums if run in self.sums else sums


def fit_runs(
    frames: FrameStream, weights: RealArray | None = None, check: ContinuityCheck | None = None
) -> tuple[list[StaticChannel], Continuity]:
    """Return the static channel of each run that the frames' timing marks, and the check's finding.

    Args:
        frames: One receive channel.
        weights: Each symbol's weight w, shape (frames, symbols); by default all count alike.
        check: Tests whether the phase is continuous, which the fit assumes.
    """
    symbols, subcarriers = frames.timing.waveform.grid_shape
    symbol_weights = np.broadcast_to(1.0, (len(frames), symbols)) if weights is None else weights
    range_steering = check.range_steering if check else np.zeros(subcarriers, np.complex64)

    def work(batch: range) -> _Totals:
        totals = _Totals()
        for run, indices in _blocks_by_run(frames, batch):
            block = frames.read(indices)
            sums, by_symbol = _correlate(
                block, symbol_weights[indices.start : indices.stop], range_steering
            )
            gains = [check.gains(*by_symbol, block.timing)] if check else []
            totals.add(_Totals({run: sums}, gains))
        return totals

    totals = _Totals()
    frames.each_batch("static channel", work, totals.add)
    continuity = check.judge(np.concatenate(totals.gains), frames.timing) if check else Continuity()
    return [sums.fit() for sums in totals.sums.values()], continuity


def _blocks_by_run(frames: FrameStream, batch: range) -> Iterator[tuple[int, range]]:
    """Cut a batch into blocks that each lie within a run, and yield each with its run's number."""
    restarts = frames.timing.restarts
    first_run = bisect.bisect_right(restarts, batch.start)
    last_run = bisect.bisect_left(restarts, batch.stop)
    edges = [batch.start, *restarts[first_run:last_run], batch.stop]
    for run, (start, stop) in enumerate(itertools.pairwise(edges), first_run):
        for indices in frames.cut(range(start, stop), for_kernel=True):
            yield run, indices


def _correlate(
    block: FrameBlock, weights: RealArray, range_steering: ComplexArray
) -> tuple[StaticSums, tuple[ComplexArray, RealArray]]:
    """Return what `correlate` does, from the kernel where it suits the block."""
    if not block.suits_kernel:
        return correlate(block, weights, range_steering)
    sums, by_symbol = kernel.correlate(block.for_kernel(), weights, range_steering)
    return StaticSums(*sums), by_symbol
