"""How a client steers the emulator: through the environment, and through two files."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

FAULT_OFFSET = 10_000  # samples into a burst at which a fault strikes by default


@dataclass(frozen=True)
class Channel:
    """The path from TX to RX, and the device's limits."""

    delay: int = int(os.environ.get("SIM_DELAY", "37"))
    gain: float = float(os.environ.get("SIM_GAIN", "0.5"))
    noise: float = float(os.environ.get("SIM_NOISE", "0.001"))
    stall_s: float = float(os.environ.get("SIM_STALL", "1"))
    top_rate_hz: float = 1e9

    def __post_init__(self):
        if self.delay < 0:
            raise ValueError("the delay must not be negative")


def read_channel():
    """Return the channel, with the fields that SIM_CHANNEL_FILE overrides."""
    path = Path(os.environ["SIM_CHANNEL_FILE"])
    return Channel(**json.loads(path.read_text())) if path.exists() else Channel()


class FaultFile:
    """The file that holds the next fault, as `WORD` or `WORD SAMPLE_OFFSET`."""

    def __init__(self):
        self.path = Path(os.environ["SIM_FAULT_FILE"])
        self.word, self.offset = None, FAULT_OFFSET

    def refresh(self):
        try:
            self.word, *rest = self.path.read_text(errors="replace").split()
            self.offset = int(rest[0]) if rest else FAULT_OFFSET
        except (OSError, ValueError):
            self.word = None

    def holds(self, word, position):
        """Return whether fault `word` is due `position` samples into a burst."""
        return self.word == word and position >= self.offset

    def take(self, word, position):
        """Return True, once, if fault `word` is due `position` samples into a burst."""
        if not self.holds(word, position):
            return False
        self.word = None
        self.path.write_text("")
        return True
