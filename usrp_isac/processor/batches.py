"""Cutting the pass over all frames into turns for the threads."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from usrp_isac.processor.observations import Observations
from usrp_isac.processor.threads import in_order

_Outcome = TypeVar("_Outcome")

# It is fixed, so that sums are rounded alike however many threads there are.
FRAMES_A_BATCH = 4


def in_batches(
    observations: Observations,
    work: Callable[[range], _Outcome],
    chores: Sequence[Callable[[], object]],
) -> Iterator[tuple[range, _Outcome]]:
    """Yield each batch of frames in order, with what a thread made of it, and report progress.

    The threads also do the `chores`, which would otherwise keep all but one of them waiting.
    """
    frames = range(len(observations))
    batches = [frames[start : start + FRAMES_A_BATCH] for start in frames[::FRAMES_A_BATCH]]
    outcomes = in_order(work, batches, threads=observations.threads, chores=chores)
    for batch, outcome in zip(batches, outcomes, strict=True):
        yield batch, outcome
        observations.progress("process", batch.stop, len(frames))
