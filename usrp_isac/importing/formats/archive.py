"""Reading compressed files, and tar or zip archives. No name in one is ever used as a path."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import IO, Any, cast

from usrp_isac.errors import CaptureError

SUFFIXES = (".sigmf", ".tar", ".tgz", ".gz", ".xz", ".bz2", ".zip")
COMPRESSIONS: dict[str, Any] = {".gz": gzip.open, ".xz": lzma.open, ".bz2": bz2.open}
MAX_MEMBERS = 10_000
_PIECE, _SPARE_BYTES = 2**22, 2**26

_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError, MemoryError),
)


@dataclass(frozen=True)
class Member:
    """A file in an archive.

    Attributes:
        size: Its length in bytes.
        open: Returns a stream of its contents.
        offset: Where it lies in the archive, if it can be read there as it is.
    """

    size: int
    open: Callable[[], Any]
    offset: int | None = None

    def unpack(self, destination: Path, source: Path) -> Path:
        """Copy it to a file, if the disk has room."""
        _require_room(self.size, destination.parent, source)
        with cast(IO[bytes], self.open()) as stream, destination.open("xb") as file:
            shutil.copyfileobj(stream, file, 2**20)
        return destination


def decompress(path: Path, scratch: Path) -> Path:
    """Return a copy of a compressed file without its last suffix; a tar or any other as it is."""
    if (opener := COMPRESSIONS.get(path.suffix.lower())) is None:
        return path
    with _readable(path), opener(path) as stream:
        piece = stream.read(_PIECE)
        if piece[257:262] == b"ustar":
            return path
        (scratch / "plain").mkdir(exist_ok=True)
        with (plain := scratch / "plain" / path.stem).open("xb") as file:
            # The unpacked size is not known beforehand.
            while piece:
                _require_room(len(piece) + _SPARE_BYTES, scratch, path)
                file.write(piece)
                piece = stream.read(_PIECE)
    return plain


def _require_room(size: int, folder: Path, source: Path) -> None:
    if size > shutil.disk_usage(folder).free:
        raise CaptureError(
            f"{source}: unpacks to more than the temporary folder has free; "
            "set TMPDIR to a larger disk"
        )


@contextmanager
def members(path: Path) -> Iterator[dict[str, Member]]:
    """Yield an archive's plain files by name; damage met within the block is a `CaptureError`."""
    with _readable(path):
        with path.open("rb") as file:
            is_zip = file.read(4) == b"PK\3\4"
        with zipfile.ZipFile(path) if is_zip else tarfile.open(path) as archive:
            found = list(islice(_entries(archive, path), MAX_MEMBERS + 1))
            if len(found) > MAX_MEMBERS:
                raise CaptureError(f"{path}: holds over {MAX_MEMBERS:,} files; unpack it first")
            for name, _ in found:
                # Windows' rules know both kinds of slash, and drives.
                if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
                    raise CaptureError(f"{path}: the name {name!r} points outside it; repack it")
            yield {name: member for name, member in found if member is not None}


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise CaptureError(
            f"{path}: is not readable as an archive ({cause:.200}); check that it was copied whole"
        ) from None


def _entries(
    archive: zipfile.ZipFile | tarfile.TarFile, path: Path
) -> Iterator[tuple[str, Member | None]]:
    if isinstance(archive, zipfile.ZipFile):
        for entry in archive.infolist():
            yield entry.filename, Member(entry.file_size, partial(archive.open, entry))
        return
    with path.open("rb") as file:
        plain = file.read(262).endswith(b"ustar")
    for info in archive:
        if info.issym() or info.islnk():
            raise CaptureError(f"{path}: {info.name!r} is a link; repack it with the file itself")
        if info.size < 0:
            raise tarfile.ReadError("negative size")
        offset = info.offset_data if plain and not info.issparse() else None
        member = Member(info.size, partial(archive.extractfile, info), offset)
        yield info.name, member if info.isfile() else None
