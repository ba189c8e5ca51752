"""Putting decoded blocks back together, so that a damaged file never bears the whole one's name."""

import itertools
import os
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from usrp_isac.comm.frame_receiver import Blocks
from usrp_isac.comm.header import Header
from usrp_isac.payload.source import length_and_crc


class Assembly:
    """A file that grows as `NAME.partial`, with zeros for what is missing, until it is whole.

    Attributes:
        header: The first frame's, which says what file this is.
        partial: Where the file grows, once a block holds; numbered if that name is taken.
        present: Which of the file's blocks have been written.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self.header = path, header
        marks = itertools.chain([""], (f".{number}" for number in itertools.count(2)))
        names = (path.with_name(f"{path.name}{mark}.partial") for mark in marks)
        self.partial = next(name for name in names if not name.exists())
        self.present = np.zeros(header.file_blocks, bool)
        self._file: BinaryIO | None = None

    def carries(self, header: Header) -> bool:
        """Return whether a frame is of this file, at this rate and with this codebook."""
        return replace(header, frame=self.header.frame) == self.header

    def add(self, header: Header, blocks: Blocks) -> None:
        """Write those of a frame's blocks that hold and are new."""
        size = header.rate.block_bytes
        for number, data, whole in zip(
            header.block_numbers, blocks.data, blocks.whole, strict=True
        ):
            if whole and not self.present[number]:
                if self._file is None:
                    self.partial.parent.mkdir(parents=True, exist_ok=True)
                    self._file = self.partial.open("xb")
                    self._file.truncate(header.file_bytes)
                self._file.seek(number * size)
                self._file.write(data[: header.file_bytes - number * size].tobytes())
                self.present[number] = True

    def missing_bytes(self) -> list[tuple[int, int]]:
        """Return each range of bytes that is missing, as its first and the one after its last."""
        edges = np.flatnonzero(np.diff(self.present, prepend=True, append=True))
        edges = np.minimum(edges * self.header.rate.block_bytes, self.header.file_bytes)
        return [(start, stop) for start, stop in edges.reshape(-1, 2).tolist() if stop > start]

    def close(self) -> None:
        """Put what has been written on the disk."""
        if self._file is not None and not self._file.closed:
            with self._file:
                self._file.flush()
                os.fsync(self._file.fileno())

    def finish(self) -> bool:
        """Give the file its own name if it is whole by its CRC, and return whether it is."""
        self.close()
        sent = self.header.file_bytes, self.header.file_crc
        whole = bool(self.present.all()) and length_and_crc(self.partial) == sent
        if whole:
            self.partial.replace(self._path)
        return whole
