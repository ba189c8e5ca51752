"""Writing a capture as it arrives, so that it is readable wherever it is cut off."""

import dataclasses
import os
import shutil
import zlib
from contextlib import ExitStack, closing, nullcontext, suppress
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.metadata import (
    DATA_FILE,
    Burst,
    Checksum,
    Fault,
    Metadata,
    Segment,
    write_metadata,
)
from usrp_isac.capture.reference import CODEBOOK_FILE, SYMBOL_FILES
from usrp_isac.capture.samples import count_clipped
from usrp_isac.errors import CaptureError
from usrp_isac.shaping.codebook import Codebook


def check_destination(folder: Path, size_bytes: int) -> None:
    """Refuse a folder that holds anything, or whose disk lacks room for the capture."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise CaptureError(
            f"{folder}: already exists, and a capture never overwrites anything; choose a new name"
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise CaptureError(f"{existing}: is a file, so it cannot hold a capture; choose a folder")
    free = shutil.disk_usage(existing).free
    if free < size_bytes:
        raise CaptureError(
            f"{folder}: needs {size_bytes / 1e6:,.0f} MB, and its disk has {free / 1e6:,.0f} MB "
            "free; make room, or record fewer observations"
        )


class CaptureWriter:
    """A new capture, open for writing. Use it in a `with` block.

    The metadata on disk always describes the samples on disk: a gap or a fault is recorded before
    any sample that follows it. Only a block that ends normally marks the capture complete.
    """

    def __init__(self, folder: Path, metadata: Metadata, codebook: Codebook | None = None) -> None:
        check_destination(folder, 0)
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.metadata = metadata
        self._written = 0
        self._next_index: int | None = None
        self._clipped = 0
        with ExitStack() as stack:
            self._samples = stack.enter_context(closing(_GrowingFile(folder / DATA_FILE)))
            self._symbols = stack.enter_context(
                closing(_GrowingFile(folder / SYMBOL_FILES[metadata.reference]))
            )
            self._fixed: tuple[Checksum, ...] = ()
            if codebook is not None:
                codebook.save(folder / CODEBOOK_FILE)
                data = (folder / CODEBOOK_FILE).read_bytes()
                self._fixed = (Checksum(CODEBOOK_FILE, len(data), zlib.crc32(data)),)
            self.update()
            self._files = stack.pop_all()

    def __enter__(self) -> "CaptureWriter":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        # On a full disk this fails too, and must not hide the error that says so.
        with self._files, suppress(OSError) if error else nullcontext():
            self.update(
                complete=error is None,
                rx_clipped_samples=self._clipped,
                checksums=(*self._samples.seal(), *self._symbols.seal(), *self._fixed),
            )

    def update(self, **changes: Any) -> None:
        """Change fields of the metadata, and store it."""
        self.metadata = dataclasses.replace(self.metadata, **changes)
        write_metadata(self.folder, self.metadata)

    def add_burst(self, burst: Burst) -> None:
        """Record where a burst's frames begin."""
        self.update(bursts=(*self.metadata.bursts, burst))

    def add_fault(self, fault: Fault) -> None:
        """Record a fault, at its global index."""
        self.update(faults=(*self.metadata.faults, fault))

    def add_symbols(self, symbols: NDArray[Any]) -> None:
        """Append one frame's indices or grid, in the type in which they are stored."""
        self._symbols.append(symbols)

    def add_samples(self, global_index: int, pairs: NDArray[Any]) -> None:
        """Append I and Q of shape (samples, 2), beginning a new segment after a gap."""
        if len(pairs) == 0:
            return
        if global_index != self._next_index:
            self.update(segments=(*self.metadata.segments, Segment(self._written, global_index)))
        self._samples.append(pairs)
        self._written += len(pairs)
        self._next_index = global_index + len(pairs)
        self._clipped += count_clipped(pairs)


class _GrowingFile:
    """A new file that is only appended to, with no buffer in which a killed process loses data."""

    def __init__(self, path: Path) -> None:
        # Mode "x" lets only one of two processes that chose the same folder go on.
        self._path, self._file = path, path.open("xb", buffering=0)
        self._size = self._crc = 0

    def append(self, values: NDArray[Any]) -> None:
        data = np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
        while data:
            try:
                count = self._file.write(data)
            except OSError as error:
                raise CaptureError(
                    f"{self._path}: {error.strerror}; the whole frames written so far are kept "
                    "and can be processed, so make room before recording again"
                ) from error
            self._size, self._crc = self._size + count, zlib.crc32(data[:count], self._crc)
            data = data[count:]

    def seal(self) -> tuple[Checksum, ...]:
        """Put the file on the disk, and return its checksum unless a write was interrupted."""
        os.fsync(self._file.fileno())
        whole = self._file.tell() == self._size
        return (Checksum(self._path.name, self._size, self._crc),) if whole else ()

    def close(self) -> None:
        self._file.close()
