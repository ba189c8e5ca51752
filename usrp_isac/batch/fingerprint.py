"""Telling whether files have changed, without reading gigabytes of samples."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

_HEAD_BYTES = 2**16


@dataclass(frozen=True)
class Fingerprint:
    """The state of a capture's folder.

    Attributes:
        folder: Its absolute path.
        contents: Each file's `mark`, on which all hosts that share the folder agree.
        times_ns: When each file was last modified and last changed. A copy can preserve the
            first, but not the second.
    """

    folder: Path
    contents: dict[str, str]
    times_ns: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, folder: Path) -> "Fingerprint":
        """Describe a folder's files, but for the hidden ones that file managers leave."""
        paths = [p for p in sorted(folder.iterdir()) if p.is_file() and not p.name.startswith(".")]
        times = {path.name: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in paths}
        return cls(folder, {path.name: file_mark(path) for path in paths}, times)


def mark(data: bytes, size: int | None = None) -> str:
    """Return a file's size with a digest of its beginning; given the size, that is all it needs."""
    return f"{len(data) if size is None else size}:{hashlib.sha256(data[:_HEAD_BYTES]).hexdigest()}"


def file_mark(path: Path) -> str:
    """Return the `mark` of a file on disk."""
    with path.open("rb") as file:
        return mark(file.read(_HEAD_BYTES), path.stat().st_size)
