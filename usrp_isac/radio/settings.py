"""The `radio` section of a configuration."""

from dataclasses import dataclass
from typing import Literal

from usrp_isac.errors import require_between


@dataclass(frozen=True)
class Port:
    """One direction of a radio.

    Attributes:
        channel: UHD's channel number.
        antenna: UHD's name for the connector; None is the usual one for the direction.
        gain_db: The gain, on the device's own scale.
    """

    channel: int = 0
    antenna: str | None = None
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        require_between("channel", self.channel, 0, 63)
        require_between("gain_db", self.gain_db, -100, 200)


@dataclass(frozen=True)
class RadioConfig:
    """Which radio to use. The simulator ignores all but `backend`.

    Attributes:
        backend: The kind of radio.
        args: UHD's device arguments, for `usrp`.
        endpoint: The server's address, for `remote`.
        tx: The transmitting port.
        rx: The receiving port.
    """

    backend: Literal["loopback", "usrp", "remote"] = "loopback"
    args: str = ""
    endpoint: str = "tcp://127.0.0.1:5600"
    tx: Port = Port()
    rx: Port = Port()
