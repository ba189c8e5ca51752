"""Array types, decibels and other small numerical tools."""

import functools
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
RealArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]

CACHE_LINE = 64


@functools.cache
def keep_freed_memory() -> None:
    """Have the allocator reuse the arrays of one frame for the next.

    glibc returns free memory to the system once it exceeds twice the largest block freed so far,
    and faulting it in again costs more than a frame's FFTs. So this frees one untouched block of
    nearly the greatest size that counts, 32 MiB. See M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(31 * 2**20, np.uint8)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return an unfilled array that begins on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


def power(values: ComplexArray) -> RealArray:
    """Return |x|², in the precision of the input."""
    if values.dtype == np.complex64 and values.ndim:
        # Three times as quick, since numpy vectorises `abs` but not the strided parts.
        magnitude = np.abs(values)
        return np.asarray(np.square(magnitude, out=magnitude))
    return np.asarray(np.square(values.real) + np.square(values.imag))


def energy(values: ComplexArray) -> float:
    """Return Σ|x|², with each row summed in its own precision and the rows in double."""
    pairs = np.ascontiguousarray(values).view(values.real.dtype)
    return float((pairs[..., None, :] @ pairs[..., None]).sum(dtype=float))


def to_db(ratio: ArrayLike) -> RealArray:
    """Return a power ratio in decibels; zero gives −300 dB, so that no output is infinite."""
    return np.asarray(10 * np.log10(np.maximum(np.asarray(ratio, dtype=float), 1e-30)))


def from_db(level_db: float) -> float:
    """Return the power ratio of a level in decibels."""
    return float(10 ** (level_db / 10))


def peak_position(spectrum: RealArray, index: int) -> float:
    """Return where, within half a bin of `index`, an oversampled circular power spectrum peaks."""
    left, middle, right = np.sqrt(
        spectrum.take([index - 1, index, index + 1], mode="wrap").tolist()
    )
    curvature = left - 2 * middle + right
    if curvature >= 0:
        return float(index)
    return index + float(np.clip((left - right) / (2 * curvature), -0.5, 0.5))
