"""Storing a radio's events in a capture."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timezone

from usrp_isac.acquisition.transmitter import SentFrame
from usrp_isac.capture.metadata import TIME_FORMAT, Burst, Fault, Metadata
from usrp_isac.capture.writer import CaptureWriter
from usrp_isac.radio.backends import is_simulated
from usrp_isac.radio.protocol import Event, Samples, Started
from usrp_isac.support.arrays import IntArray


@dataclass
class StoredBurst:
    """What became of one burst, on the capture's time axis.

    Attributes:
        burst: Its entry in the capture, or None if it never began.
        faults: What went wrong in it.
        runs: The samples received, as runs without a gap.
    """

    burst: Burst | None = None
    faults: list[Fault] = field(default_factory=list)
    runs: list[range] = field(default_factory=list)

    @property
    def worth_retrying(self) -> bool:
        """Whether it was spoilt by a passing fault on the way to the transmitter."""
        return any(fault.kind in ("underflow", "sequence_error") for fault in self.faults)

    @property
    def sound_samples(self) -> int:
        """How many samples were received before any fault spoilt the rest."""
        spoilt = [fault.index for fault in self.faults if fault.spoils_burst]
        return sum(len(range(run.start, min([run.stop, *spoilt]))) for run in self.runs)


class Recorder:
    """Stores bursts on one time axis, whose zero is the first one's start.

    Attributes:
        frames_noted: How many frames have passed through `noting`.
        last: The burst that was stored last.
    """

    def __init__(self, writer: CaptureWriter) -> None:
        self._writer = writer
        self._metadata: Metadata = writer.metadata
        self._pending: deque[tuple[IntArray, int]] = deque()
        self._origin: int | None = None
        self._first_frame = self._frames_stored = self.frames_noted = 0
        self.last = StoredBurst()

    def noting(self, frames: Iterable[SentFrame]) -> Iterator[SentFrame]:
        """Pass frames on to a radio, and hold their symbols until `store_burst` stores them.

        A radio may draw its frames from a thread that must not wait for the disk.
        """
        for frame in frames:
            self._pending.append((frame.indices, frame.clipped))
            self.frames_noted += 1
            yield frame

    def store_burst(
        self, events: Iterable[Event], frames: int, *, first_frame: int | None = None
    ) -> Iterator[int]:
        """Store a burst's events, yielding how many of its frames have passed.

        A burst that is sent again names its `first_frame`; any other follows the one before.
        """
        writer, start, frame_samples = self._writer, 0, self._metadata.waveform.frame_samples
        first_frame = self._first_frame if first_frame is None else first_frame
        self.last = stored = StoredBurst()
        for event in events:
            if isinstance(event, Started) and self._origin is None:
                self._origin = event.index
                # The time of day would make two simulations with one seed differ.
                if not is_simulated(self._metadata.radio):
                    writer.update(start_time=datetime.now(timezone.utc).strftime(TIME_FORMAT))
            index = 0 if self._origin is None else max(event.index - self._origin, start)
            if isinstance(event, Started):
                start, stored.burst = index, Burst(index, frames, first_frame)
                writer.add_burst(stored.burst)
            elif isinstance(event, Samples):
                end = index + len(event.pairs)
                # Symbols go first, but not so far ahead that they use up a full disk's last room.
                self._store_symbols(first_frame + (end - start) // frame_samples + 1)
                writer.add_samples(index, event.pairs)
                joins = stored.runs and stored.runs[-1].stop == index
                stored.runs.append(range(stored.runs.pop().start if joins else index, end))
                yield min((end - start) // frame_samples, frames)
            else:
                stored.faults.append(Fault(event.kind, index))
                writer.add_fault(stored.faults[-1])
        self._store_symbols(self.frames_noted)
        self._first_frame = self.frames_noted

    def _store_symbols(self, frames: int) -> None:
        """Store the symbols of the capture's first so many frames, as far as they are noted."""
        while self._pending and self._frames_stored < frames:
            indices, clipped = self._pending.popleft()
            self._writer.add_symbols(indices, clipped=clipped)
            self._frames_stored += 1
