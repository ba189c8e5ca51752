"""The best distribution for sensing, which is a linear programme's optimum.

Plot each point's MSE against its energy. Distributions fill the convex hull of that plot, so the
least MSE at unit power lies on the lowest chord across energy 1. Finding the chord is exact at any
SNR, where a general solver's tolerances would swallow the differences between rings.
"""

from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import require
from usrp_isac.shaping.metrics import point_mse
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

_SAME_RING = 1e-9


@dataclass(frozen=True, eq=False)
class LeastMse:
    """The programme's optimum.

    Attributes:
        mse: The least MSE at unit power; infinite if no distribution has unit power.
        rings: Which points the optimum uses: one ring of unit energy, or one on either side.
        surplus: Each point's energy less 1.
        excess: Each point's height over the lowest chord. At unit power, any distribution's MSE
            is `mse` plus the mean of this.
    """

    mse: float
    rings: BoolArray
    surplus: RealArray
    excess: RealArray


def least_mse(points: ComplexArray, *, filter_name: str, snr: float) -> LeastMse:
    """Return the least MSE that a distribution of unit power on these points can have."""
    surplus = power(points) - 1
    surplus[np.abs(surplus) <= _SAME_RING] = 0
    cost = point_mse(points, filter_name=filter_name, snr=snr)
    first = np.unique(surplus.round(12), return_index=True)[1]
    inner, outer = first[surplus[first] < 0], first[surplus[first] > 0]

    mse, slope, rings = np.inf, 0.0, np.zeros(len(points), bool)
    if inner.size and outer.size:
        slopes = (cost[outer] - cost[inner, None]) / (surplus[outer] - surplus[inner, None])
        chords = cost[inner, None] - slopes * surplus[inner, None]
        low, high = np.unravel_index(chords.argmin(), chords.shape)
        mse, slope = chords[low, high], slopes[low, high]
        for end in (inner[low], outer[high]):
            rings |= (np.abs(surplus - surplus[end]) <= _SAME_RING) & (surplus * surplus[end] > 0)
    on_circle = surplus == 0
    if on_circle.any() and cost[on_circle].mean() <= mse * (1 + 1e-14):
        mse, rings = cost[on_circle].mean(), on_circle
    excess = np.where(rings, 0, np.maximum(cost - mse - slope * surplus, 0))
    return LeastMse(float(mse), rings, surplus, excess)


def least_mse_probabilities(points: ComplexArray, *, filter_name: str, snr: float) -> RealArray:
    """Return the distribution of unit power and least MSE that is even over each ring."""
    least = least_mse(points, filter_name=filter_name, snr=snr)
    require(bool(least.rings.any()), "no distribution on these points has unit power; rescale them")
    weights = least.rings.astype(float)
    for ring in (least.rings & (least.surplus < 0), least.rings & (least.surplus > 0)):
        if ring.any():
            # The two rings balance about unit energy, as on a lever.
            weights[ring] = 1 / abs(least.surplus[ring].sum())
    return np.asarray(weights / weights.sum())
