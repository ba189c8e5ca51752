"""Another tool's samples, wherever in a file they lie and however they are stored."""

import bisect
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.samples import LARGEST_VALUE, read_values, to_complex
from usrp_isac.errors import CaptureError
from usrp_isac.notices import Notice
from usrp_isac.support.arrays import ComplexArray


class DatatypeError(CaptureError):
    """A file's datatype is not known, or is wrong.

    Attributes:
        cause: What was found, without the remedy.
        recording: The file, under some datatype, from which to try others.
    """

    def __init__(self, cause: str, flag: str, recording: "Recording") -> None:
        super().__init__(
            f"{cause}; give {flag} as the tool that wrote it has it: cf32_le for GNU Radio's file "
            "sink, ci16_le for UHD's default, ci8 for hackrf_transfer, cu8 for rtl_sdr"
        )
        self.cause = cause
        self.recording = recording


class Chunk(NamedTuple):
    """Samples with no header between them, by the first one's position and its byte offset."""

    start: int
    offset: int


@dataclass(frozen=True)
class Span:
    """Samples that were received without a gap.

    Attributes:
        samples: Their indices in the file.
        global_index: Where the first lies in the radio's stream, counting lost samples too.
        exact: Whether the gap before them is known to the sample.
    """

    samples: range
    global_index: int = 0
    exact: bool = True

    @property
    def lost(self) -> int:
        """How many samples were lost in all the gaps before these: global index less position."""
        return self.global_index - self.samples.start


@dataclass(frozen=True)
class Recording:
    """Complex samples, read in pieces and converted to what a capture stores.

    Attributes:
        path: The file that the user named.
        data: The file that holds the samples, which may be an unpacked copy.
        dtype: The type of I, and of Q.
        spans: All the samples, split at each gap.
        chunks: All the samples, split at each header.
        planar: Whether all of I comes before all of Q.
        swapped: Whether Q comes before I.
        sample_rate_hz: The rate, if the file states it.
        carrier_hz: The tuned frequency, if the file states it.
        warnings: What is amiss with the file.
        channels: How many channels are interleaved, sample by sample.
        channel: The one that is read.
        is_typed: Whether the container leaves no doubt of the datatype and the channels.
        row_bytes: The bytes from one channel to the next if they are not interleaved; else 0.
    """

    path: Path
    data: Path
    dtype: np.dtype[Any]
    spans: tuple[Span, ...]
    chunks: tuple[Chunk, ...] = (Chunk(0, 0),)
    planar: bool = False
    swapped: bool = False
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    warnings: tuple[Notice, ...] = ()
    channels: int = 1
    channel: int = 0
    is_typed: bool = False
    row_bytes: int = 0

    def __len__(self) -> int:
        return self.spans[-1].samples.stop

    @property
    def datatype(self) -> Literal["ci16_le", "cf32_le"]:
        """How a capture stores these samples."""
        return "ci16_le" if self.dtype.kind != "f" and self.dtype.itemsize <= 2 else "cf32_le"

    @property
    def quantisation_step(self) -> float:
        """The distance between an integer type's values, at full scale 1; 0 for floats."""
        return 0.0 if self.dtype.kind == "f" else 2.0 ** (1 - 8 * self.dtype.itemsize)

    def with_iq_swapped(self) -> "Recording":
        """Return the same file, read with I and Q the other way round."""
        return replace(self, swapped=not self.swapped)

    def next_channel(self, steps: int) -> "Recording":
        """Return the channel that comes so many after this one in the file; for 0, this one."""
        if not self.row_bytes:
            return replace(self, channel=self.channel + steps)
        chunks = (Chunk(start, offset + steps * self.row_bytes) for start, offset in self.chunks)
        return replace(self, chunks=tuple(chunks))

    def read_as(self, dtype: np.dtype[Any], channels: int = 1) -> "Recording":
        """Return the bytes up to the first gap or header, as channel 0 of another sample format."""
        header_positions = [chunk.start for chunk in self.chunks if chunk.start]
        stop = min([self.spans[0].samples.stop, *header_positions])
        count = stop * self.channels * self.dtype.itemsize // (channels * dtype.itemsize)
        chunks = tuple(chunk for chunk in self.chunks if chunk.start == 0)
        spans = (Span(range(count)),)
        return replace(self, dtype=dtype, spans=spans, chunks=chunks, channels=channels, channel=0)

    def raw(self, start: int, count: int) -> NDArray[Any]:
        """Return the two values of each sample, in the file's type and order, shape (count, 2)."""
        if self.planar:
            planes = [self._values(0, first + start, count) for first in (0, len(self))]
            return np.stack(planes, axis=1)
        values_per_sample = 2 * self.channels
        stop = start + count
        parts = []
        while start < stop:
            following = bisect.bisect_right(self.chunks, start, key=lambda chunk: chunk.start)
            end = min(stop, self.chunks[following].start) if following < len(self.chunks) else stop
            chunk = following - 1
            first_value = values_per_sample * (start - self.chunks[chunk].start)
            parts.append(self._values(chunk, first_value, values_per_sample * (end - start)))
            start = end
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values.reshape(count, self.channels, 2)[:, self.channel]

    def pairs(self, start: int, count: int) -> NDArray[Any]:
        """Return I and Q as a capture stores them, at the same share of full scale; (count, 2)."""
        values = self.raw(start, count)[:, :: -1 if self.swapped else 1]
        if self.dtype.kind == "f":
            self._check_finite(values, start)
            return np.ascontiguousarray(values, "<f4")
        if self.dtype == "<i2":
            return np.ascontiguousarray(values)
        # An unsigned type has its zero in the middle of its range.
        zero = 1 if self.dtype.kind == "u" else 0
        levels = values * self.quantisation_step - zero
        if self.datatype == "ci16_le":
            return np.ascontiguousarray(levels * 2**15, "<i2")
        return np.ascontiguousarray(levels, "<f4")

    def read(self, start: int, count: int) -> ComplexArray:
        """Return complex64 samples of full scale 1, from a position on; shape (count,)."""
        return to_complex(self.pairs(start, count))

    def _values(self, chunk: int, start: int, count: int) -> NDArray[Any]:
        return read_values(self.data, self.dtype, start, count, offset=self.chunks[chunk].offset)

    def _check_finite(self, values: NDArray[Any], start: int) -> None:
        # The comparison is false for NaN too.
        if -LARGEST_VALUE < values.min(initial=0) <= values.max(initial=0) < LARGEST_VALUE:
            return
        with np.errstate(invalid="ignore", over="ignore"):
            is_valid = np.abs(values.astype(np.float32, copy=False)) < LARGEST_VALUE
        if not is_valid.all():
            first = int(is_valid.argmin())
            value = float(values.flat[first])
            shown = "NaN" if np.isnan(value) else f"{value:.3g}"
            raise CaptureError(
                f"{self.path}: sample {start + first // 2} is {shown}, which no signal is; check "
                "the file's datatype and what wrote it, or cut the damaged part out"
            )
