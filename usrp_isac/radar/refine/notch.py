"""Placing a slow target in a dwell from which zero velocity was cancelled.

That splits its response W(k − p) into W(k − p) − W(−p)·W(k), whose two lobes would pass for two
faster targets of opposite sign. Two real ones at one range, such as people who pass each other,
would in turn pass for a single slower one. So both are fitted, and the pair must be clearly better.
"""

import numpy as np

from usrp_isac.estimation.paths import held_by_pairs
from usrp_isac.estimation.peaks import peak_position
from usrp_isac.radar.point_spread import STEPS, PointSpread
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# A second target must explain this many noise floors, and this share of what the first does.
_CLEAR, _SHARE = 20, 0.005
# In cells. A slower or closer pair would fit any change of a static path.
_SLOWEST, _CLOSEST = 0.4, 1.25


def behind_notch(
    spread: PointSpread, cells: IntArray, seen: ComplexArray, floor: float
) -> tuple[float, float]:
    """Return a target's position in cells, and its power had nothing been cancelled.

    Args:
        spread: The point-spread function W along velocity.
        cells: Consecutive cells, of which the middle one holds the target's peak.
        seen: Their complex values, shape (looks, cells).
        floor: The noise's power in one.
    """
    middle, reach = cells[len(cells) // 2], len(cells) * STEPS // 3
    steps = middle * STEPS + np.arange(-reach, reach + 1)
    places = steps[steps != 0] / STEPS
    shapes = spread.response(cells - places[:, None])
    shapes -= spread.response(-places[:, None]) * spread.response(cells)
    energies = np.maximum(power(shapes).sum(axis=1), 1e-12)
    units, is_own = shapes / np.sqrt(energies)[:, None], abs(places - middle) <= len(cells) / 6
    fits = power(seen @ units.conj().T).mean(axis=0) * is_own
    best = int(fits.argmax())

    better = fits[best] * (1 + _SHARE) + _CLEAR * floor
    if power(seen).sum(axis=1).mean() > better:
        held = held_by_pairs(seen, units) / len(seen)
        is_moving = abs(places) > _SLOWEST
        held *= np.outer(is_own & is_moving, is_moving) & (abs(places - places[:, None]) > _CLOSEST)
        if held.max() > better:
            pair = np.array(np.unravel_index(held.argmax(), held.shape))
            pair = pair[np.abs(places[pair] - middle).argsort()]
            amplitudes = np.linalg.lstsq(shapes[pair].T, seen.T, rcond=None)[0]
            return _top(places, held[:, pair[1]], pair[0]), float(power(amplitudes[0]).mean())
    return _top(places, fits, best), float(fits[best] / energies[best])


def _top(places: RealArray, fits: RealArray, best: int) -> float:
    """Return the place of the best fit, between steps if its neighbours were tried too."""
    is_inside = 0 < best < len(fits) - 1 and fits[best - 1] > 0 < fits[best + 1]
    between = peak_position(fits, best) - best if is_inside else 0
    return float(places[best] + between / STEPS)
