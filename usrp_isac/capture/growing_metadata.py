"""A metadata file that grows in constant time, and is valid SigMF at every instant.

Each list ends in spare white space, which JSON ignores, and a new entry is written over the start
of it. Only when that is used up is the file replaced, with as much room again as the list takes.
"""

import dataclasses
import io
import json
from pathlib import Path
from typing import Any

from usrp_isac.capture.metadata import (
    EXTENSION,
    META_FILE,
    Metadata,
    Segment,
    metadata_text,
    sigmf_segment,
)
from usrp_isac.support import files

# Linux may cut the write of a killed process short, but only where one page ends.
_PAGE = 4096
_COUNT_WIDTH = 20


class GrowingMetadata:
    """The metadata file of a capture that is being written."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / META_FILE
        self._file: io.FileIO | None = None
        self._room: dict[str, range] = {}
        self._empty: set[str] = set()

    def replace(self, metadata: Metadata) -> None:
        """Write the whole file anew, atomically."""
        document = json.loads(metadata_text(metadata))
        header, rooms, empty = document["global"], {}, set()
        lists = {name: header.pop(f"{EXTENSION}:{name}") for name in ("bursts", "faults")}
        lists["segments"] = document["captures"]
        clipped = header.pop(f"{EXTENSION}:tx_clipped_samples")
        # Being ASCII, the text has one byte for each character.
        text = f'{{"global": {{"{EXTENSION}:tx_clipped_samples": '
        rooms["clipped"] = range(len(text), len(text) + _COUNT_WIDTH)
        text += f"{clipped:<{_COUNT_WIDTH}}, {json.dumps(header)[1:-1]}"
        for name, entries in lists.items():
            text += '}, "captures": ' if name == "segments" else f', "{EXTENSION}:{name}": '
            listed = json.dumps(entries)[:-1]
            start = len(text) + len(listed)
            rooms[name] = range(start, start + max(len(listed), _PAGE))
            text += listed + " " * len(rooms[name]) + "]"
            if not entries:
                empty.add(name)
        self.close()
        files.write_text(self._path, text + ', "annotations": []}')
        self._file, self._room, self._empty = io.FileIO(self._path, "r+"), rooms, empty

    def append(self, name: str, entry: Any, metadata: Metadata) -> bool:
        """Add one of the `bursts`, `faults` or `segments`, and return whether there was room."""
        is_segment = isinstance(entry, Segment)
        fields = sigmf_segment(metadata, entry) if is_segment else dataclasses.asdict(entry)
        text = ("" if name in self._empty else ", ") + json.dumps(fields, default=int)
        start, end = self._room[name].start, self._room[name].stop
        if start % _PAGE + len(text) > _PAGE:
            start += -start % _PAGE
        if start + len(text) > end:
            return False
        self._write(start, text)
        self._room[name] = range(start + len(text), end)
        self._empty.discard(name)
        return True

    def set_tx_clipped(self, count: int) -> None:
        """Store the count of clipped samples, which may only grow."""
        self._write(self._room["clipped"].start, str(count))

    def close(self) -> None:
        """Leave the file as it is."""
        if self._file:
            self._file.close()

    def _write(self, position: int, text: str) -> None:
        assert self._file is not None
        self._file.seek(position)
        self._file.write(text.encode())
