"""What a client and a server say to each other; `docs/remote.md` gives the order."""

from dataclasses import asdict, dataclass, field
from typing import Any

import zmq

from usrp_isac.capture.metadata import Fault
from usrp_isac.errors import require, require_between
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.protocol import Event, Samples, Started
from usrp_isac.radio.settings import Port
from usrp_isac.support import schema
from usrp_isac.wire.messages import Message

KIND = "radio"
# Small enough to cross a slow link between two heartbeats.
CHUNK = 2**16
PATIENCE_S = 4.0
# ZeroMQ's own thread keeps these up, even while UHD holds the GIL to open a device.
HEARTBEATS: dict[int, int] = {zmq.HEARTBEAT_IVL: 500, zmq.HEARTBEAT_TIMEOUT: int(PATIENCE_S * 1000)}


@dataclass(frozen=True)
class Open:
    """What a client asks of the radio.

    Attributes:
        waveform: Gives the carrier, the sample rate and the band.
        tx: The transmitting port. The gain is the client's to set, and the rest the server's.
        rx: The receiving port, likewise.
        backoff_db: How far the signal's mean power will lie under full scale.
        seed: Decides a simulator's noise.
        burst_samples: The longest burst to come, so that it is refused before any is sent.
            With 0 the client only listens.
        transmit: Whether the client was allowed to make a real radio emit.
        retries: How often it may send a burst again.
        positions_m: The antennas, if it wants several receive channels.
    """

    waveform: Waveform
    tx: Port
    rx: Port
    backoff_db: float
    seed: int
    burst_samples: int
    transmit: bool
    retries: int = 0
    positions_m: tuple[float, ...] = field(default=(), metadata=schema.IF_SET)

    @property
    def channels(self) -> int:
        """How many receive channels it wants."""
        return len(self.positions_m) or 1


@dataclass(frozen=True)
class Opened:
    """The radio is tuned, and reports these settings."""

    settings: dict[str, Any]

    def __post_init__(self) -> None:
        listed = self.settings.get("warnings", [])
        is_text = isinstance(listed, list) and all(isinstance(each, str) for each in listed)
        require(is_text, "settings.warnings is no list of sentences; follow docs/remote.md")


@dataclass(frozen=True)
class Begin:
    """A burst of this many samples is about to be handed over, or as many are to be heard."""

    length: int

    def __post_init__(self) -> None:
        require_between("length", self.length, 1, 2**62)


@dataclass(frozen=True)
class _Timed:
    index: int


def event_message(event: Event) -> Message:
    """Return a radio's event as a message."""
    if isinstance(event, Samples):
        return Message("samples", {"index": int(event.index)}, {"pairs": event.pairs})
    kind = "started" if isinstance(event, Started) else "fault"
    return Message(kind, asdict(event) | {"index": int(event.index)})


def read_event(message: Message, channels: int = 1) -> Event:
    """Return the event in a message."""
    if message.type == "started":
        return message.read(Started)
    if message.type == "fault":
        return message.read(Fault)
    pairs = message.array("pairs")
    require(
        pairs.dtype.kind == "i" and pairs.shape[1:] == (2 * channels,),
        "the message's pairs are not 16-bit I and Q; use one version of usrp-isac on both sides",
    )
    return Samples(message.read(_Timed).index, pairs)
