"""Placing a slow target in a coherent processing interval from which static clutter was cancelled.

Let W be the point-spread function along velocity. A target at p cells gives W(k − p) in cell k.
Subtracting the weighted mean over time leaves W(k − p) − W(−p)·W(k), which has a notch at zero and
a lobe on each side of it. These lobes would pass for two faster targets of opposite sign. Two real
targets at one range, such as people who pass each other, would in turn pass for one slower target.
So both models are fitted by least squares, over a grid of velocities, and two targets are believed
only if they fit clearly better.
"""

import numpy as np

from usrp_isac.estimation.paths import pair_energies
from usrp_isac.estimation.peaks import peak_position
from usrp_isac.radar.point_spread import STEPS_PER_CELL, PointSpread
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# A second target must explain this many noise floors, which noise does with a probability of e⁻²⁰…
_SECOND_TARGET_SNR = 20
# …and this share of the first one's energy, which the grid's steps may leave unexplained.
_SECOND_TARGET_SHARE = 0.005
# A pair that is slower or closer than this, in cells, would fit any slow change of a static path.
_SLOWEST_OF_PAIR = 0.4
_CLOSEST_PAIR = 1.25


def behind_notch(
    psf: PointSpread, cells: IntArray, values: ComplexArray, noise_floor: float
) -> tuple[float, float]:
    """Return a slow target's velocity in cells, and its power had nothing been cancelled.

    The target is sought in the middle third of the cells, and a second one in the middle two.

    Args:
        psf: The point-spread function along velocity.
        cells: Consecutive velocities in cells, of which the middle one holds the target's peak.
        values: The map's complex values there, shape (looks, cells).
        noise_floor: The power of noise in one cell.
    """
    middle = cells[len(cells) // 2]
    reach_steps = len(cells) * STEPS_PER_CELL // 3
    steps = middle * STEPS_PER_CELL + np.arange(-reach_steps, reach_steps + 1)
    # Nothing is left of a target at exactly zero.
    velocities = steps[steps != 0] / STEPS_PER_CELL
    is_near_peak = abs(velocities - middle) <= len(cells) / 6

    responses = psf.response(cells - velocities[:, None])
    responses -= psf.response(-velocities[:, None]) * psf.response(cells)
    norms = np.sqrt(np.maximum(power(responses).sum(axis=1), 1e-12))
    unit_responses = responses / norms[:, None]

    explained = power(values @ unit_responses.conj().T).mean(axis=0) * is_near_peak
    best = int(explained.argmax())
    velocity = _best_velocity(velocities, explained, best)
    energy = explained[best]
    needed_of_pair = energy * (1 + _SECOND_TARGET_SHARE) + _SECOND_TARGET_SNR * noise_floor

    # No pair can explain more than the cells hold, which mostly spares the search.
    if power(values).sum(axis=1).mean() > needed_of_pair:
        is_moving = abs(velocities) > _SLOWEST_OF_PAIR
        are_apart = abs(velocities - velocities[:, None]) > _CLOSEST_PAIR
        by_pairs = pair_energies(values, unit_responses) / len(values)
        by_pairs *= np.outer(is_near_peak & is_moving, is_moving) & are_apart
        if by_pairs.max() > needed_of_pair:
            pair = np.array(np.unravel_index(by_pairs.argmax(), by_pairs.shape))
            own, other = pair[np.abs(velocities[pair] - middle).argsort()]
            amplitudes = np.linalg.lstsq(unit_responses[[own, other]].T, values.T, rcond=None)[0]
            velocity = _best_velocity(velocities, by_pairs[:, other], own)
            energy = power(amplitudes[0]).mean()

    # What the notch leaves of a target changes steeply with velocity, so the grid is too coarse.
    return velocity, float(energy / np.interp(velocity, velocities, norms) ** 2)


def _best_velocity(velocities: RealArray, explained: RealArray, best: int) -> float:
    """Return the velocity of the best fit, interpolated if both of its neighbours were tried.

    Args:
        velocities: The grid, in cells.
        explained: The energy that each velocity explains; zero for one that was ruled out.
        best: The index of the greatest.
    """
    is_inside = 0 < best < len(explained) - 1
    if not (is_inside and explained[best - 1] > 0 and explained[best + 1] > 0):
        return float(velocities[best])
    return float(velocities[best] + (peak_position(explained, best) - best) / STEPS_PER_CELL)
