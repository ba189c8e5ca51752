"""How much of a map's floor disturbs the measurement of each path.

Under the matched and Wiener filters, the gain X·G varies from one resource element to the next with
the random data. That spreads a share of each path's power over the whole map: its data floor. A
path's own data floor hardly moves its own peak, but that of every other path acts as noise.
"""

import numpy as np
from scipy.special import diric

from usrp_isac.support.arrays import RealArray

# Only the strongest paths' data floors are followed one by one. The rest count as noise.
MAX_SOURCES = 64
# The relative error with which a path's data floor is predicted from its peak.
_FLOOR_UNCERTAINTY = 0.15


def floor_weights(velocities: RealArray, frames: int, repeat_frames: int) -> RealArray:
    """Return the weight of each source's data floor at each path, shape (paths, sources).

    The sources are the first `MAX_SOURCES` paths. A path's own floor has the weight 0, and
    another's has 1. If the same F frames are sent R times, though, the floor of a source whose
    Doppler shift differs by Δ adds up over the repeats as an echo does. Its weight is then
    sin²(π·R·F·Δ) / (R·sin²(π·F·Δ)), which is R at the same velocity, or 1 if that is more.

    Args:
        velocities: The paths' Doppler shifts in cycles per frame, the strongest path first.
        frames: How many frames are used.
        repeat_frames: The number F of distinct frames; 0 if they never repeat.
    """
    differences = np.subtract.outer(velocities, velocities[:MAX_SOURCES])
    weights = 1 - np.eye(*differences.shape)
    repeats = frames // repeat_frames if repeat_frames else 1
    if repeats > 1:
        coherent_gain = repeats * diric(2 * np.pi * repeat_frames * differences, repeats) ** 2
        weights *= np.maximum(coherent_gain, 1)
    return np.asarray(weights)


def other_floor(
    measured: float, noise: float, spread: RealArray, weights: RealArray, own: RealArray | float
) -> RealArray:
    """Return the floor under each path without that path's own data floor, shape (paths,).

    A strong path's own part may be nearly all of the measured floor, so that subtracting it would
    leave mostly error. The rest is therefore built up: the other sources' data floors, plus the
    noise. If the measured floor clearly exceeds all known parts, the excess counts as noise too.

    Args:
        measured: The map's floor.
        noise: The part of it that noise gives in theory.
        spread: The data floor of each source, shape (sources,).
        weights: Their `floor_weights`, shape (paths, sources).
        own: The data floor of each path, shape (paths,).
    """
    unexplained = measured - spread.sum() - _FLOOR_UNCERTAINTY * own
    return np.asarray(weights @ spread + np.maximum(noise, unexplained))
