"""What the two halves of a burst share."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from usrp_isac.capture.metadata import Fault
from usrp_isac.radio.usrp.bindings import load_uhd

# How long a stream may stand still before it is given up.
PATIENCE_S = 3.0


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

    @property
    def time_spec(self) -> Any:
        """The start as UHD's `TimeSpec`."""
        return load_uhd().types.TimeSpec.from_ticks(self.start, self.rate_hz)

    def offset(self, time_spec: Any) -> int:
        """Return how many samples after the start a `TimeSpec` lies."""
        return int(time_spec.to_ticks(self.rate_hz)) - self.start

    def deadline(self) -> float:
        """Return until when to wait for a stream's next step, by `time.monotonic`."""
        return max(time.monotonic(), self.due_s) + PATIENCE_S
