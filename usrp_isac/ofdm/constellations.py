"""Constellations, each of unit mean power when its points are equally likely."""

import math
import re

import numpy as np

from usrp_isac.errors import require
from usrp_isac.support.arrays import ComplexArray, power
from usrp_isac.support.files import name_key

MAX_POINTS = 4096

# Each ring's number of points and its radius.
_APSK_RINGS: dict[int, tuple[tuple[int, float], ...]] = {
    16: ((4, 1), (12, 2.85)),
    32: ((4, 1), (12, 2.84), (16, 5.27)),
    64: ((4, 1), (12, 2.4), (20, 4.3), (28, 7)),
    128: ((16, 2), (16, 3), (32, 4), (32, 5), (32, 6)),
    256: tuple((32, 2 + ring) for ring in range(8)),
}


def unit_power(points: ComplexArray) -> ComplexArray:
    """Return the points, scaled to a mean power of 1."""
    return np.asarray(points / np.sqrt(power(points).mean()))


def square_qam(order: int) -> ComplexArray:
    """Return the points of square QAM, such as 16-QAM or 64-QAM."""
    side = math.isqrt(order)
    require(side >= 2 and side**2 == order, f"{order}-QAM is not square; use 4, 16, 64, 256…")
    levels = np.arange(1 - side, side, 2)
    return unit_power((levels[:, None] + 1j * levels).ravel())


def psk(order: int) -> ComplexArray:
    """Return points spread evenly over the unit circle, the first at 1."""
    return np.exp(2j * np.pi * np.arange(order) / order)


def apsk(order: int) -> ComplexArray:
    """Return concentric rings of PSK, each turned by half its step."""
    orders = ", ".join(map(str, _APSK_RINGS))
    require(order in _APSK_RINGS, f"there is no {order}-APSK; use {orders}, or a file of points")
    rings = [radius * psk(size) * np.exp(1j * np.pi / size) for size, radius in _APSK_RINGS[order]]
    return unit_power(np.concatenate(rings))


def constellation_key(spelling: str) -> str | None:
    """Return such as `64qam` for `64-QAM` or `QAM 64`, and None for what names no constellation."""
    bare = name_key(spelling)
    bare = {"bpsk": "2psk", "qpsk": "4qam"}.get(bare, bare)
    match = re.fullmatch(r"(\d{1,9})(qam|a?psk)|(qam|a?psk)(\d{1,9})", bare)
    return match and f"{int(match[1] or match[4])}{match[2] or match[3]}"


def named_constellation(key: str) -> ComplexArray:
    """Return the points for a name that `constellation_key` gave."""
    family = key.lstrip("0123456789")
    order = int(key.removesuffix(family))
    require(2 <= order <= MAX_POINTS, f"{key} has {order} points; use 2 to {MAX_POINTS}")
    return {"qam": square_qam, "psk": psk, "apsk": apsk}[family](order)
