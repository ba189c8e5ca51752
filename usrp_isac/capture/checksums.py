"""Checksums of a capture's files, made while writing and checked only on request.

They are CRC-32, because SigMF's own SHA-512 is hardly faster than a radio's stream.
"""

import zlib
from pathlib import Path

from usrp_isac.capture.metadata import Checksum
from usrp_isac.capture.reader import Capture
from usrp_isac.errors import CaptureError
from usrp_isac.support.progress import Progress, silent

_PIECE_BYTES = 2**22


def verify_capture(capture: Capture, *, progress: Progress = silent) -> None:
    """Read all of a capture's samples and symbols, and raise `CaptureError` if any has changed."""
    if not capture.metadata.checksums:
        raise CaptureError(
            f"{capture.path}: has no checksums, as after a recording that was killed, so it cannot "
            "be verified; its whole frames can still be processed"
        )
    for expected in capture.metadata.checksums:
        path = capture.path / expected.file
        found = _checksum(path, progress)
        if found != expected:
            sizes = f"{found.size_bytes} bytes, not {expected.size_bytes}"
            change = "other contents" if found.size_bytes == expected.size_bytes else sizes
            raise CaptureError(f"{path}: differs from what was recorded ({change}); restore a copy")


def _checksum(path: Path, progress: Progress) -> Checksum:
    size, crc, total = 0, 0, path.stat().st_size
    with path.open("rb") as file:
        while piece := file.read(_PIECE_BYTES):
            size, crc = size + len(piece), zlib.crc32(piece, crc)
            progress(f"verify {path.name}", -(-size // _PIECE_BYTES), -(-total // _PIECE_BYTES))
    return Checksum(path.name, size, crc)
