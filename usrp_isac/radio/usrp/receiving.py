"""The receiving half of one timed burst: a loop that only moves samples into memory."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from usrp_isac.radio.protocol import Samples
from usrp_isac.radio.usrp.bindings import load_uhd
from usrp_isac.radio.usrp.schedule import POLL_S, Schedule
from usrp_isac.support.arrays import IntArray

_SLOT = 2**16
# Each fault may leave a slot part full.
_SPARE_SLOTS = 32
# Devices from before RFNoC count a command's samples in 28 bits.
_LONGEST_COMMAND = 2**28 - 1
_RESTART_LEAD_S = 0.005


def allocate_slots(length: int, channels: int, *, capacity: int) -> IntArray:
    """Return buffers for UHD's `sc16`, written once so that no page is mapped in mid-stream."""
    count = min(length // _SLOT + _SPARE_SLOTS, max(capacity // (channels * _SLOT), 2))
    return np.full((count, channels, _SLOT), 0, np.uint32)


def _first(slot: IntArray, count: int) -> IntArray:
    """Return a slot's memory as rows of up to so many samples. UHD would fill a copy of a slice."""
    return slot.ravel()[: len(slot) * min(count, _SLOT)].reshape(len(slot), -1)


class Receiver:
    """Receives one burst into a bounded queue, and puts what went wrong in the schedule's `faults`.

    One streamer carries all channels and aligns them by time, so what one loses, all lose.

    Args:
        streamer: UHD's RX streamer.
        slots: From `allocate_slots`.
        length: How many samples to receive.
        schedule: When to start.
        stop: Ends the burst early.
        now: Returns the device's time in samples.

    Attributes:
        position: How many samples of the burst's time have passed, whether kept or lost.
    """

    def __init__(
        self,
        streamer: Any,
        slots: IntArray,
        length: int,
        schedule: Schedule,
        stop: threading.Event,
        now: Callable[[], int],
    ) -> None:
        self._streamer, self._length, self._schedule, self._stop = streamer, length, schedule, stop
        self._types = load_uhd().types
        self._waste, *free = slots
        self._free = deque(free)
        self._filled: queue.SimpleQueue[tuple[int, IntArray, IntArray]] = queue.SimpleQueue()
        self._discarding = False
        self._counted = length <= _LONGEST_COMMAND
        self._now, self._restart_lead_s, self._restarted = now, _RESTART_LEAD_S, False
        self.position = 0

    def begin(self) -> None:
        """Ask for the whole burst, in one timed command."""
        self._command()

    def take(self, timeout_s: float) -> Samples | None:
        """Return the oldest samples that wait, or None if none come in time."""
        try:
            offset, rows, slot = self._filled.get(timeout=timeout_s)
        except queue.Empty:
            return None
        pairs = rows.T.copy().view("<i2")
        self._free.append(slot)
        return Samples(self._schedule.start + offset, pairs)

    def run(self) -> None:
        """Receive until the burst is over, and leave nothing behind for the next."""
        try:
            self._receive()
        finally:
            if self.position < self._length or self._restarted or not self._counted:
                self._flush()

    def _receive(self) -> None:
        meta, deadline = self._types.RXMetadata(), self._schedule.deadline()
        fine = self._types.RXMetadataErrorCode.none
        # end_of_burst proves nothing, since an overflow sets it too: the samples are counted.
        while self.position < self._length and not self._stop.is_set():
            slot = self._free.popleft() if self._free else self._waste
            rows = _first(slot, self._length - self.position)
            count = self._streamer.recv(rows, meta, POLL_S)
            if count and (offset := self._schedule.offset(meta.time_spec)) >= self.position:
                self._keep(slot, offset, rows[:, :count])
                deadline = self._schedule.deadline()
                if meta.error_code == fine:
                    continue
            elif slot is not self._waste:
                self._free.append(slot)

            code = meta.error_code.name
            if code == "overflow" and meta.out_of_sequence:
                self._schedule.report("dropped", self.position)
            elif code in ("overflow", "broken_chain"):
                self._schedule.report("overflow", self.position)
                self._restart()
            elif code == "late" and self._restarted:
                self._restart_lead_s *= 2
                self._restart()
            elif code not in ("none", "timeout"):
                self._schedule.report("late" if code == "late" else "corrupt")
                return
            if time.monotonic() > deadline:
                self._schedule.report("timeout", self.position)
                return

    def _keep(self, slot: IntArray, offset: int, rows: IntArray) -> None:
        # When the disk has fallen a whole buffer behind, samples are lost rather than waited for.
        discarding = slot is self._waste
        if not discarding and offset < self._length:
            self._filled.put((offset, rows[:, : self._length - offset], slot))
        elif discarding and not self._discarding:
            self._schedule.report("overflow", self.position)
        self._discarding, self.position = discarding, offset + rows.shape[1]

    def _restart(self) -> None:
        """Go on after an overflow, at a time on the burst's grid of samples.

        An untimed start, which is also how UHD restarts a continuous stream, falls on any tick of
        the master clock. Behind a DDC that would shift every later echo by part of a sample.
        """
        if not self._counted:
            self._flush()
        lead = round(self._restart_lead_s * self._schedule.rate_hz)
        self._restarted = True
        self.position = max(self.position, self._now() - self._schedule.start + lead)
        if self.position < self._length:
            self._command()

    def _command(self) -> None:
        modes = self._types.StreamMode
        command = self._types.StreamCMD(modes.num_done if self._counted else modes.start_cont)
        command.num_samps = self._length - self.position if self._counted else 0
        command.stream_now = False
        command.time_spec = self._schedule.time_spec(self.position)
        self._streamer.issue_stream_cmd(command)

    def _flush(self) -> None:
        command = self._types.StreamCMD(self._types.StreamMode.stop_cont)
        command.stream_now = True
        self._streamer.issue_stream_cmd(command)
        meta, deadline = self._types.RXMetadata(), self._schedule.deadline()
        while time.monotonic() < deadline:
            count = self._streamer.recv(self._waste, meta, 4 * POLL_S)
            if not count and meta.error_code.name == "timeout":
                return
