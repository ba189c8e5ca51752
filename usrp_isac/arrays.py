"""Array types, decibels and other small numerical tools."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
RealArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]


def power(values: ComplexArray) -> RealArray:
    """Return |x|², in the precision of the input."""
    return np.asarray(np.square(values.real) + np.square(values.imag))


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
