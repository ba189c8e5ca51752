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

_HEADER_BYTES, _MOST_EXTRA_BYTES = 149, 2**20
_DTYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}
# PMT's tags: true, false and nil; numbers; and the rest.
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _PAIR, _DICTIONARY, _TUPLE = 0x02, 0x07, 0x09, 0x0C
_DAMAGE = (struct.error, ArithmeticError, LookupError, TypeError, ValueError, RecursionError)


def is_header(head: bytes) -> bool:
    """Return whether a file's first bytes are such a header."""
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:_HEADER_BYTES]


def open_meta(request: Request, data: Path, headers: Path) -> Recording:
    """Open samples by their headers, which are inline if the two files are the same."""
    path = request.path
    try:
        found = list(_headers(headers, is_inline=data == headers))
        first = next((header for header in found if header["bytes"]), found[-1])
        dtype, rate_hz = np.dtype(_DTYPES[first["type"]]), float(first["rx_rate"])
        channels = request.channels or max(first["size"] // (2 * dtype.itemsize), 1)
        require_between("channels", channels, 1, MAX_CHANNELS)
        width, segments, start, skipped = 2 * channels * dtype.itemsize, [], 0, 0
        for header in found:
            skipped += header["strt"] * (data == headers)
            # A sink that was killed leaves its last header without a size.
            if not (header["bytes"] or header is found[-1]):
                continue
            if header["rx_rate"] != rate_hz:
                raise CaptureError(f"{path}: its sample rate changes; save one part by itself")
            seconds, fraction = np.subtract(header["rx_time"], first["rx_time"])
            index = max(round((seconds + fraction) * rate_hz), 0)
            segments.append(Segment(start, index, skipped, float(header.get("rx_freq") or 0)))
            start, skipped = start + header["bytes"] // width, 0
        is_complex = first["cplx"]
    except _DAMAGE as error:
        raise CaptureError(
            f"{path}: has a damaged GNU Radio header ({error!s:.80}); copy it again"
        ) from None
    if not is_complex:
        raise CaptureError(f"{path}: holds real-only samples; record complex ones, with I and Q")
    size = file_size(data)
    if len(segments) > 1 and size == start * width + sum(each.header_bytes for each in segments):
        # The sink may have begun a last segment, for which no sample came.
        size -= segments.pop().header_bytes if segments[-1].sample_start == start else 0
    chunks, spans, warnings = lay_out(
        segments,
        range(size),
        sample_bytes=width,
        first_sample=0,
        sample_rate_hz=rate_hz,
        source=path,
    )
    return Recording(
        *(path, data, dtype, spans, chunks),
        sample_rate_hz=rate_hz,
        carrier_hz=sole_carrier(segments, path),
        warnings=warnings,
        channels=channels,
        channel=request.channel_of(channels),
        is_typed=True,
    )


def _headers(path: Path, *, is_inline: bool) -> Iterator[dict[str, Any]]:
    with path.open("rb") as file:
        while len(main := file.read(_HEADER_BYTES)) == _HEADER_BYTES:
            header = _value(io.BytesIO(main))
            require_between("strt", header["strt"], _HEADER_BYTES, _MOST_EXTRA_BYTES)
            extra = file.read(header["strt"] - _HEADER_BYTES)
            # Other tags may be of any type, so only the tuned frequency is looked for.
            if (at := extra.find(b"\x02\x00\x07rx_freq")) >= 0:
                header["rx_freq"] = _value(io.BytesIO(extra[at + 10 :]))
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
        head, rest = _value(stream), _value(stream)
        return {head: rest} if isinstance(head, str) else (rest or {}) | head
    return _CONSTANTS[tag]
