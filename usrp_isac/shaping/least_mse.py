"""The best distribution for sensing, which is a linear programme's optimum."""

import numpy as np
from scipy.optimize import linprog

from usrp_isac.arrays import ComplexArray, RealArray, power
from usrp_isac.errors import require
from usrp_isac.shaping.metrics import point_mse


def least_mse_probabilities(points: ComplexArray, *, filter_name: str, snr: float) -> RealArray:
    """Return the distribution of unit power whose channel estimate has the least MSE.

    The MSE depends only on a point's amplitude. The programme therefore chooses the mass of each
    ring, which is then spread evenly over the ring's points.
    """
    energy = power(points)
    _, first, ring, counts = np.unique(
        energy.round(9), return_index=True, return_inverse=True, return_counts=True
    )
    cost = point_mse(points[first], filter_name=filter_name, snr=snr)
    solution = linprog(cost, A_eq=[np.ones(len(first)), energy[first]], b_eq=[1, 1])
    require(solution.success, "no distribution on these points has unit power; rescale them")
    return np.asarray(np.maximum(solution.x, 0)[ring] / counts[ring])
