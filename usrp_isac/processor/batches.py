"""Cutting the pass over all frames into turns for the threads."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from usrp_isac.processor.observations import Observations
from usrp_isac.processor.threads import in_order

_Outcome = TypeVar("_Outcome")

_SHORTEST = 2


def in_batches(
    observations: Observations,
    work: Callable[[range], _Outcome],
    *,
    longest: int,
    chores: Sequence[Callable[[], object]],
) -> Iterator[tuple[range, _Outcome]]:
    """Yield each batch of frames in order, with what a thread made of it, and report progress.

    The threads also do the `chores`, which would otherwise keep all but one of them waiting.
    """
    batches = list(_cut(len(observations), longest))
    outcomes = in_order(work, batches, threads=observations.threads, chores=chores)
    for batch, outcome in zip(batches, outcomes, strict=True):
        yield batch, outcome
        observations.progress("process", batch.stop, len(observations))


def _cut(frames: int, longest: int) -> Iterator[range]:
    """Yield batches that grow shorter towards the end, so that the threads finish together.

    They do not depend on the number of threads, and so neither does the rounding of their sums.
    """
    start = 0
    while start < frames:
        length = min(max((frames - start) // 3, _SHORTEST), longest)
        yield range(frames)[start : start + length]
        start += length
