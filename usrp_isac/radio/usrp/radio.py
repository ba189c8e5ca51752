"""A USRP as a `Radio`."""

import sys
import threading
import time
import weakref
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from typing import Any

from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES
from usrp_isac.capture.metadata import Fault
from usrp_isac.errors import RadioError
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.protocol import Event, Started
from usrp_isac.radio.settings import RadioConfig
from usrp_isac.radio.usrp import tuning
from usrp_isac.radio.usrp.bindings import explained, load_uhd, release
from usrp_isac.radio.usrp.feed import POLL_S, Feed
from usrp_isac.radio.usrp.receiving import Receiver, allocate_slots
from usrp_isac.radio.usrp.schedule import Schedule
from usrp_isac.radio.usrp.sending import Sender, TxStream
from usrp_isac.support.arrays import ComplexArray, IntArray

ATTEMPTS = 4


class UsrpRadio:
    """A tuned USRP. It is never retuned, so all its bursts share one phase of the two LOs."""

    def __init__(self, config: RadioConfig, waveform: Waveform) -> None:
        self._config = config
        self._bursts: weakref.WeakSet[Generator[Event, None, None]] = weakref.WeakSet()
        self._rx: Any = None
        self._tx = TxStream(None)
        self._usrp = tuning.open_device(config)
        try:
            self._settings = tuning.tune(self._usrp, config, waveform)
            # One pair serves every burst: asking for a second would break the first.
            with explained("the USRP cannot stream", "check the channels and the link's MTU"):
                self._rx = self._usrp.get_rx_stream(_stream_args(config.rx.channel))
                self._tx.streamer = self._usrp.get_tx_stream(_stream_args(config.tx.channel))
        except BaseException as error:
            release(error)
            self.close()
            raise

    @property
    def settings(self) -> dict[str, Any]:
        """What the device reported after tuning."""
        return self._settings

    def burst(self, blocks: Iterable[ComplexArray], length: int) -> Generator[Event, None, None]:
        """Send one timed burst, doubling the lead while it starts late; see `Radio.burst`."""
        events = self._burst(blocks, length)
        self._bursts.add(events)
        return events

    def close(self) -> None:
        """Stop any burst, then drop the streamers and, last, the device."""
        for events in list(self._bursts):
            events.close()
        self._rx = self._tx.streamer = None
        self._usrp = None

    def _burst(self, blocks: Iterable[ComplexArray], length: int) -> Generator[Event, None, None]:
        capacity = self._config.buffer_samples
        try:
            with (
                explained("the USRP stopped answering", "check its cable and its power"),
                ThreadPoolExecutor(3, thread_name_prefix="usrp") as threads,
                closing(Feed(blocks, length, capacity=capacity, threads=threads)) as feed,
            ):
                slots = allocate_slots(length + MAX_DELAY_SAMPLES, capacity=capacity)
                feed.prime()
                tuning.await_locks(self._usrp, self._config)
                for attempt in range(ATTEMPTS):
                    lead_s = self._config.lead_s * 2**attempt
                    if (yield from self._attempt(feed, slots, lead_s, threads)):
                        return
            raise RadioError(
                f"the burst started late {ATTEMPTS} times, at last with a lead of {lead_s:g} s; "
                "close other programs, check the link, or raise radio.lead_s"
            )
        except BaseException as error:
            release(error)
            raise

    def _attempt(
        self, feed: Feed, slots: IntArray, lead_s: float, threads: Executor
    ) -> Generator[Event, None, bool]:
        """Yield the events of one try, and return whether it started in time."""
        rate, stop = self._settings["sample_rate_hz"], threading.Event()
        schedule = Schedule(self._now() + round(lead_s * rate), rate, time.monotonic() + lead_s)
        receiver = Receiver(self._rx, slots, feed.length + MAX_DELAY_SAMPLES, schedule, stop)
        sender = Sender(self._tx, feed, schedule, stop, lambda: receiver.position)
        jobs, started = [], False
        try:
            try:
                receiver.begin()
                sender.begin()
                if self._now() >= schedule.start:
                    schedule.faults.append(Fault("late", schedule.start))
                    stop.set()
            finally:
                # Each half also cleans up after itself, so both run whatever has happened.
                jobs = [threads.submit(receiver.run), threads.submit(sender.run)]
            with _quick_switching():
                for event in _events(receiver, schedule, jobs):
                    kind = event.kind if isinstance(event, Fault) else None
                    if not started and kind == "late":
                        break
                    if not started and kind == "timeout":
                        raise RadioError(
                            "the USRP sent no samples; check the channel, the link's MTU and the "
                            "firewall with `usrp-isac doctor`"
                        )
                    if not started:
                        started = True
                        feed.commit()
                        yield Started(schedule.start)
                    # Once RX has begun, a late TX cannot be tried again, and is out of place.
                    yield Fault("corrupt", schedule.start) if kind == "late" else event
        finally:
            stop.set()
            wait(jobs)
        if not started:
            yield Fault("late", schedule.start)
        elif tuning.unlocked(self._usrp, self._config):
            yield Fault("corrupt", schedule.start)
        return started

    def _now(self) -> int:
        return int(self._usrp.get_time_now().to_ticks(self._settings["sample_rate_hz"]))


def _events(receiver: Receiver, schedule: Schedule, jobs: list[Any]) -> Iterator[Event]:
    """Yield samples and faults until both threads end. A fault overtakes samples that wait."""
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


@contextmanager
def _quick_switching() -> Iterator[None]:
    """Pass the GIL on sooner: Python's usual 5 ms outlast a device's TX buffer."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def _stream_args(channel: int) -> Any:
    args = load_uhd().usrp.StreamArgs("sc16", "sc16")
    args.channels = [channel]
    return args
