"""Constellations, each of unit mean power when its points are equally likely."""

import math

import numpy as np

from usrp_isac.arrays import ComplexArray, power
from usrp_isac.errors import require


def square_qam(order: int) -> ComplexArray:
    """Return the points of square QAM, such as 16-QAM or 64-QAM."""
    side = math.isqrt(order)
    require(side >= 2 and side**2 == order, f"{order}-QAM is not square; use 4, 16, 64, 256…")
    levels = np.arange(1 - side, side, 2)
    points = (levels[:, None] + 1j * levels).ravel()
    return np.asarray(points / np.sqrt(power(points).mean()))
