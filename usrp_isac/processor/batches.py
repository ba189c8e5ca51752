"""Cutting the pass over all frames into turns for the threads."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import TypeVar

from usrp_isac.processor.stream import Observations
from usrp_isac.support.threads import in_order

_Outcome = TypeVar("_Outcome")

_SHORTEST = 2


def run_batches(
    observations: Observations,
    work: Callable[[range], _Outcome],
    collect: Callable[[range, _Outcome], None],
    *,
    longest: int,
    chore: Callable[[], object],
) -> None:
    """Have threads `work` on batches of frames, and `collect` the outcomes in order on this one.

    One also does the `chore`, which would otherwise keep the others waiting. None is at work
    once this returns or raises.
    """
    batches, threads = list(_cut(len(observations), longest)), observations.threads
    with closing(in_order(work, batches, threads=threads, chore=chore)) as outcomes:
        for batch, outcome in zip(batches, outcomes, strict=True):
            collect(batch, outcome)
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
