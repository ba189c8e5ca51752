"""How a client steers and watches the emulator: through the environment, and three files."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import uhd

FAULT_OFFSET = 10_000  # samples into a burst at which a fault strikes by default
# UHD 4.3, which has no __version__, needs major version 4 of the device's software; 4.8 needs 5.
OWN_MPM = "5.3" if hasattr(uhd, "__version__") else "4.2"


@dataclass(frozen=True)
class Channel:
    """The path from TX to RX, and what the device is made of."""

    delay: int = int(os.environ.get("SIM_DELAY", "37"))
    gain: float = float(os.environ.get("SIM_GAIN", "0.5"))
    noise: float = float(os.environ.get("SIM_NOISE", "0.001"))
    stall_s: float = float(os.environ.get("SIM_STALL", "1"))
    top_rate_hz: float = 1e9
    tone_hz: float = 0.0
    tone: float = 0.0
    product: str = "e320"
    mpm: str = os.environ.get("SIM_MPM", OWN_MPM)
    radio_compat: int = 0
    ddc: bool = False
    link_rate_hz: float = 250e6
    replay_bits: int = int(os.environ.get("SIM_REPLAY_BITS", "30"))
    azimuth_deg: float = 0.0
    echoes: tuple = ()
    skew: int = 0
    imbalance: float = 1.0
    random_phases: bool = False
    fault_channel: int = 0

    @property
    def paths(self):
        """Each path's delay, gain and azimuth."""
        return [(self.delay, self.gain, self.azimuth_deg), *self.echoes]

    def __post_init__(self):
        if min(self.skew, *(delay for delay, _, _ in self.paths)) < 0:
            raise ValueError("a delay must not be negative")


def read_channel():
    """Return the channel, with the fields that SIM_CHANNEL_FILE overrides."""
    path = Path(os.environ["SIM_CHANNEL_FILE"])
    return Channel(**json.loads(path.read_text())) if path.exists() else Channel()


class Witness:
    """What the device really did since it was opened, kept in SIM_STATE_FILE."""

    def __init__(self):
        self.path = Path(os.environ["SIM_STATE_FILE"])
        self.reset()

    def reset(self):
        self.facts = {}
        self.note(bursts=[], rx_commands=0, underflows=0, overflows=0, uploaded=0, reinitialised=0)

    def note(self, **facts):
        self.facts |= facts
        scratch = self.path.with_suffix(".new")
        scratch.write_text(json.dumps(self.facts))
        scratch.replace(self.path)

    def add(self, name, amount):
        self.note(**{name: self.facts[name] + amount})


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
