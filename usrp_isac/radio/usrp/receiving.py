"""The receiving half of one timed burst: a loop that only moves samples into memory."""

import queue
import threading
import time
from collections import deque
from typing import Any

import numpy as np

from usrp_isac.capture.metadata import Fault, FaultKind
from usrp_isac.radio.protocol import Samples
from usrp_isac.radio.usrp.bindings import load_uhd
from usrp_isac.radio.usrp.feed import POLL_S
from usrp_isac.radio.usrp.schedule import Schedule
from usrp_isac.support.arrays import IntArray

_SLOT = 2**16
# Each fault may leave a slot part full.
_SPARE_SLOTS = 32
# Devices from before RFNoC count a command's samples in 28 bits.
_LONGEST_COMMAND = 2**28 - 1


def allocate_slots(length: int, *, capacity: int) -> IntArray:
    """Return rows for UHD's `sc16`, written once so that no page is mapped in mid-stream."""
    return np.full((min(length // _SLOT + _SPARE_SLOTS, capacity // _SLOT), _SLOT), 0, np.uint32)


class Receiver:
    """Receives one burst into a bounded queue, and puts what went wrong in the schedule's `faults`.

    Attributes:
        position: How many samples of the burst's time have passed, whether kept or lost.
    """

    def __init__(
        self, streamer: Any, slots: IntArray, length: int, schedule: Schedule, stop: threading.Event
    ) -> None:
        self._streamer, self._length, self._schedule, self._stop = streamer, length, schedule, stop
        self._types = load_uhd().types
        self._waste, *free = slots
        self._free = deque(free)
        self._filled: queue.SimpleQueue[tuple[int, int, IntArray]] = queue.SimpleQueue()
        self._discarding = False
        self._ends_itself = True
        self.position = 0

    def begin(self) -> None:
        """Ask for the whole burst, in one timed command."""
        self._command(timed=True)

    def take(self, timeout_s: float) -> Samples | None:
        """Return the oldest samples that wait, or None if none come in time."""
        try:
            offset, count, slot = self._filled.get(timeout=timeout_s)
        except queue.Empty:
            return None
        pairs = slot[:count].copy().view("<i2").reshape(count, 2)
        self._free.append(slot)
        return Samples(self._schedule.start + offset, pairs)

    def run(self) -> None:
        """Receive until the burst is over, and leave nothing behind for the next."""
        try:
            self._receive()
        finally:
            if self.position < self._length or not self._ends_itself:
                self._flush()

    def _receive(self) -> None:
        meta, deadline = self._types.RXMetadata(), self._schedule.deadline()
        # end_of_burst proves nothing, since an overflow sets it too: the samples are counted.
        while self.position < self._length and not self._stop.is_set():
            slot = self._free.popleft() if self._free else self._waste
            count = self._streamer.recv(slot[: self._length - self.position], meta, POLL_S)
            if count and (offset := self._schedule.offset(meta.time_spec)) >= self.position:
                self._keep(slot, offset, count)
                deadline = self._schedule.deadline()
            elif slot is not self._waste:
                self._free.append(slot)

            code = meta.error_code.name
            if code == "overflow" and meta.out_of_sequence:
                self._report("dropped")
            elif code in ("overflow", "broken_chain"):
                self._report("overflow")
                self._resume()
            elif code not in ("none", "timeout"):
                self._report("late" if code == "late" else "corrupt", offset=0)
                return
            if time.monotonic() > deadline:
                self._report("timeout")
                return

    def _keep(self, slot: IntArray, offset: int, count: int) -> None:
        # When the disk has fallen a whole buffer behind, samples are lost rather than waited for.
        discarding = slot is self._waste
        if not discarding and offset < self._length:
            self._filled.put((offset, min(count, self._length - offset), slot))
        elif discarding and not self._discarding:
            self._report("overflow")
        self._discarding, self.position = discarding, offset + count

    def _resume(self) -> None:
        # A continuous stream restarts by itself, but a counted one has to be asked again.
        if self._length <= _LONGEST_COMMAND and self.position < self._length:
            self._command(timed=False)

    def _command(self, *, timed: bool) -> None:
        modes, counted = self._types.StreamMode, self._length <= _LONGEST_COMMAND
        command = self._types.StreamCMD(modes.num_done if counted else modes.start_cont)
        command.num_samps = self._length - self.position if counted else 0
        command.stream_now = not timed
        command.time_spec = self._schedule.time_spec
        self._ends_itself = timed and counted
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

    def _report(self, kind: FaultKind, *, offset: int | None = None) -> None:
        at = self.position if offset is None else offset
        self._schedule.faults.append(Fault(kind, self._schedule.start + at))
