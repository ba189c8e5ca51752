"""Array types, decibels and other small numerical tools."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from usrp_isac.errors import ConfigError, require

ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
RealArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]


def as_numbers(name: str, values: object, *, kinds: str = "biufc") -> NDArray[Any]:
    """Return a caller's array if it holds finite numbers, of these `numpy.dtype.kind`s."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ConfigError(f"{name} has rows of unequal length; give one array") from None
    wanted = {"c": "complex numbers", "iuf": "real numbers"}.get(kinds, "numbers")
    require(array.dtype.kind in kinds, f"{name} holds {array.dtype}; give an array of {wanted}")
    require(array.size > 0 < array.ndim, f"{name} has the shape {array.shape}; give some {wanted}")
    require(bool(np.isfinite(array).all()), f"{name} holds NaN or infinity; set those to zero")
    return array


def padded(shape: tuple[int, ...]) -> ComplexArray:
    """Return an unfilled array whose rows do not share cache sets, which would slow an FFT."""
    return np.empty((*shape[:-1], shape[-1] // 16 * 16 + 24), np.complex64)[..., : shape[-1]]


def memory_order(values: NDArray[Any]) -> Literal["C", "F"]:
    """Return the order in which an array can be flattened without a copy, if any."""
    return "F" if values.flags.f_contiguous else "C"


def power(values: ComplexArray) -> RealArray:
    """Return |x|², in the precision of the input."""
    if values.dtype == np.complex64 and values.ndim:
        # Three times as quick, since numpy vectorises `abs` but not the strided parts.
        magnitude = np.abs(values)
        return np.asarray(np.square(magnitude, out=magnitude))
    return np.asarray(np.square(values.real) + np.square(values.imag))


def phasors(cycles: RealArray) -> ComplexArray:
    """Return exp(j2π · cycles) as complex64, many times quicker than `np.exp`."""
    angles = (cycles - np.rint(cycles)).astype(np.float32, copy=False) * np.float32(2 * np.pi)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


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


def rms(values: ComplexArray) -> float:
    """Return the root mean square of the nonzero values, without overflow at any scale."""
    sizes = np.abs(values[values != 0]).astype(float)
    return float(sizes.max() * np.sqrt(np.square(sizes / sizes.max()).mean())) if sizes.size else 0


def quotient(top: ComplexArray, bottom: ComplexArray | RealArray) -> ComplexArray:
    """Return top / bottom in the type of `top`, and zero where `bottom` is zero."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)


def solve_each(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    """Return x in A·x = b for A of shape (..., n, n) and b of shape (..., n)."""
    # For one unknown, LAPACK takes far longer than a division.
    if vectors.shape[-1] == 1:
        return np.asarray(vectors / matrices[..., 0])
    return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0])


def running_energy(samples: ComplexArray, width: int) -> RealArray:
    """Return Σ|x|² of the `width` samples that begin at each index, in double precision."""
    running = np.cumsum(np.pad(power(samples), (1, 0)), dtype=float)
    return np.asarray(running[width:] - running[:-width])


def evenly_spaced(total: int, count: int) -> list[int]:
    """Return `count` indices into `total` items, from the first to the last."""
    return [round(at) for at in np.linspace(0, total - 1, count)]
