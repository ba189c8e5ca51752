"""The start time and the faults that a burst's TX and RX threads share."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from usrp_isac.capture.metadata import Fault, FaultKind
from usrp_isac.radio.usrp.bindings import load_uhd

# How long a stream may stand still before it is given up.
PATIENCE_S = 3.0
# How long a thread waits before it looks whether it should stop.
POLL_S = 0.05


@dataclass(frozen=True, eq=False)
class Schedule:
    """When a burst starts, and what has gone wrong in it.

    Attributes:
        start: The first sample's time on the device's clock, in samples.
        rate_hz: The sample rate.
        due_s: About when that is, by `time.monotonic`.
        faults: Those that the streaming threads found, and that are yet to be passed on.
    """

    start: int
    rate_hz: float
    due_s: float
    faults: deque[Fault] = field(default_factory=deque)

    def time_spec(self, offset: int = 0) -> Any:
        """Return UHD's `TimeSpec` of the sample that lies `offset` after the start."""
        return load_uhd().types.TimeSpec.from_ticks(self.start + offset, self.rate_hz)

    def report(self, kind: FaultKind, offset: int = 0) -> None:
        """Note a fault that struck `offset` samples after the start."""
        self.faults.append(Fault(kind, self.start + max(offset, 0)))

    def offset(self, time_spec: Any) -> int:
        """Return how many samples after the start a `TimeSpec` lies."""
        return int(time_spec.to_ticks(self.rate_hz)) - self.start

    def deadline(self) -> float:
        """Return until when to wait for a stream's next step, by `time.monotonic`."""
        return max(time.monotonic(), self.due_s) + PATIENCE_S
