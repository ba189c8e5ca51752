"""Sharing work among threads, so that the result does not depend on how many there are."""

import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")
_Other = TypeVar("_Other")

# More would only queue for the interpreter's lock, as would any on frames smaller than this.
_MAX_THREADS, _LEAST_ELEMENTS = 8, 2**14
_AHEAD = 8
# Each thread holds about ten copies of a frame.
_ELEMENTS_IN_ALL = 2**22


def core_count() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(elements: int) -> int:
    """Return how many threads suit frames of this size, within the affinity and OMP_NUM_THREADS."""
    if elements < _LEAST_ELEMENTS:
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    allowed = int(asked) if asked.isdecimal() else 0
    return max(min(core_count(), allowed or _MAX_THREADS, _ELEMENTS_IN_ALL // elements), 1)


def in_order(
    work: Callable[[_Task], _Outcome], tasks: Iterable[_Task], *, threads: int
) -> Generator[_Outcome, None, None]:
    """Yield `work(task)` for each task, with only a few done ahead, so that memory stays flat.

    No thread is at work once this has ended or is closed.
    """
    if threads <= 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        submitted = (pool.submit(work, task) for task in tasks)
        ahead = deque(itertools.islice(submitted, 2 * threads))
        while ahead:
            yield ahead.popleft().result()
            ahead.extend(itertools.islice(submitted, 1))
    finally:
        pool.shutdown(cancel_futures=True)


def beside(
    work: Callable[[], _Outcome], other: Callable[[], _Other], *, threaded: bool
) -> tuple[_Outcome, _Other]:
    """Return the outcomes of both, of which the `other` gets a thread of its own."""
    if not threaded:
        return work(), other()
    with ThreadPoolExecutor(1) as pool:
        meanwhile = pool.submit(other)
        return work(), meanwhile.result()


class cached(Generic[_Outcome]):
    """A `functools.cached_property` without the lock that stalls threads before Python 3.12."""

    def __init__(self, method: Callable[[Any], _Outcome]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: Any, owner: object = None) -> _Outcome:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._method.__name__] = self._method(instance)
        return value


def ahead(items: Iterable[_Outcome], *, threaded: bool) -> Generator[_Outcome, None, None]:
    """Yield the items, while a thread makes the next few. It is idle once this has ended."""
    if not threaded:
        yield from items
        return
    source, pool = iter(items), ThreadPoolExecutor(1)
    try:
        submitted = (pool.submit(list, itertools.islice(source, 1)) for _ in itertools.count())
        waiting = deque(itertools.islice(submitted, _AHEAD))
        while made := waiting.popleft().result():
            waiting.append(next(submitted))
            yield from made
    finally:
        pool.shutdown(cancel_futures=True)


class _SerialBlas:
    """Holds BLAS to one thread for as long as any caller is inside.

    Its own threads would spin on the cores that ours need, and their number changes its rounding.
    """

    def __init__(self) -> None:
        self._lock, self._callers, self._limits = threading.Lock(), 0, ExitStack()

    @functools.cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._callers == 0:
                self._limits.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if self._callers == 0:
                    self._limits.close()


serial_blas = _SerialBlas()
