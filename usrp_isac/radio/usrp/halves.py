"""Running the two directions of a timed burst, each on a thread of its own."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from typing import Protocol

from usrp_isac.capture.metadata import Fault
from usrp_isac.radio.protocol import Event
from usrp_isac.radio.usrp.receiving import Receiver
from usrp_isac.radio.usrp.schedule import POLL_S, Schedule

# The radio needs a moment between a command and its start.
_LEAST_LEAD_S = 0.002


class Half(Protocol):
    """One direction of a timed burst."""

    def begin(self) -> None:
        """Give the device the start time, before that has come."""

    def run(self) -> None:
        """Go on to the end, and clean up even if `begin` failed."""


@contextmanager
def running(
    halves: Sequence[Half],
    schedule: Schedule,
    stop: threading.Event,
    threads: Executor,
    now: Callable[[], int],
) -> Iterator[list[Future[None]]]:
    """Begin the halves, and run them until the block ends. If that took too long, they are late."""
    jobs, usual_s, in_time = [], sys.getswitchinterval(), False
    # Python's usual 5 ms before it passes the GIL on outlast a device's TX buffer.
    sys.setswitchinterval(1e-4)
    try:
        try:
            for half in halves:
                half.begin()
            in_time = now() + _LEAST_LEAD_S * schedule.rate_hz < schedule.start
        finally:
            if not in_time:
                schedule.faults.appendleft(Fault("late", schedule.start))
                stop.set()
            # Each half also cleans up after itself, so all run whatever has happened.
            jobs = [threads.submit(half.run) for half in halves]
        yield jobs
    finally:
        stop.set()
        wait(jobs)
        sys.setswitchinterval(usual_s)


def events_of(receiver: Receiver, schedule: Schedule, jobs: list[Future[None]]) -> Iterator[Event]:
    """Yield samples and faults until all threads end. A fault overtakes samples that wait."""
    while True:
        ended = [job for job in jobs if job.done()]
        for job in ended:
            job.result()
        samples = receiver.take(0 if len(ended) == len(jobs) else POLL_S / 5)
        while schedule.faults:
            yield schedule.faults.popleft()
        if samples is not None:
            yield samples
        elif len(ended) == len(jobs):
            return
