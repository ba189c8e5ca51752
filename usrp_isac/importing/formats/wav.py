"""WAV files whose pairs of channels are I and Q, as SDR programs write them."""

import struct
from pathlib import Path

import numpy as np

from usrp_isac import notices
from usrp_isac.capture.samples import file_size, read_values
from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats.recording import Chunk, Recording, Span
from usrp_isac.importing.formats.request import Request

# Format tags. An extensible file has its real tag further on in the format chunk.
_INTEGERS = 1
_FLOATS = 3
_EXTENSIBLE = 0xFFFE
_EXTENSIBLE_TAG_PLACE = slice(24, 26)
_SHORTEST_FORMAT_BYTES = 16
_LONGEST_FORMAT_BYTES = 40
# By the format tag and the bits in a value. Values of 24 bits are widened before they are read.
_DTYPES = {
    (_INTEGERS, 8): "u1",
    (_INTEGERS, 16): "<i2",
    (_INTEGERS, 24): "<i4",
    (_INTEGERS, 32): "<i4",
    (_FLOATS, 32): "<f4",
    (_FLOATS, 64): "<f8",
}
# What stands for the size in a stream that was never closed, and in RF64.
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)
_RIFF_HEADER_BYTES = 12
_CHUNK_HEADER_BYTES = 8
# A file with more chunks than this before its samples is damaged.
_MAX_CHUNKS = 1000
_PIECE_VALUES = 2**20


def is_wav(head: bytes) -> bool:
    """Return whether a file's first bytes are those of WAV or of its large form, RF64."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(request: Request, data: Path) -> Recording:
    """Open a WAV file by its header, which no datatype overrides."""
    path = request.path
    header, offset, stated_bytes = _find_samples(data, path)
    tag, tracks, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", header)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(header[_EXTENSIBLE_TAG_PLACE], "little")
    if (tag, bits) not in _DTYPES:
        raise CaptureError(f"{path}: is compressed audio (format {tag}); save it as PCM or floats")
    if tracks % 2 or not tracks:
        raise CaptureError(f"{path}: holds real-only samples; give a stereo file, with I and Q")
    held_bytes = file_size(data) - offset
    count = min(stated_bytes or held_bytes, held_bytes) // (tracks * bits // 8)
    if bits == 24:
        data = _widen(data, offset, count * tracks, request.scratch / "samples")
        offset = 0
    is_cut_short = stated_bytes > held_bytes
    return Recording(
        path,
        data,
        np.dtype(_DTYPES[tag, bits]),
        spans=(Span(range(count)),),
        chunks=(Chunk(0, offset),),
        sample_rate_hz=rate_hz,
        warnings=(notices.importing.cut_short(file=path.name),) if is_cut_short else (),
        channels=tracks // 2,
        channel=request.channel_of(tracks // 2),
        is_typed=True,
    )


def _find_samples(data: Path, source: Path) -> tuple[bytes, int, int]:
    """Return the format chunk, and the samples' offset and size in bytes; 0 for an unknown size."""
    header = b""
    rf64_size = 0
    offset = _RIFF_HEADER_BYTES
    with data.open("rb") as file:
        for _ in range(_MAX_CHUNKS):
            file.seek(offset)
            name = file.read(4)
            size = int.from_bytes(file.read(4), "little")
            offset += _CHUNK_HEADER_BYTES
            if name == b"fmt ":
                header = file.read(min(size, _LONGEST_FORMAT_BYTES))
            elif name == b"ds64":
                # RF64 gives the size of the file and then that of the samples, in 64 bits each.
                rf64_size = int.from_bytes(file.read(16)[8:], "little")
            elif name == b"data" and len(header) >= _SHORTEST_FORMAT_BYTES and file.read(1):
                return header, offset, rf64_size if size in _UNKNOWN_SIZES else size
            # A chunk is padded to an even size.
            offset += size + size % 2
    raise CaptureError(f"{source}: is a WAV file without samples; check that it was copied whole")


def _widen(data: Path, offset: int, count: int, destination: Path) -> Path:
    """Copy values of 24 bits into the top of 32."""
    with destination.open("xb") as file:
        for start in range(0, count, _PIECE_VALUES):
            length = min(_PIECE_VALUES, count - start)
            values = read_values(data, np.dtype("u1"), 3 * start, 3 * length, offset=offset)
            np.pad(values.reshape(-1, 3), ((0, 0), (1, 0))).tofile(file)
    return destination
