"""Another tool's samples, wherever in a file they lie and however they are stored."""

import bisect
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.samples import LARGEST_VALUE, read_values, to_complex
from usrp_isac.errors import CaptureError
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
        self.cause, self.recording = cause, recording


class Chunk(NamedTuple):
    """Samples that lie together in a file, by the first one's number and byte."""

    start: int
    offset: int


@dataclass(frozen=True)
class Span:
    """Samples that were received without a gap.

    Attributes:
        samples: Their numbers in the file.
        global_index: Where the first lies in the radio's stream.
        exact: Whether the gap before them is known to the sample.
    """

    samples: range
    global_index: int = 0
    exact: bool = True

    @property
    def lost(self) -> int:
        """How many samples of the stream before these are not in the file."""
        return self.global_index - self.samples.start


@dataclass(frozen=True)
class Recording:
    """Complex samples, read in pieces and converted to what a capture stores.

    Attributes:
        path: The file that the user named.
        data: The file that holds the samples.
        dtype: The type of I, and of Q.
        spans: All the samples, split at each gap.
        chunks: All the samples, split at each header.
        planar: Whether all of I comes before all of Q.
        swapped: Whether Q comes before I.
        sample_rate_hz: The rate, if the file states it.
        carrier_hz: The tuned frequency, if the file states it.
        warnings: What is amiss with the file.
        channels: How many channels take turns, sample by sample.
        channel: The one that is read.
        is_typed: Whether the container leaves no doubt of the datatype and the channels.
        row_bytes: How far apart channels begin, if each lies whole after the one before.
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
    warnings: tuple[str, ...] = ()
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
    def step(self) -> float:
        """The distance between an integer type's values, at full scale 1; 0 for floats."""
        return 0.0 if self.dtype.kind == "f" else 2.0 ** (1 - 8 * self.dtype.itemsize)

    def sibling(self, number: int) -> "Recording":
        """Return the channel that comes so many after this one in the file."""
        if not self.row_bytes:
            return replace(self, channel=self.channel + number)
        chunks = (Chunk(start, offset + number * self.row_bytes) for start, offset in self.chunks)
        return replace(self, chunks=tuple(chunks))

    def read_as(self, dtype: np.dtype[Any], channels: int = 1) -> "Recording":
        """Return the bytes up to the first gap or header, read as another type."""
        stop = min([self.spans[0].samples.stop, *(c.start for c in self.chunks if c.start)])
        count = stop * self.channels * self.dtype.itemsize // (channels * dtype.itemsize)
        chunks = tuple(chunk for chunk in self.chunks if chunk.start == 0)
        spans = (Span(range(count)),)
        return replace(self, dtype=dtype, spans=spans, chunks=chunks, channels=channels, channel=0)

    def raw(self, start: int, count: int) -> NDArray[Any]:
        """Return the values in the file, shape (count, 2)."""
        if self.planar:
            planes = [self._values(0, first + start, count) for first in (0, len(self))]
            return np.stack(planes, axis=1)
        parts, stop, width = [], start + count, 2 * self.channels
        while start < stop:
            after = bisect.bisect_right(self.chunks, start, key=lambda chunk: chunk.start)
            end = min(stop, self.chunks[after].start) if after < len(self.chunks) else stop
            first = start - self.chunks[after - 1].start
            parts.append(self._values(after - 1, width * first, width * (end - start)))
            start = end
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values.reshape(count, self.channels, 2)[:, self.channel]

    def pairs(self, start: int, count: int) -> NDArray[Any]:
        """Return I and Q in the capture's datatype and at the same share of full scale."""
        values = self.raw(start, count)[:, :: -1 if self.swapped else 1]
        if self.dtype.kind == "f":
            self._check_finite(values, start)
            return np.ascontiguousarray(values, "<f4")
        if self.dtype == "<i2":
            return np.ascontiguousarray(values)
        levels = values * self.step - (self.dtype.kind == "u")
        if self.datatype == "ci16_le":
            return np.ascontiguousarray(levels * 2**15, "<i2")
        return np.ascontiguousarray(levels, "<f4")

    def read(self, start: int, count: int) -> ComplexArray:
        """Return complex64 samples of full scale 1."""
        return to_complex(self.pairs(start, count))

    def _values(self, chunk: int, start: int, count: int) -> NDArray[Any]:
        return read_values(self.data, self.dtype, start, count, offset=self.chunks[chunk].offset)

    def _check_finite(self, values: NDArray[Any], start: int) -> None:
        # The comparison is false for NaN too.
        if -LARGEST_VALUE < values.min(initial=0) <= values.max(initial=0) < LARGEST_VALUE:
            return
        with np.errstate(invalid="ignore", over="ignore"):
            sound = np.abs(values.astype(np.float32, copy=False)) < LARGEST_VALUE
        if not sound.all():
            first = int(sound.argmin())
            value = float(values.flat[first])
            raise CaptureError(
                f"{self.path}: sample {start + first // 2} is "
                f"{'NaN' if np.isnan(value) else f'{value:.3g}'}, which no signal is; check the "
                "file's datatype and what wrote it, or cut the damaged part out"
            )
