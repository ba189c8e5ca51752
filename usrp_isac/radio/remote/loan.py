"""One client's use of the server's radio.

The radio runs on a thread that never waits for the network: a burst starts only when all of it has
arrived, and all that is received is held until the client fetches it.
"""

import itertools
import logging
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.samples import to_complex
from usrp_isac.errors import IsacError, require
from usrp_isac.radio.protocol import Radio, Samples
from usrp_isac.radio.remote.requests import CHUNK, Begin, event_message
from usrp_isac.support.arrays import ComplexArray
from usrp_isac.wire.messages import Message

logger = logging.getLogger(__name__)

_FETCH_WAIT_S = 0.05


def require_fits(length: int, capacity: int) -> None:
    """Refuse a burst that the server cannot hold whole."""
    require(
        length <= capacity,
        f"a burst of {4 * length / 1e6:,.0f} MB does not fit the server's radio.buffer_mb of "
        f"{4 * capacity / 1e6:,.0f}; lower frames_per_burst, or raise that on the server",
    )


def error_message(error: Exception) -> Message:
    """Return the reply that tells a client of an error."""
    if not isinstance(error, IsacError):
        logger.error("a request failed", exc_info=error)
        return Message("error", {"message": f"the server failed with {error!r:.300}; see its log"})
    return Message("error", {"message": str(error)[:2000]})


class _Job:
    """The replies that one piece of the radio's work has given, and its signal to stop."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self._replies: queue.PriorityQueue[tuple[bool, int, Message]] = queue.PriorityQueue()
        self._order = itertools.count()

    def run(self, replies: Callable[["_Job"], Iterator[Message]]) -> None:
        try:
            for reply in () if self.stop.is_set() else replies(self):
                self._put(reply)
        except Exception as error:
            self._put(error_message(error))

    def take(self) -> Message:
        try:
            return self._replies.get(timeout=_FETCH_WAIT_S)[2]
        except queue.Empty:
            return Message("wait")

    def _put(self, reply: Message) -> None:
        # A fault overtakes samples, so that a link that breaks leaves none spoilt and unmarked.
        self._replies.put((reply.type not in ("started", "fault"), next(self._order), reply))


class Loan:
    """Answers the requests of the client that has the radio.

    Args:
        opener: Opens the radio.
        thread: Runs all that touches any radio, one piece after another.
        capacity: The most samples in a burst.
    """

    def __init__(self, opener: Callable[[], Radio], thread: Executor, capacity: int) -> None:
        self._opener, self._thread, self._capacity = opener, thread, capacity
        self._radio: Radio | None = None
        self._blocks: deque[NDArray[Any]] = deque()
        self._length = self._held = 0
        self._job = _Job()
        thread.submit(self._job.run, self._open)

    def answer(self, request: Message) -> Message:
        """Return the reply to a request, or raise `ConfigError`."""
        if request.type == "fetch":
            return self._job.take()
        if request.type == "begin":
            length = request.read(Begin).length
            require_fits(length, self._capacity)
            self._stop()
            self._length = length
        elif request.type == "block":
            self._hold(request.array("samples"))
        elif request.type == "send":
            require(0 < self._held == self._length, "the burst is not whole; send all its blocks")
            blocks, length = self._blocks, self._length
            self._stop()
            self._thread.submit(self._job.run, lambda job: self._burst(job, blocks, length))
        else:
            require(request.type == "stop", f"there is no request {request.type!r:.60}; check it")
            self._stop()
        return Message("ok")

    def end(self) -> None:
        """Stop any burst, and release the radio."""
        self._stop()
        self._thread.submit(self._close)

    def _stop(self) -> None:
        self._job.stop.set()
        self._job, self._blocks = _Job(), deque()
        self._length = self._held = 0

    def _hold(self, samples: NDArray[Any]) -> None:
        if samples.dtype.kind == "c":
            valid = samples.ndim == 1 and np.abs(samples.view(np.float32)).max(initial=0) <= 1
        else:
            valid = samples.dtype.kind == "i" and samples.shape[1:] == (2,)
        require(
            bool(valid), "a block holds no samples; send complex ones within ±1, or 16-bit pairs"
        )
        require(
            0 < len(samples) <= self._length - self._held,
            "the block does not fit the burst; begin one of the right length",
        )
        self._blocks.append(samples)
        self._held += len(samples)

    def _open(self, job: _Job) -> Iterator[Message]:
        self._radio = self._opener()
        yield Message("opened", {"settings": self._radio.settings})

    def _close(self) -> None:
        if self._radio is not None:
            self._radio.close()

    def _burst(self, job: _Job, held: deque[NDArray[Any]], length: int) -> Iterator[Message]:
        def blocks() -> Iterator[ComplexArray]:
            while held:
                block = held.popleft()
                yield block if block.dtype.kind == "c" else to_complex(block)

        if self._radio is None:
            raise IsacError("the radio did not open; close it, and open it again")
        with closing(self._radio.burst(blocks(), length)) as events:
            for event in events:
                if job.stop.is_set():
                    return
                if not isinstance(event, Samples):
                    yield event_message(event)
                    continue
                for first in range(0, len(event.pairs), CHUNK):
                    piece = Samples(event.index + first, event.pairs[first : first + CHUNK])
                    yield event_message(piece)
        yield Message("ended")
