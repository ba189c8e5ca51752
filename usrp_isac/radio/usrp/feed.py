"""The samples that wait to be sent.

Making a frame takes longer than sending it, so they are made ahead, as far as memory allows.
"""

import queue
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor

import numpy as np

from usrp_isac.capture.samples import quantise
from usrp_isac.support.arrays import ComplexArray, IntArray

CHUNK = 2**18
POLL_S = 0.05


class Feed:
    """Turns blocks into chunks of UHD's `sc16`, one 32-bit word a sample, on a thread of its own.

    Chunks are kept until `commit`, so that a burst that starts late can be sent again.
    """

    def __init__(
        self, blocks: Iterable[ComplexArray], length: int, *, capacity: int, threads: Executor
    ) -> None:
        self.length = length
        self._ready: queue.Queue[IntArray] = queue.Queue(max(capacity // CHUNK, 1))
        self._kept: list[IntArray] | None = []
        self._primed, self._closed = threading.Event(), threading.Event()
        self._job = threads.submit(self._fill, blocks)

    def prime(self) -> None:
        """Wait until the whole burst is made, or as much as may be held."""
        self._primed.wait()

    def chunks(self, stop: threading.Event) -> Iterator[IntArray]:
        """Yield the burst from its start, until it ends or `stop` is set."""
        yield from list(self._kept or ())
        while not stop.is_set():
            finished = self._job.done()
            try:
                chunk = self._ready.get(block=not finished, timeout=POLL_S)
            except queue.Empty:
                if finished:
                    self._job.result()
                    return
                continue
            if (kept := self._kept) is not None:
                kept.append(chunk)
            yield chunk

    def commit(self) -> None:
        """Forget the chunks that were taken: the burst has begun."""
        self._kept = None

    def close(self) -> None:
        """Stop making chunks."""
        self._closed.set()

    def _fill(self, blocks: Iterable[ComplexArray]) -> None:
        try:
            for chunk in _rechunk(blocks, self.length):
                while not self._closed.is_set():
                    try:
                        self._ready.put(chunk, timeout=POLL_S)
                        break
                    except queue.Full:
                        self._primed.set()
                else:
                    return
        finally:
            self._primed.set()


def _rechunk(blocks: Iterable[ComplexArray], length: int) -> Iterator[IntArray]:
    held, done = np.empty(0, np.uint32), 0
    for block in blocks:
        held = np.concatenate([held, quantise(block).view(np.uint32).ravel()])
        while done < length and len(held) >= (size := min(CHUNK, length - done)):
            yield held[:size].copy()
            held, done = held[size:], done + size
    if done + len(held) != length:
        raise ValueError(f"the blocks hold {done + len(held)} samples, not {length}")
