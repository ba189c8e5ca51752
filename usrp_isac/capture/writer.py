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

from usrp_isac.capture.growing_metadata import GrowingMetadata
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

_LISTS = ("bursts", "faults", "segments")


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

    Attributes:
        folder: The capture's.
        frames: How many frames its bursts hold.
    """

    def __init__(self, folder: Path, metadata: Metadata, codebook: Codebook | None = None) -> None:
        check_destination(folder, 0)
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.frames = folder, metadata.frames
        self._header = metadata
        self._lists = {name: list(getattr(metadata, name)) for name in _LISTS}
        self._written = 0
        self._next_index: int | None = None
        self._clipped, self._tx_clipped = 0, metadata.tx_clipped_samples
        with ExitStack() as stack:
            self._samples = stack.enter_context(closing(GrowingFile(folder / DATA_FILE)))
            self._symbols = stack.enter_context(
                closing(GrowingFile(folder / SYMBOL_FILES[metadata.reference]))
            )
            self._fixed: tuple[Checksum, ...] = ()
            if codebook is not None:
                codebook.save(folder / CODEBOOK_FILE)
                data = (folder / CODEBOOK_FILE).read_bytes()
                self._fixed = (Checksum(CODEBOOK_FILE, len(data), zlib.crc32(data)),)
            self._meta = stack.enter_context(closing(GrowingMetadata(folder)))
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
            checksums = (*self._samples.seal(), *self._symbols.seal(), *self._fixed)
            self._meta.close()
            write_metadata(
                self.folder,
                dataclasses.replace(
                    self.metadata,
                    complete=error is None,
                    rx_clipped_samples=self._clipped,
                    checksums=checksums,
                ),
            )

    @property
    def metadata(self) -> Metadata:
        """The metadata so far. Making it takes time in proportion to `entries`."""
        lists: dict[str, Any] = {name: tuple(entries) for name, entries in self._lists.items()}
        return dataclasses.replace(self._header, tx_clipped_samples=self._tx_clipped, **lists)

    @property
    def entries(self) -> int:
        """How many bursts, faults and segments there are."""
        return sum(map(len, self._lists.values()))

    def update(self, **changes: Any) -> None:
        """Change fields of the metadata other than its lists, and write the whole file anew."""
        self._header = dataclasses.replace(self._header, **changes)
        self._meta.replace(self.metadata)

    def add_burst(self, burst: Burst) -> None:
        """Record where a burst's frames begin."""
        self._add("bursts", burst)
        self.frames += burst.frames

    def drop_burst(self, burst: Burst) -> None:
        """Take a burst off the list, since another has its frames. Its samples and faults stay."""
        self._lists["bursts"].remove(burst)
        self.frames -= burst.frames
        self.update()

    def add_fault(self, fault: Fault) -> None:
        """Record a fault, at its global index."""
        self._add("faults", fault)

    def add_symbols(self, symbols: NDArray[Any], *, clipped: int = 0) -> None:
        """Append one frame's indices or grid as they are stored, and count its clipped samples."""
        self._symbols.append(symbols)
        if clipped:
            self._tx_clipped += clipped
            self._meta.set_tx_clipped(self._tx_clipped)

    def add_samples(self, global_index: int, pairs: NDArray[Any]) -> None:
        """Append I and Q of shape (samples, 2 · channels), with a new segment after a gap."""
        if len(pairs) == 0:
            return
        if global_index != self._next_index:
            self._add("segments", Segment(self._written, global_index))
        self._samples.append(pairs)
        self._written += len(pairs)
        self._next_index = global_index + len(pairs)
        self._clipped += count_clipped(pairs)

    def _add(self, name: str, entry: Burst | Fault | Segment) -> None:
        self._lists[name].append(entry)
        if not self._meta.append(name, entry, self._header):
            self.update()


class GrowingFile:
    """A new file that is only appended to, with no buffer in which a killed process loses data."""

    def __init__(self, path: Path) -> None:
        # Mode "x" lets only one of two processes that chose the same folder go on.
        self._path, self._file = path, path.open("xb", buffering=0)
        self._size = self._crc = 0

    def append(self, values: NDArray[Any]) -> None:
        """Write values to the end, in their own type."""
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
        """Close the file."""
        self._file.close()
