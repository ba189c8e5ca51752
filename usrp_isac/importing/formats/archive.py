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
_PIECE_BYTES = 2**22
# Unpacking stops while this much is still free, so that it never fills the disk.
_SPARE_BYTES = 2**26
# A tar file is known by this signature, at this place in its first header.
_TAR_SIGNATURE = b"ustar"
_TAR_SIGNATURE_PLACE = slice(257, 262)

# All that the standard library's readers raise on a damaged file.
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    OverflowError,
    MemoryError,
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
        """Copy it to `destination`, if the disk has room; `source` names the archive in errors."""
        _require_room(self.size, destination.parent, source)
        with cast(IO[bytes], self.open()) as stream, destination.open("xb") as file:
            shutil.copyfileobj(stream, file, _PIECE_BYTES)
        return destination


def decompress(path: Path, scratch: Path) -> Path:
    """Return a decompressed copy of a file in `scratch`, named without its last suffix.

    A file that is not compressed is returned as it is. So is a compressed tar, of which only one
    member need be unpacked.
    """
    if (opener := COMPRESSIONS.get(path.suffix.lower())) is None:
        return path
    with _readable(path), opener(path) as stream:
        piece = stream.read(_PIECE_BYTES)
        if piece[_TAR_SIGNATURE_PLACE] == _TAR_SIGNATURE:
            return path
        (scratch / "plain").mkdir(exist_ok=True)
        plain = scratch / "plain" / path.stem
        with plain.open("xb") as file:
            # The unpacked size is not known beforehand.
            while piece:
                _require_room(len(piece) + _SPARE_BYTES, scratch, path)
                file.write(piece)
                piece = stream.read(_PIECE_BYTES)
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
    """Yield each name in an archive with its file, or with None if it is not a plain file."""
    if isinstance(archive, zipfile.ZipFile):
        for entry in archive.infolist():
            yield entry.filename, Member(entry.file_size, partial(archive.open, entry))
        return
    with path.open("rb") as file:
        is_uncompressed = file.read(tarfile.BLOCKSIZE)[_TAR_SIGNATURE_PLACE] == _TAR_SIGNATURE
    for info in archive:
        if info.issym() or info.islnk():
            raise CaptureError(f"{path}: {info.name!r} is a link; repack it with the file itself")
        if info.size < 0:
            raise tarfile.ReadError("negative size")
        offset = info.offset_data if is_uncompressed and not info.issparse() else None
        member = Member(info.size, partial(archive.extractfile, info), offset)
        yield info.name, member if info.isfile() else None
