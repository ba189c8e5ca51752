"""The `radio` section of a configuration."""

from dataclasses import dataclass, field
from typing import Literal

from usrp_isac.errors import require, require_between
from usrp_isac.support import schema


@dataclass(frozen=True)
class Port:
    """One direction of a radio.

    Attributes:
        channel: UHD's channel number.
        antenna: UHD's name for the connector; None is the usual one for the direction.
        gain_db: The gain, on the device's own scale.
        bandwidth_hz: The analogue filter's width; None keeps the device's if it passes the signal.
        channels: In place of `channel`, several that receive together with the same settings.
    """

    channel: int = 0
    antenna: str | None = None
    gain_db: float = 0.0
    bandwidth_hz: float | None = None
    channels: tuple[int, ...] = field(default=(), metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))
        require_between("channel", self.channel, 0, 63)
        for number in self.channels:
            require_between("channels", number, 0, 63)
            require(self.channels.count(number) == 1, f"channels has {number} twice; remove one")
        require(
            self.channel in (0, *self.channels[:1]) or not self.channels,
            "channel and channels are both given; keep one",
        )
        require_between("gain_db", self.gain_db, -100, 200)
        if self.bandwidth_hz is not None:
            require_between("bandwidth_hz", self.bandwidth_hz, 1e3, 1e11)

    @property
    def numbers(self) -> tuple[int, ...]:
        """UHD's number for each of its channels."""
        return self.channels or (self.channel,)


@dataclass(frozen=True)
class RadioConfig:
    """Which radio to use. The simulator ignores all but `backend`.

    Attributes:
        backend: The kind of radio: `loopback`, `usrp` or `remote`. `Config` checks it.
        args: UHD's device arguments, for `usrp`.
        endpoint: The server's address, for `remote`.
        tx: The transmitting port.
        rx: The receiving port.
        clock_source: UHD's name for the frequency reference; None leaves the device's choice.
        time_source: The same for the pulse per second.
        lead_s: How far ahead a burst is scheduled at the first try.
        buffer_mb: The memory for samples that wait to be sent, and as much again for those that
            wait for the disk.
        keys: This client's folder of keys, for `remote`.
        streaming: Where a USRP takes a burst from as it sends: `replay`, its own memory; `host`;
            or `auto`, which is its memory if it has one that the burst fits.
        retries: How often a burst is sent again after an underflow or a lost TX packet.
    """

    backend: str = "loopback"
    args: str = ""
    endpoint: str = "tcp://127.0.0.1:5600"
    tx: Port = Port()
    rx: Port = Port()
    clock_source: str | None = None
    time_source: str | None = None
    lead_s: float = 0.2
    buffer_mb: float = 512.0
    keys: str | None = None
    streaming: Literal["auto", "host", "replay"] = "auto"
    retries: int = 3

    def __post_init__(self) -> None:
        require(not self.tx.channels, "tx.channels is given, but one channel sends; use tx.channel")
        require_between("lead_s", self.lead_s, 0.1, 5)
        require_between("buffer_mb", self.buffer_mb, 4, 1e6)
        require_between("retries", self.retries, 0, 20)

    @property
    def device_args(self) -> dict[str, str]:
        """`args` as keys and values."""
        pairs = (item.partition("=") for item in self.args.split(","))
        return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}

    @property
    def buffer_samples(self) -> int:
        """How many 16-bit samples `buffer_mb` holds."""
        return int(self.buffer_mb * 1e6) // 4
