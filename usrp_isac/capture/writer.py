"""Writing a capture as it arrives, so that it is readable wherever it is cut off."""

import dataclasses
import os
import shutil
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.metadata import DATA_FILE, Burst, Fault, Metadata, Segment, write_metadata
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
            # Mode "x" lets only one of two processes that chose the same folder go on.
            self._samples = stack.enter_context((folder / DATA_FILE).open("xb"))
            self._symbols = stack.enter_context(
                (folder / SYMBOL_FILES[metadata.reference]).open("xb")
            )
            if codebook is not None:
                codebook.save(folder / CODEBOOK_FILE)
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
        with self._files:
            for file in (self._symbols, self._samples):
                os.fsync(file.fileno())
            self.update(complete=error is None, rx_clipped_samples=self._clipped)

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
        self._symbols.write(np.ascontiguousarray(symbols).data)
        self._symbols.flush()

    def add_samples(self, global_index: int, pairs: NDArray[Any]) -> None:
        """Append I and Q of shape (samples, 2), beginning a new segment after a gap."""
        if len(pairs) == 0:
            return
        if global_index != self._next_index:
            self.update(segments=(*self.metadata.segments, Segment(self._written, global_index)))
        self._samples.write(np.ascontiguousarray(pairs).data)
        self._samples.flush()
        self._written += len(pairs)
        self._next_index = global_index + len(pairs)
        self._clipped += count_clipped(pairs)
