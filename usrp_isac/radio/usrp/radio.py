"""A USRP as a `Radio`."""

import threading
import time
import weakref
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES
from usrp_isac.capture.metadata import Fault
from usrp_isac.errors import RadioError
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.protocol import Event, Started
from usrp_isac.radio.settings import RadioConfig
from usrp_isac.radio.usrp import tuning
from usrp_isac.radio.usrp.bindings import explained, release, stream_args
from usrp_isac.radio.usrp.feed import Feed
from usrp_isac.radio.usrp.halves import Half, events_of, running
from usrp_isac.radio.usrp.opening import open_device
from usrp_isac.radio.usrp.receiving import Receiver, allocate_slots
from usrp_isac.radio.usrp.replay import has_replay_block
from usrp_isac.radio.usrp.schedule import Schedule
from usrp_isac.radio.usrp.transmitting import NoReplayError, TxStream, open_tx_stream
from usrp_isac.support.arrays import ComplexArray, IntArray

ATTEMPTS = 4


class UsrpRadio:
    """A tuned USRP. It is never retuned, so all its bursts share one phase of the two LOs.

    Args:
        config: The device and its ports.
        waveform: Gives the carrier, the sample rate and the band.
        longest: The samples in the longest burst to come, which decides where they are sent from.
            With 0 the radio can only listen.
    """

    def __init__(self, config: RadioConfig, waveform: Waveform, *, longest: int) -> None:
        self._config = config
        self._bursts: weakref.WeakSet[Generator[Event, None, None]] = weakref.WeakSet()
        self._rx: Any = None
        self._tx: TxStream | None = None
        try:
            self._open(config, waveform, longest)
        except NoReplayError:
            if config.streaming == "replay":
                raise
            self._open(replace(config, streaming="host"), waveform, longest)

    def _open(self, config: RadioConfig, waveform: Waveform, longest: int) -> None:
        self._usrp = open_device(config)
        try:
            self._settings = tuning.tune(self._usrp, config, waveform)
            # One pair serves every burst: asking for a second would break the first.
            with explained("the USRP cannot stream", "check the channels and the link's MTU"):
                self._rx = self._usrp.get_rx_stream(stream_args(config.rx.numbers))
                if longest:
                    self._tx = open_tx_stream(self._usrp, config, longest)
                    self._settings["streaming"] = self._tx.mode
        except BaseException as error:
            release(error)
            self.close()
            raise

    @property
    def settings(self) -> dict[str, Any]:
        """What the device reported after tuning."""
        return self._settings

    @property
    def has_memory(self) -> bool:
        """Whether the device has a Replay block."""
        return has_replay_block(self._usrp)

    def gain_range_db(self, side: str) -> list[float]:
        """Return the lowest and the highest gain of `tx` or `rx`."""
        with _answering():
            return tuning.chains(self._usrp, self._config, side)[0].span("gain")

    def burst(self, blocks: Iterable[ComplexArray], length: int) -> Generator[Event, None, None]:
        """Send one timed burst, doubling the lead while it starts late; see `Radio.burst`."""
        events = self._receive(length + MAX_DELAY_SAMPLES, blocks, length)
        self._bursts.add(events)
        return events

    def listen(self, length: int) -> Generator[Event, None, None]:
        """Receive only; see `Radio.listen`."""
        events = self._receive(length, None, 0)
        self._bursts.add(events)
        return events

    def send(self, blocks: Iterable[ComplexArray], length: int) -> list[Fault]:
        """Transmit only; see `Radio.send`."""
        tx, stop = self._transmitter(), threading.Event()
        with _answering(), _threads() as threads, self._feed(blocks, length, threads) as feed:
            feed.commit()
            tuning.await_locks(self._usrp, self._config)
            schedule = self._schedule(self._config.lead_s + tx.prepare(length))

            def passed() -> int:
                # Asking the device takes as long as its buffer lasts, so a stream goes by the host.
                if tx.mode == "replay":
                    return self._now() - schedule.start
                return min(round((time.monotonic() - schedule.due_s) * schedule.rate_hz), length)

            sender = tx.sender(feed, schedule, stop, passed)
            with running([sender], schedule, stop, threads, self._now) as jobs:
                if stop.is_set():
                    raise RadioError("the signal could not be started in time; raise radio.lead_s")
                jobs[0].result()
        return list(schedule.faults)

    def close(self) -> None:
        """Stop any burst, then drop the streamers and, last, the device."""
        for events in list(self._bursts):
            events.close()
        if self._tx:
            self._tx.close()
        self._rx = self._tx = None
        self._usrp = None

    def _transmitter(self) -> TxStream:
        if self._tx is None:
            raise RadioError(
                "nothing was sent: the radio was opened to listen; open it to transmit"
            )
        return self._tx

    @contextmanager
    def _feed(
        self, blocks: Iterable[ComplexArray], length: int, threads: Executor
    ) -> Iterator[Feed]:
        with closing(Feed(blocks, length, self._transmitter().memory(length), threads)) as feed:
            feed.prime()
            yield feed

    def _receive(
        self, count: int, blocks: Iterable[ComplexArray] | None, length: int
    ) -> Generator[Event, None, None]:
        """Yield the events of `count` samples, from the instant at which any blocks are sent."""
        with (
            _answering(),
            _threads() as threads,
            nullcontext() if blocks is None else self._feed(blocks, length, threads) as feed,
        ):
            channels = len(self._config.rx.numbers)
            slots = allocate_slots(count, channels, capacity=self._config.buffer_samples)
            tuning.await_locks(self._usrp, self._config)
            for attempt in range(ATTEMPTS):
                lead_s = self._config.lead_s * 2**attempt
                if (yield from self._attempt(count, slots, feed, lead_s, threads)):
                    return
        raise RadioError(
            f"the burst started late {ATTEMPTS} times, at last with a lead of {lead_s:g} s; "
            "close other programs, check the link, or raise radio.lead_s"
        )

    def _attempt(
        self, count: int, slots: IntArray, feed: Feed | None, lead_s: float, threads: Executor
    ) -> Generator[Event, None, bool]:
        """Yield the events of one try, and return whether it started in time."""
        upload_s = self._transmitter().prepare(feed.length) if feed else 0.0
        schedule, stop, started = self._schedule(lead_s + upload_s), threading.Event(), False
        receiver = Receiver(self._rx, slots, count, schedule, stop, self._now)
        halves: list[Half] = [receiver]
        if feed:
            halves.append(
                self._transmitter().sender(feed, schedule, stop, lambda: receiver.position)
            )
        with running(halves, schedule, stop, threads, self._now) as jobs:
            for event in events_of(receiver, schedule, jobs):
                kind = event.kind if isinstance(event, Fault) else None
                if not started and kind == "late":
                    break
                if not started and kind == "timeout":
                    raise RadioError(
                        "the USRP sent no samples; check the channel, the link's MTU and the "
                        "firewall"
                    )
                if not started:
                    started = True
                    if feed:
                        feed.commit()
                    yield Started(schedule.start)
                # Once RX has begun, a late TX cannot be tried again, and is out of place.
                yield Fault("corrupt", schedule.start) if kind == "late" else event
        if not started:
            yield Fault("late", schedule.start)
        elif tuning.unlocked(self._usrp, self._config):
            yield Fault("corrupt", schedule.start)
        return started

    def _schedule(self, lead_s: float) -> Schedule:
        rate = self._settings["sample_rate_hz"]
        return Schedule(self._now() + round(lead_s * rate), rate, time.monotonic() + lead_s)

    def _now(self) -> int:
        return int(self._usrp.get_time_now().to_ticks(self._settings["sample_rate_hz"]))


def _threads() -> Executor:
    return ThreadPoolExecutor(3, thread_name_prefix="usrp")


@contextmanager
def _answering() -> Iterator[None]:
    """Explain UHD's errors, and keep any error from holding on to the device."""
    try:
        with explained("the USRP stopped answering", "check its cable and its power"):
            yield
    except BaseException as error:
        release(error)
        raise
