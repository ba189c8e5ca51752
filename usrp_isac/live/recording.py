"""A capture that grows by many short bursts, for as long as it has room."""

import dataclasses
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from usrp_isac.capture.metadata import MAX_FRAMES
from usrp_isac.capture.writer import CaptureWriter

# Bursts, segments and faults. So many take half of the largest metadata file that is read.
MOST_ENTRIES = 40_000
SPARE_BYTES = 2**26
_METADATA_SHARE = 0.1


class PacedWriter(CaptureWriter):
    """Stores the metadata only between bursts, and so seldom that it takes a tenth of the time.

    That file lists every burst, so storing it for each would slow a long recording to a halt. What
    it lists is whole, faults included; a process that is killed loses the bursts since then.
    """

    _in_burst = False
    _due_s = 0.0

    def update(self, **changes: Any) -> None:
        """Change fields of the metadata, and store it unless a burst is under way."""
        if self._in_burst:
            self.metadata = dataclasses.replace(self.metadata, **changes)
        else:
            super().update(**changes)

    @contextmanager
    def burst(self) -> Iterator[None]:
        """Enclose all that is added of one burst."""
        self._in_burst = True
        try:
            yield
        finally:
            self._in_burst = False
        if (began_s := time.monotonic()) >= self._due_s:
            self.update()
            self._due_s = began_s + (time.monotonic() - began_s) / _METADATA_SHARE

    def obstacle(self, frames: int, size_bytes: int) -> str | None:
        """Return why the capture cannot take another burst, if it cannot."""
        metadata = self.metadata
        entries = len(metadata.bursts) + len(metadata.segments) + len(metadata.faults)
        if entries >= MOST_ENTRIES or metadata.frames + frames > MAX_FRAMES:
            return "one capture holds no more; start another"
        if shutil.disk_usage(self.folder).free < size_bytes + SPARE_BYTES:
            return "its disk is full; make room, and start another"
        return None
