"""Files of interleaved I and Q, in SigMF's datatypes.

Samples are held as SigMF stores them: shape (samples, 2 · channels), each channel's I, Q in turn.
"""

import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.errors import CaptureError
from usrp_isac.support.arrays import ComplexArray, IntArray

DATATYPES: dict[str, np.dtype[Any]] = {"cf32_le": np.dtype("<f4"), "ci16_le": np.dtype("<i2")}
INT16_FULL_SCALE = 32768
# Larger values would overflow a float32 map.
LARGEST_VALUE = 1e10


def quantise(samples: ComplexArray) -> IntArray:
    """Return 16-bit I and Q of (samples[, channels]), saturating as a converter does."""
    rows = samples[:, None] if samples.ndim == 1 else samples
    pairs = np.ascontiguousarray(rows, np.complex64).view(np.float32)
    codes = pairs * INT16_FULL_SCALE
    np.rint(codes, out=codes)
    return np.asarray(codes.clip(-INT16_FULL_SCALE, INT16_FULL_SCALE - 1, out=codes), "<i2")


def one_channel(pairs: NDArray[Any], number: int) -> NDArray[Any]:
    """Return one channel's I and Q, shape (samples, 2), out of (samples, 2 · channels)."""
    if pairs.shape[1] == 2:
        return pairs
    # Moving each pair as one word is several times as quick.
    words = pairs.view(f"u{2 * pairs.itemsize}")[:, number : number + 1]
    return np.ascontiguousarray(words).view(pairs.dtype)


def full_scale(pairs: NDArray[Any]) -> int:
    """Return the value that stands for 1 in I and Q as they are stored."""
    return INT16_FULL_SCALE if pairs.dtype.kind == "i" else 1


def to_complex(pairs: NDArray[Any]) -> ComplexArray:
    """Return complex64 samples of full scale 1, from I and Q of shape (samples, 2)."""
    values = pairs.astype(np.float32, copy=False)
    if pairs.dtype.kind == "i":
        values *= 1 / full_scale(pairs)
    return values.view(np.complex64).ravel()


def count_clipped(pairs: NDArray[Any]) -> int:
    """Return how many samples have I or Q at an integer format's limit; floats have none."""
    if pairs.dtype.kind != "i":
        return 0
    limit = np.iinfo(pairs.dtype).max
    if pairs.size == 0 or (-limit < pairs.min() and pairs.max() < limit):
        return 0
    return int(((pairs >= limit) | (pairs <= -limit)).any(axis=1).sum())


def open_values(path: Path) -> io.FileIO:
    """Open a file for reading, without a buffer."""
    try:
        return io.FileIO(path)
    except OSError as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: OSError) -> CaptureError:
    return CaptureError(f"{path}: {error.strerror}; check the file")


def read_values(
    path: Path, dtype: np.dtype[Any], start: int, count: int, *, offset: int = 0
) -> NDArray[Any]:
    """Return `count` values from number `start` on, in a file whose values begin at `offset`."""
    values = np.empty(count, dtype)
    unfilled = values.view(np.uint8).data
    try:
        with io.FileIO(path) as file:
            file.seek(offset + start * dtype.itemsize)
            while unfilled and (size := file.readinto(unfilled)):
                unfilled = unfilled[size:]
    except OSError as error:
        raise _unreadable(path, error) from error
    if unfilled:
        raise CaptureError(f"{path}: ends early; check that nothing is still changing it")
    return values


def read_rows(
    read: Callable[[int, int], NDArray[Any]], starts: IntArray, length: int
) -> NDArray[Any]:
    """Return `read(start, length)` for each start, joined. Pieces that adjoin are read at once."""
    runs: list[list[int]] = []
    for start in starts.tolist():
        if not runs or start != sum(runs[-1]):
            runs.append([start, 0])
        runs[-1][1] += length
    pieces = [read(*run) for run in runs]
    return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]


def file_size(path: Path) -> int:
    """Return a file's length in bytes."""
    if not path.is_file():
        raise CaptureError(f"{path}: no such file; check the path, and that all files were copied")
    return path.stat().st_size


@dataclass(frozen=True)
class SampleFile:
    """A file of complex samples, read in pieces. Of its `channels`, `read` gives one."""

    path: Path
    datatype: str
    channels: int = 1
    channel: int = 0

    def __len__(self) -> int:
        return file_size(self.path) // (2 * self.channels * DATATYPES[self.datatype].itemsize)

    def pairs(self, start: int, count: int) -> NDArray[Any]:
        """Return I and Q as they are stored, shape (count, 2 · channels)."""
        width = 2 * self.channels
        pairs = read_values(self.path, DATATYPES[self.datatype], width * start, width * count)
        # The comparison is false for NaN too.
        if pairs.dtype.kind == "f" and not (
            -LARGEST_VALUE < pairs.min(initial=0) <= pairs.max(initial=0) < LARGEST_VALUE
        ):
            raise CaptureError(
                f"{self.path}: holds NaN, infinite or huge values after sample {start}; "
                "the file is damaged, so restore it"
            )
        return pairs.reshape(count, width)

    def read(self, start: int, count: int) -> ComplexArray:
        """Return complex64 samples of full scale 1."""
        return to_complex(one_channel(self.pairs(start, count), self.channel))
