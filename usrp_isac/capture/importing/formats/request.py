"""What the user said about a file of samples."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from usrp_isac.errors import CaptureError


@dataclass(frozen=True)
class Request:
    """A file to open.

    Attributes:
        path: The file.
        scratch: An empty folder for what must be unpacked, kept for as long as the file is read.
        datatype: A SigMF name that overrides the file's own.
        variable: Which array or recording, of several in the file.
        flag_prefix: How the flags for this file begin, for messages.
    """

    path: Path
    scratch: Path
    datatype: str | None = None
    variable: str | None = None
    flag_prefix: str = "--"

    def flag(self, name: str) -> str:
        """Return an option's flag for this file."""
        return self.flag_prefix + name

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
