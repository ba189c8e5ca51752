"""What the user said about a file of samples."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from usrp_isac.errors import CaptureError, require_between
from usrp_isac.notices.wording import counted

MAX_CHANNELS = 1024
# An error message lists at most so many of a file's variables.
_LISTED_NAMES = 20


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
        channels: How many channels are interleaved in a file that does not tell, or tells wrong.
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
        """Return which of a file's `count` channels to read, refusing a request that does not fit.

        If all the channels of an array are wanted, that is the first.
        """
        if self.channel is None and count == self.antennas:
            return 0
        if self.antennas > 1:
            raise CaptureError(
                f"{self.path}: holds {counted(count, 'channel')}, but array.positions_m has "
                f"{self.antennas} antennas; give one position for each channel, or take one "
                f"channel with {self.flag('channel')}"
            )
        if self.channel is not None and 0 <= self.channel < count:
            return self.channel
        if count <= 1:
            raise CaptureError(
                f"{self.path}: is read as one channel; leave out {self.flag('channel')}, or "
                f"say with {self.flag('channels')} how many take turns in it"
            )
        choices = "0 or 1" if count == 2 else f"0 to {count - 1}"
        raise CaptureError(
            f"{self.path}: holds {count} channels; give {self.flag('channel')} {choices}"
        )

    def choose(self, names: Collection[str], kind: str) -> str:
        """Return the variable that was asked for, in any letter case, or else the only one.

        Args:
            names: Those that the file holds.
            kind: What they are, for messages.
        """
        if not names:
            raise CaptureError(f"{self.path}: holds no {kind}; check that it is the right file")
        if self.variable in names:
            return str(self.variable)
        fitting = [name for name in names if name.lower() == (self.variable or name).lower()]
        if len(fitting) != 1:
            found = f"no {kind} named {self.variable}" if self.variable else f"more than one {kind}"
            raise CaptureError(
                f"{self.path}: holds {found}; give {self.flag('variable')} as one of "
                + ", ".join(sorted(names)[:_LISTED_NAMES])
            )
        return fitting[0]
