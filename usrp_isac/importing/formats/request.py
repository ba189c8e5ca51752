"""What the user said about a file of samples."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from usrp_isac.errors import CaptureError, require_between
from usrp_isac.support.wording import counted

MAX_CHANNELS = 1024


@dataclass(frozen=True)
class Request:
    """A file to open.

    Attributes:
        path: The file.
        scratch: An empty folder for what must be unpacked, kept for as long as the file is read.
        datatype: A SigMF name that overrides the file's own.
        variable: Which array or recording, of several in the file.
        flag_prefix: How the flags for this file begin, for messages.
        channel: Which channel, of several in the file.
        channels: How many channels take turns in a file that does not tell, or tells wrong.
        antennas: How many channels are wanted. If several, the file must hold just so many.
    """

    path: Path
    scratch: Path
    datatype: str | None = None
    variable: str | None = None
    flag_prefix: str = "--"
    channel: int | None = None
    channels: int | None = None
    antennas: int = 1

    def __post_init__(self) -> None:
        if self.channels is not None:
            require_between(self.flag("channels"), self.channels, 1, MAX_CHANNELS)

    def flag(self, name: str) -> str:
        """Return an option's flag for this file."""
        return self.flag_prefix + name

    def channel_of(self, count: int) -> int:
        """Return the channel that was asked for, or else the first of those wanted."""
        if self.channel is None and count == self.antennas:
            return 0
        if self.antennas > 1:
            raise CaptureError(
                f"{self.path}: holds {counted(count, 'channel')}, but array.positions_m has "
                f"{self.antennas} antennas; give one position for each channel, or take one "
                f"channel with {self.flag('channel')}"
            )
        if self.channel is None or not 0 <= self.channel < count:
            raise CaptureError(
                f"{self.path}: holds {count} channels; give {self.flag('channel')} 0"
                + (f" to {count - 1}" if count > 2 else " or 1")
                if count > 1
                else f"{self.path}: is read as one channel; leave out {self.flag('channel')}, or "
                f"say with {self.flag('channels')} how many take turns in it"
            )
        return self.channel

    def choose(self, names: Collection[str], kind: str) -> str:
        """Return the name that was asked for, or else the only one."""
        if not names:
            raise CaptureError(f"{self.path}: holds no {kind}; check that it is the right file")
        if self.variable in names:
            return str(self.variable)
        fitting = [name for name in names if name.lower() == (self.variable or name).lower()]
        if len(fitting) != 1:
            found = f"no {kind} named {self.variable}" if self.variable else f"more than one {kind}"
            raise CaptureError(
                f"{self.path}: holds {found}; give {self.flag('variable')} as one of "
                + ", ".join(sorted(names)[:20])
            )
        return fitting[0]
