"""The samples that wait to be sent.

Making a frame may take longer than sending it, so they are made ahead, as far as memory allows.
"""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor

import numpy as np

from usrp_isac.capture.samples import quantise
from usrp_isac.support.arrays import ComplexArray, IntArray

CHUNK = 2**18
_WAIT_S = 0.001


def ring_buffer(length: int, *, capacity: int) -> IntArray:
    """Return memory for a burst, or for as many whole chunks of it as `capacity` samples hold."""
    return np.empty(length if length <= capacity else capacity // CHUNK * CHUNK, np.uint32)


class Feed:
    """Turns blocks into UHD's `sc16`, one 32-bit word a sample, on a thread of its own.

    Taking a chunk needs no lock and frees no memory, so it never holds up the sending thread.
    Nothing is overwritten before `commit`, so that a burst that starts late can be sent again.

    Attributes:
        length: The samples in the burst.
        memory: Holds them. If it is shorter than the burst, it is used as a ring.
    """

    def __init__(
        self, blocks: Iterable[ComplexArray], length: int, memory: IntArray, threads: Executor
    ) -> None:
        self.length, self.memory = length, memory
        self._made = self._taken = 0
        self._committed = False
        self._primed, self._closed = threading.Event(), threading.Event()
        self._job = threads.submit(self._fill, blocks)
        self._job.add_done_callback(lambda _: self._primed.set())

    def prime(self) -> None:
        """Wait until the whole burst is made, or as much as may be held."""
        self._primed.wait()
        if self._job.done():
            self._job.result()

    def chunks(self, stop: threading.Event) -> Iterator[IntArray]:
        """Yield the burst from its start until `stop` is set. A chunk lasts until the next."""
        for first in range(0, self.length, CHUNK):
            self._taken, end = first, min(first + CHUNK, self.length)
            while self._made < end:
                if self._job.done():
                    self._job.result()
                if stop.wait(_WAIT_S):
                    return
            at = first % len(self.memory)
            yield self.memory[at : at + end - first]

    def commit(self) -> None:
        """Let the chunks that were taken be overwritten: the burst has begun."""
        self._committed = True

    def close(self) -> None:
        """Stop making samples."""
        self._closed.set()

    def _fill(self, blocks: Iterable[ComplexArray]) -> None:
        size, done = len(self.memory), 0
        for block in blocks:
            words = quantise(block).view(np.uint32).ravel()
            if done + len(words) > self.length:
                raise ValueError(f"the blocks hold more than {self.length} samples")
            while len(words) and not self._closed.is_set():
                room = self._committed * self._taken + size - done
                if room <= 0:
                    self._primed.set()
                    self._closed.wait(_WAIT_S)
                    continue
                count = min(len(words), room, size - done % size)
                self.memory[done % size :][:count], words = words[:count], words[count:]
                self._made = done = done + count
            if self._closed.is_set():
                return
        if done != self.length:
            raise ValueError(f"the blocks hold {done} samples, not {self.length}")
