"""When a capture that grows by many short bursts has to end."""

import shutil

from usrp_isac.capture.metadata import MAX_FRAMES
from usrp_isac.capture.writer import CaptureWriter
from usrp_isac.notices import Notice, radios

# Bursts, segments and faults. So many take half of the largest metadata file that is read.
MOST_ENTRIES = 40_000
SPARE_BYTES = 2**26


def obstacle(writer: CaptureWriter, frames: int, size_bytes: int) -> Notice | None:
    """Return the notice of why a capture cannot take another burst, if it cannot."""
    if writer.entries >= MOST_ENTRIES or writer.frames + frames > MAX_FRAMES:
        return radios.recording_ended(disk_is_full=False)
    if shutil.disk_usage(writer.folder).free < size_bytes + SPARE_BYTES:
        return radios.recording_ended(disk_is_full=True)
    return None
