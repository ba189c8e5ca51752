"""One client's use of the server's radio.

The radio runs on a thread that never waits for the network: a burst starts only when all of it has
arrived, and all that is received is held until the client fetches it.
"""

import itertools
import logging
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

from usrp_isac.errors import IsacError, require
from usrp_isac.radio.protocol import Event, Radio, Samples
from usrp_isac.radio.remote.held import HeldSamples
from usrp_isac.radio.remote.requests import CHUNK, Begin, event_message
from usrp_isac.wire.messages import Message

logger = logging.getLogger(__name__)

_FETCH_WAIT_S = 0.05


@dataclass(frozen=True)
class Permit:
    """What one client may do.

    Attributes:
        open: Opens the radio.
        vet: Raises `ConfigError` for a burst that may not be sent.
        channels: How many channels receive.
    """

    open: Callable[[], Radio]
    vet: Callable[[HeldSamples], None]
    channels: int = 1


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
    """One piece of the radio's work: the samples for it, its replies, and its signal to stop."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self.samples = HeldSamples(0)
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


class Lease:
    """Answers the requests of the client that has the radio.

    Args:
        permit: What the client may do.
        thread: Runs all that touches any radio, one piece after another.
        capacity: The most samples in a burst.
    """

    def __init__(self, permit: Permit, thread: Executor, capacity: int) -> None:
        self._permit, self._thread, self._capacity = permit, thread, capacity
        self._radio: Radio | None = None
        self._held = HeldSamples(0)
        self._job = _Job()
        thread.submit(self._job.run, self._open)

    def answer(self, request: Message) -> Message:
        """Return the reply to a request, or raise `ConfigError`."""
        if request.type == "fetch":
            return self._job.take()
        if request.type in ("begin", "listen"):
            length = request.read(Begin).length
            require_fits(length * self._permit.channels, self._capacity)
            self._stop()
            if request.type == "begin":
                self._held = HeldSamples(length)
            else:
                self._thread.submit(self._job.run, lambda job: self._listen(job, length))
        elif request.type == "block":
            self._held.add(request.array("samples"))
        elif request.type == "send":
            require(self._held.whole, "the burst is not whole; send all its blocks")
            held = self._held
            self._stop()
            self._job.samples = held
            self._thread.submit(self._job.run, self._burst)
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
        # A job that still waits its turn must not keep a burst in memory.
        self._job.samples = self._held = HeldSamples(0)
        self._job = _Job()

    def _open(self, job: _Job) -> Iterator[Message]:
        self._radio = self._permit.open()
        yield Message("opened", {"settings": self._radio.settings})

    def _close(self) -> None:
        if self._radio is not None:
            self._radio.close()

    def _opened(self) -> Radio:
        if self._radio is None:
            raise IsacError("the radio did not open; close it, and open it again")
        return self._radio

    def _burst(self, job: _Job) -> Iterator[Message]:
        held, job.samples = job.samples, HeldSamples(0)
        self._permit.vet(held)
        if not job.stop.is_set():
            yield from _replies(job, self._opened().burst(held.blocks(), held.length))

    def _listen(self, job: _Job, length: int) -> Iterator[Message]:
        return _replies(job, self._opened().listen(length))


def _replies(job: _Job, events: Generator[Event, None, None]) -> Iterator[Message]:
    with closing(events):
        for event in events:
            if job.stop.is_set():
                return
            if not isinstance(event, Samples):
                yield event_message(event)
                continue
            step = 2 * CHUNK // event.pairs.shape[1]
            for first in range(0, len(event.pairs), step):
                yield event_message(Samples(event.index + first, event.pairs[first : first + step]))
    yield Message("ended")
