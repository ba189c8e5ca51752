"""The search over a constellation's spacing, which the paper keeps fixed.

The best rate has a hump wherever a ring nears unit energy, and under a tight bound the humps are
islands with no feasible scale between them. So the search tries each such scale and a fine sweep,
and then narrows in on every hump that could be the highest.
"""

import numpy as np

from usrp_isac.shaping.least_mse import least_mse
from usrp_isac.shaping.solver import is_reachable, maximise_rate
from usrp_isac.support.arrays import ComplexArray, RealArray
from usrp_isac.support.progress import Progress, silent

_SWEEP = 160
_MAX_RINGS = 256
_HUMPS = 6
_HALVINGS = 9
_TOLERANCE_BITS = 1e-3
_LEAST_GAIN_BITS = 1e-4
# A hump whose samples lie this far under the best one's cannot overtake it in between.
_MARGIN_BITS = 0.1


def ring_scales(points: ComplexArray) -> RealArray:
    """Return the scales, ascending, at which a ring of the constellation has unit energy."""
    radii = np.abs(points)
    radii = radii[np.unique(radii.round(10), return_index=True)[1]]
    return np.asarray(1 / radii[radii > 1e-3][::-1])


def best_scale(
    points: ComplexArray,
    *,
    filter_name: str,
    snr: float,
    c0: float,
    comm_snr: float,
    progress: Progress = silent,
) -> float:
    """Return the factor on the points that allows the highest rate at unit power and MSE ≤ c0."""
    rates: dict[float, float] = {}

    def rate(scale: float) -> float:
        if scale not in rates:
            least = least_mse(scale * points, filter_name=filter_name, snr=snr)
            found = -np.inf
            if is_reachable(least, c0):
                found = maximise_rate(
                    scale * points,
                    least,
                    c0=c0,
                    comm_snr=comm_snr,
                    tolerance_bits=_TOLERANCE_BITS,
                    to_beat_bits=max(rates.values(), default=0) - _MARGIN_BITS,
                ).air_bits
            rates[scale] = found
        return rates[scale]

    rings = ring_scales(points)
    # A point at the origin lets all others lie outside the unit circle.
    widest = rings[-1] * (3 if np.abs(points).min() <= 1e-3 else 1)
    sweep = np.geomspace(rings[0], widest, _SWEEP if widest > rings[0] * (1 + 1e-9) else 1)
    scales = np.unique([1, *rings[:: len(rings) // _MAX_RINGS + 1], *sweep])
    # The best scale is seldom far from 1, and an early good rate cuts the other searches short.
    for done, index in enumerate(np.argsort(np.abs(np.log(scales))), 1):
        rate(scales[index])
        progress("sweep the spacing", done, len(scales))

    swept = np.array([-np.inf, *map(rate, scales), -np.inf])
    tops = (swept[1:-1] >= np.maximum(swept[:-2], swept[2:])) & (
        swept[1:-1] > swept.max() - _MARGIN_BITS
    )
    humps = sorted(np.flatnonzero(tops), key=lambda index: -rate(scales[index]))[:_HUMPS]
    for done, index in enumerate(humps, 1):
        top, reach = scales[index], np.ptp(scales[max(index - 1, 0) : index + 2])
        for _ in range(_HALVINGS):
            reach /= 2
            top = max(top, top - reach, top + reach, key=rate)
        progress("refine the spacing", done, len(humps))
    best = max(rates, key=rate)
    return float(best) if rate(best) > rate(1) + _LEAST_GAIN_BITS else 1.0
