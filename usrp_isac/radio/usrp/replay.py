"""Playing bursts from the radio's own memory, through UHD's `replay_buffered` streamer.

One `send` records a burst in the Replay block, and then orders it played at the start time. The
host has no part in the playing, so it cannot cause an underflow.

UHD passes none of the transmitter's events on to this streamer. What could go wrong is therefore
found before the start: a lost packet by the upload's flow control, and lateness by the clock.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from usrp_isac.errors import RadioError
from usrp_isac.radio.usrp.bindings import load_uhd, stream_args
from usrp_isac.radio.usrp.feed import Feed
from usrp_isac.radio.usrp.schedule import PATIENCE_S, POLL_S, Schedule
from usrp_isac.support.arrays import IntArray

# UHD learns of a lost packet only when it runs short of room, up to a device buffer later. So much
# silence, two of the largest buffers, follows each burst.
_SILENCE = 2**18
_WORD_SAMPLES = 64
# Gigabit Ethernet, the slowest link to a Replay block. Each upload then measures the real one.
_FIRST_UPLOAD_RATE_HZ = 25e6
_UPLOAD_MARGIN = 1.5


def has_replay_block(usrp: Any) -> bool:
    """Return whether the device's FPGA image has one."""
    return bool(usrp.get_tree().exists("/blocks/0/Replay#0"))


def stored_samples(length: int) -> int:
    """Return how many samples of the radio's memory a burst takes."""
    return _WORD_SAMPLES * math.ceil((length + _SILENCE) / _WORD_SAMPLES)


class ReplayStream:
    """Sends bursts from the radio's memory; it is used as `HostStream` is.

    Attributes:
        streamer: UHD's streamer, or None since it was dropped to stop a burst.
        upload_rate_hz: The samples a second that the next upload is expected to reach.
    """

    mode = "replay"

    def __init__(self, usrp: Any, channel: int) -> None:
        self._usrp, self._args = usrp, stream_args([channel], "streamer=replay_buffered")
        self.streamer = usrp.get_tx_stream(self._args)
        self.upload_rate_hz = _FIRST_UPLOAD_RATE_HZ
        self._quiet_s = 0.0

    def holds(self, samples: int) -> bool:
        """Return whether so many samples fit this channel's share of the memory.

        Python cannot read its size. But `send` refuses an odd count, which fills no whole word, and
        before that one that is too large. Nothing is sent, and the zeros take no memory.
        """
        try:
            self.streamer.send(np.zeros(samples | 1, np.uint32), load_uhd().types.TXMetadata(), 0.0)
        except RuntimeError as error:
            return "multiple of" in str(error)
        return False

    def memory(self, length: int) -> IntArray:
        """Return where a `Feed` keeps a burst of this many samples, and the silence after it."""
        return np.zeros(stored_samples(length), np.uint32)

    def prepare(self, length: int) -> float:
        """Get ready for a burst, and return the seconds to allow for its upload."""
        stored = stored_samples(length)
        # UHD uses the memory as a ring, and never frees the burst that was played last. Beside
        # that, only a third is sure to be free in one piece; a new streamer has all of it.
        if self.streamer is None or not self.holds(3 * stored):
            self.streamer = None
            time.sleep(max(self._quiet_s - time.monotonic(), 0))
            self.streamer = self._usrp.get_tx_stream(self._args)
            if not self.holds(stored):
                raise RadioError(
                    f"a burst of {4 * stored / 1e6:,.0f} MB does not fit the radio's memory; "
                    "lower frames_per_burst, or set radio.streaming to host"
                )
        return _UPLOAD_MARGIN * stored / self.upload_rate_hz

    def sender(
        self, feed: Feed, schedule: Schedule, stop: threading.Event, heard: Callable[[], int]
    ) -> "Player":
        """Return the transmitting half of a burst; see `Sender` for the arguments."""
        # What the transmitter has fetched goes out at the start time, even if playing is stopped.
        self._quiet_s = schedule.due_s + POLL_S
        return Player(self, feed, schedule, stop, heard)

    def close(self) -> None:
        """Drop the streamer, which is the only way to stop the playing."""
        self.streamer = None


class Player:
    """Uploads one burst, and waits while the radio plays it."""

    def __init__(
        self,
        stream: ReplayStream,
        feed: Feed,
        schedule: Schedule,
        stop: threading.Event,
        heard: Callable[[], int],
    ) -> None:
        self._stream, self._feed, self._schedule = stream, feed, schedule
        self._stop, self._heard = stop, heard

    def begin(self) -> None:
        """Upload the burst with its start time."""
        stream, samples, types = self._stream, self._feed.memory, load_uhd().types
        meta, event = types.TXMetadata(), types.TXAsyncMetadata()
        meta.start_of_burst = meta.end_of_burst = meta.has_time_spec = True
        meta.time_spec = self._schedule.time_spec()
        began_s = time.monotonic()
        if stream.streamer.send(samples, meta, PATIENCE_S) < len(samples):
            raise RadioError(
                "the USRP stopped taking samples into its memory; check the link's MTU and the "
                "firewall with `usrp-isac doctor`, or set radio.streaming to host"
            )
        stream.upload_rate_hz = len(samples) / (time.monotonic() - began_s)
        # All that follows a lost packet is stored too early, and UHD does not say where that is.
        while stream.streamer.recv_async_msg(event, 0.0):
            if event.event_code.name.startswith("seq_error"):
                self._schedule.report("sequence_error")

    def run(self) -> None:
        """Wait until the burst is over, and stop it if it is given up before that."""
        heard, deadline = 0, self._schedule.deadline()
        try:
            while heard < self._feed.length and time.monotonic() < deadline:
                if self._stop.wait(POLL_S / 5):
                    break
                if heard != (heard := self._heard()):
                    deadline = self._schedule.deadline()
        finally:
            if heard < self._feed.length:
                self._stream.close()
