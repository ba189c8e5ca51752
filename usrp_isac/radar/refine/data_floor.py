"""How much of a map's floor disturbs each path, when random data spreads one from each."""

import numpy as np
from scipy.special import diric

from usrp_isac.support.arrays import RealArray

# The share to which a path's own floor is known.
_DOUBT = 0.15
MOST_SOURCES = 64


def floor_weights(velocities: RealArray, frames: int, repeat_frames: int) -> RealArray:
    """Return how much each of the first paths' floors counts at each path, shape (paths, sources).

    A path's own counts 0, and another's 1. Where the sent frames repeat, though, the floor of a
    path of the same velocity adds up over the repeats as an echo does.

    Args:
        velocities: The paths' Doppler shifts in cycles a frame, the strongest path first.
        frames: How many frames are used.
        repeat_frames: How many distinct ones there are; 0 if they never repeat.
    """
    apart = np.subtract.outer(velocities, velocities[:MOST_SOURCES])
    repeats = frames // (repeat_frames or frames)
    gathered = (
        repeats * diric(2 * np.pi * repeat_frames * apart, repeats) ** 2 if repeats > 1 else 1
    )
    return np.asarray(np.maximum(gathered, 1) * (1 - np.eye(*apart.shape)))


def other_floor(
    measured: float, noise: float, spread: RealArray, weights: RealArray, own: RealArray | float
) -> RealArray:
    """Return the floor under paths, without their own.

    That may be nearly all of the measured floor, so the rest is built up from its known parts.

    Args:
        measured: The map's floor.
        noise: The part that noise gives in theory.
        spread: The part that each source's data gives.
        weights: Their `floor_weights`.
        own: The part that each of the paths gives.
    """
    return np.asarray(weights @ spread + np.maximum(noise, measured - spread.sum() - _DOUBT * own))
