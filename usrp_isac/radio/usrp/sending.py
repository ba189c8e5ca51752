"""The transmitting half of one timed burst, streamed from the host.

A TX fault shifts every later echo while RX reports nothing, so each is placed no later than it can
have struck.
"""

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from usrp_isac.capture.metadata import FaultKind
from usrp_isac.radio.usrp.bindings import load_uhd, stream_args
from usrp_isac.radio.usrp.feed import Feed, ring_buffer
from usrp_isac.radio.usrp.schedule import POLL_S, Schedule
from usrp_isac.support.arrays import IntArray

# A starved transmitter reports thousands of underflows, and the first has spoilt the burst.
_MOST_REPORTS = 16
_SLACK_PACKETS = 4


class HostStream:
    """Sends bursts from this host's memory, which must keep pace with the radio.

    Attributes:
        streamer: UHD's TX streamer.
        owes_report: A packet of an earlier burst was lost, and UHD has yet to say so.
    """

    mode = "host"

    def __init__(self, usrp: Any, channels: Sequence[int], *, capacity: int) -> None:
        """Open these channels, of which all but the first send zeros."""
        self.streamer, self._capacity = usrp.get_tx_stream(stream_args(channels)), capacity
        self.owes_report, self._idle = False, len(channels) - 1

    def send(self, samples: IntArray, meta: Any, timeout_s: float) -> int:
        """Return how many samples the device took."""
        rows = np.pad(samples[None], ((0, self._idle), (0, 0))) if self._idle else samples[None]
        return int(self.streamer.send(rows, meta, timeout_s))

    def memory(self, length: int) -> IntArray:
        """Return where a `Feed` keeps a burst of this many samples."""
        return ring_buffer(length, capacity=self._capacity)

    def prepare(self, length: int) -> float:
        """Return the seconds that a burst needs before its start, besides the lead: none."""
        return 0.0

    def sender(
        self, feed: Feed, schedule: Schedule, stop: threading.Event, heard: Callable[[], int]
    ) -> "Sender":
        """Return the transmitting half of a burst."""
        return Sender(self, feed, schedule, stop, heard)

    def close(self) -> None:
        """Drop the streamer."""
        self.streamer = None


class Sender:
    """Sends one burst, and puts what went wrong in the schedule's `faults`.

    Args:
        stream: Where to send.
        feed: What to send.
        schedule: When to send.
        stop: Ends the burst early.
        heard: Returns how many samples of the burst's time RX has passed.
    """

    def __init__(
        self,
        stream: HostStream,
        feed: Feed,
        schedule: Schedule,
        stop: threading.Event,
        heard: Callable[[], int],
    ) -> None:
        self._stream, self._schedule, self._stop, self._heard = stream, schedule, stop, heard
        self._chunks, self._length = feed.chunks(stop), feed.length
        self._types = load_uhd().types
        self._meta, self._event = self._types.TXMetadata(), self._types.TXAsyncMetadata()
        self._meta.time_spec = schedule.time_spec()
        self._packet = int(stream.streamer.get_max_num_samps())
        self._rest: IntArray = np.empty(0, np.uint32)
        self._sent = self._checked = self._ahead = self._reports = 0
        self._trusted = self._length
        self._lost = self._acknowledged = False

    def begin(self) -> None:
        """Hand over the first packet, which alone carries the time."""
        chunk = next(self._chunks)
        self._rest = chunk[self._packet :]
        self._send(chunk[: self._packet])

    def run(self) -> None:
        """Send the rest, and wait for the device to finish."""
        try:
            for chunk in itertools.chain([self._rest], self._chunks):
                if not self._send(chunk):
                    break
                self._read_events(0.0)
                self._checked = self._sent
        finally:
            self._finish()

    def _send(self, samples: IntArray) -> bool:
        """Return whether the device took all the samples."""
        meta, deadline = self._meta, self._schedule.deadline()
        meta.end_of_burst = self._sent + len(samples) == self._length
        while len(samples):
            if self._stop.is_set() or time.monotonic() > deadline:
                return False
            meta.start_of_burst = meta.has_time_spec = self._sent == 0
            # A timeout is no error: it only makes the count short.
            count = self._stream.send(samples, meta, POLL_S)
            if count:
                samples, deadline = samples[count:], self._schedule.deadline()
                self._sent += count
                self._ahead = max(self._ahead, self._sent - self._heard())
        return True

    def _finish(self) -> None:
        deadline = self._schedule.deadline()
        if 0 < self._sent < self._length:
            meta = self._types.TXMetadata()
            meta.end_of_burst = True
            self._stream.send(np.empty(0, np.uint32), meta, deadline - time.monotonic())
        heard = self._heard()
        # A late burst may never be acknowledged.
        while self._sent and not self._acknowledged and time.monotonic() < deadline:
            self._read_events(POLL_S)
            if heard != (heard := self._heard()):
                deadline = self._schedule.deadline()
        if self._sent < self._length:
            self._report("underflow", self._delivered)
        elif not self._acknowledged and not self._lost:
            self._report_silent_loss(self._delivered)

    @property
    def _delivered(self) -> int:
        """How many samples surely reached the device.

        A lost packet's report has no time, and UHD reads it only when it next runs short of room,
        up to a device buffer later. That buffer is no larger than TX's greatest lead over RX.
        """
        return min(self._checked - 2 * self._ahead, self._trusted)

    def _read_events(self, timeout_s: float) -> None:
        event = self._event
        while self._stream.streamer.recv_async_msg(event, timeout_s):
            name, timeout_s = event.event_code.name, 0.0
            if event.channel:
                continue  # It sends only zeros.
            at = self._schedule.offset(event.time_spec) if event.has_time_spec else None
            if name == "burst_ack":
                self._acknowledged = True
                if at is not None and self._sent == self._length:
                    self._check_end(at - self._length)
            elif name == "time_error":
                self._report("late", 0)
            elif name.startswith("underflow"):
                known = 0 if at is None else min(at, self._sent)
                self._report("underflow", known - _SLACK_PACKETS * self._packet)
            elif name.startswith("seq_error") and self._stream.owes_report:
                # It may be this burst's all the same, which the time of its end will show.
                self._stream.owes_report, self._trusted = False, self._delivered
            elif name.startswith("seq_error"):
                self._lost = True
                self._report("sequence_error", self._delivered)

    def _check_end(self, excess: int) -> None:
        """Find the faults that were not reported, from the time at which the burst ended."""
        if excess < -self._packet // 2 and not self._lost:
            # Ending earlier than the last packets' loss could explain, it was early throughout.
            explained = -excess <= self._length - self._delivered
            self._report_silent_loss(self._delivered if explained else 0)
        elif excess > _SLACK_PACKETS * self._packet and not self._reports:
            self._report("underflow", 0)

    def _report_silent_loss(self, offset: int) -> None:
        self._lost = self._stream.owes_report = True
        self._report("sequence_error", offset)

    def _report(self, kind: FaultKind, offset: int) -> None:
        self._reports += 1
        if self._reports <= _MOST_REPORTS:
            self._schedule.report(kind, offset)
