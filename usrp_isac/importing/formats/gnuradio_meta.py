"""Files of GNU Radio's File Meta Sink, with their headers inline or detached in a `.hdr` file.

Each segment has a header: a serialised PMT dictionary, then another of extra stream tags. A new
`rx_time` that does not follow from the sample count marks samples lost in an overflow.
"""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.capture.samples import file_size
from usrp_isac.errors import CaptureError, require_between
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.importing.formats.request import MAX_CHANNELS, Request
from usrp_isac.importing.formats.segments import Segment, lay_out, sole_carrier

_HEADER_BYTES = 149
# A header that claims more bytes than this, with its extra tags, is damaged.
_LONGEST_HEADER_BYTES = 2**20
# By the header's `type`.
_DTYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}
# The first byte of a serialised PMT says what it is.
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL = 0x02
_PAIR = 0x07
_DICTIONARY = 0x09
_TUPLE = 0x0C
# The serialised symbol `rx_freq`, which the tuned frequency follows.
_FREQUENCY_KEY = b"\x02\x00\x07rx_freq"
# All that reading a damaged header can raise.
_DAMAGE = (struct.error, ArithmeticError, LookupError, TypeError, ValueError, RecursionError)


def is_header(head: bytes) -> bool:
    """Return whether a file's first bytes are a header of the File Meta Sink."""
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:_HEADER_BYTES]


def open_meta(request: Request, data: Path, headers: Path) -> Recording:
    """Open samples by their headers, which are inline if the two files are the same."""
    path = request.path
    is_inline = data == headers
    try:
        found = list(_headers(headers, is_inline=is_inline))
        first = next((header for header in found if header["bytes"]), found[-1])
        dtype = np.dtype(_DTYPES[first["type"]])
        rate_hz = float(first["rx_rate"])
        channels = request.channels or max(first["size"] // (2 * dtype.itemsize), 1)
        require_between("channels", channels, 1, MAX_CHANNELS)
        sample_bytes = 2 * channels * dtype.itemsize
        segments, stated_samples = _segments(found, first, sample_bytes, path, is_inline=is_inline)
        is_complex = first["cplx"]
    except _DAMAGE as error:
        raise CaptureError(
            f"{path}: has a damaged GNU Radio header ({error!s:.80}); copy it again"
        ) from None
    if not is_complex:
        raise CaptureError(f"{path}: holds real-only samples; record complex ones, with I and Q")
    size = file_size(data)
    stated_size = stated_samples * sample_bytes + sum(each.header_bytes for each in segments)
    if len(segments) > 1 and size == stated_size and segments[-1].sample_start == stated_samples:
        # The sink began a last segment, for which no sample came.
        size -= segments.pop().header_bytes
    layout = lay_out(
        segments,
        range(size),
        sample_bytes=sample_bytes,
        first_sample=0,
        sample_rate_hz=rate_hz,
        source=path,
    )
    return Recording(
        path,
        data,
        dtype,
        spans=layout.spans,
        chunks=layout.chunks,
        sample_rate_hz=rate_hz,
        carrier_hz=sole_carrier(segments, path),
        warnings=layout.warnings,
        channels=channels,
        channel=request.channel_of(channels),
        is_typed=True,
    )


def _segments(
    headers: list[dict[str, Any]],
    first: dict[str, Any],
    sample_bytes: int,
    source: Path,
    *,
    is_inline: bool,
) -> tuple[list[Segment], int]:
    """Return the headers as SigMF's segments, and how many samples they state in all.

    A segment's global index follows from its `rx_time`, counted from that of the `first` header.
    """
    rate_hz = float(first["rx_rate"])
    segments = []
    position = 0
    header_bytes = 0
    for header in headers:
        if is_inline:
            header_bytes += header["strt"]
        # A sink that was killed leaves its last header without a size, so that one is kept.
        if not header["bytes"] and header is not headers[-1]:
            continue
        if header["rx_rate"] != rate_hz:
            raise CaptureError(f"{source}: its sample rate changes; save one part by itself")
        seconds, fraction = np.subtract(header["rx_time"], first["rx_time"])
        global_index = max(round((seconds + fraction) * rate_hz), 0)
        carrier_hz = float(header.get("rx_freq") or 0)
        segments.append(Segment(position, global_index, header_bytes, carrier_hz))
        position += header["bytes"] // sample_bytes
        header_bytes = 0
    return segments, position


def _headers(path: Path, *, is_inline: bool) -> Iterator[dict[str, Any]]:
    """Yield each header. Its `strt` is its own size in bytes, and its `bytes` is its samples'."""
    with path.open("rb") as file:
        while len(main := file.read(_HEADER_BYTES)) == _HEADER_BYTES:
            header = _value(io.BytesIO(main))
            require_between("strt", header["strt"], _HEADER_BYTES, _LONGEST_HEADER_BYTES)
            extra = file.read(header["strt"] - _HEADER_BYTES)
            # Other tags may be of any type, so only the tuned frequency is looked for.
            _, key, after_key = extra.partition(_FREQUENCY_KEY)
            if key:
                header["rx_freq"] = _value(io.BytesIO(after_key))
            yield header
            if is_inline:
                following = file.seek(header["bytes"], io.SEEK_CUR)
                if not is_header(file.read(_HEADER_BYTES)):
                    return
                file.seek(following)


def _value(stream: io.BytesIO) -> Any:
    """Read one serialised PMT, of the kinds that a header holds."""

    def number(layout: str) -> Any:
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]

    tag = number("B")
    if tag in _NUMBERS:
        return number(_NUMBERS[tag])
    if tag == _SYMBOL:
        return stream.read(number(">H")).decode()
    if tag == _TUPLE:
        return [_value(stream) for _ in range(number(">I"))]
    if tag in (_PAIR, _DICTIONARY):
        # A dictionary is a linked list of pairs, each of which begins with its key.
        head = _value(stream)
        rest = _value(stream)
        return {head: rest} if isinstance(head, str) else (rest or {}) | head
    return _CONSTANTS[tag]
