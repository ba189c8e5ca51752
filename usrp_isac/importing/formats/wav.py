"""WAV files whose pairs of channels are I and Q, as SDR programs write them."""

import struct
from pathlib import Path

import numpy as np

from usrp_isac import notices
from usrp_isac.capture.samples import file_size, read_values
from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats.recording import Chunk, Recording, Span
from usrp_isac.importing.formats.request import Request

_EXTENSIBLE = 0xFFFE
# By the format tag, which is 1 for integers and 3 for floats, and the bits in a value.
_DTYPES = {
    (1, 8): "u1",
    (1, 16): "<i2",
    (1, 24): "<i4",
    (1, 32): "<i4",
    (3, 32): "<f4",
    (3, 64): "<f8",
}
# What stands for the size in a stream that was never closed, and in RF64.
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)
_MAX_CHUNKS, _PIECE = 1000, 2**20


def is_wav(head: bytes) -> bool:
    """Return whether a file's first bytes are those of WAV or of its large form, RF64."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(request: Request, data: Path) -> Recording:
    """Open a WAV file by its header, which no datatype overrides."""
    path, (header, offset, size) = request.path, _chunks(data, request.path)
    tag, tracks, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", header)
    tag = int.from_bytes(header[24:26], "little") if tag == _EXTENSIBLE else tag
    if (tag, bits) not in _DTYPES:
        raise CaptureError(f"{path}: is compressed audio (format {tag}); save it as PCM or floats")
    if tracks % 2 or not tracks:
        raise CaptureError(f"{path}: holds real-only samples; give a stereo file, with I and Q")
    held = file_size(data) - offset
    count = min(size or held, held) // (tracks * bits // 8)
    if bits == 24:
        data, offset = _widen(data, offset, count * tracks, request.scratch / "samples"), 0
    return Recording(
        *(path, data, np.dtype(_DTYPES[tag, bits]), (Span(range(count)),), (Chunk(0, offset),)),
        sample_rate_hz=rate_hz,
        warnings=(notices.importing.cut_short(file=path.name),) if size > held else (),
        channels=tracks // 2,
        channel=request.channel_of(tracks // 2),
        is_typed=True,
    )


def _chunks(data: Path, source: Path) -> tuple[bytes, int, int]:
    """Return the format chunk, and the samples' offset and size in bytes; 0 for an unknown size."""
    header, large_size, offset = b"", 0, 12
    with data.open("rb") as file:
        for _ in range(_MAX_CHUNKS):
            file.seek(offset)
            name, size = file.read(4), int.from_bytes(file.read(4), "little")
            if name == b"fmt ":
                header = file.read(min(size, 40))
            elif name == b"ds64":
                large_size = int.from_bytes(file.read(16)[8:], "little")
            elif name == b"data" and len(header) >= 16 and file.read(1):
                return header, offset + 8, large_size if size in _UNKNOWN_SIZES else size
            offset += 8 + size + size % 2
    raise CaptureError(f"{source}: is a WAV file without samples; check that it was copied whole")


def _widen(data: Path, offset: int, count: int, destination: Path) -> Path:
    """Copy values of 24 bits into the top of 32."""
    with destination.open("xb") as file:
        for start in range(0, count, _PIECE):
            length = min(_PIECE, count - start)
            values = read_values(data, np.dtype("u1"), 3 * start, 3 * length, offset=offset)
            np.pad(values.reshape(-1, 3), ((0, 0), (1, 0))).tofile(file)
    return destination
