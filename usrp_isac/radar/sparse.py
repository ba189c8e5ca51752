"""The images of a sparse reference, such as pilots or a preamble alone.

A path's response in the map is the two-dimensional DFT of the gains X·G and the windows. Where all
elements are used, that is a product of one function for each axis. Pilots instead repeat the main
lobe at other ranges and velocities, and those images are no paths.
"""

import math

import numpy as np

from usrp_isac.estimation.peaks import peak_position
from usrp_isac.estimation.tones import steering, to_cells
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, phasors, power

# An image with this share of the peak's power cannot safely be told from the path.
_AMBIGUOUS = 0.5
_STEPS, _MAIN_LOBE = 4, 2
# Of random symbols' scatter, no cell has this many times the mean power.
_SYSTEMATIC = 30


def is_sparse(usage: RealArray, gains: RealArray) -> bool:
    """Return whether a reference has images, from each element's share of use and mean X·G."""
    used = usage > 0
    if used.mean() < 0.75 or (used != np.outer(used.any(axis=1), used.any(axis=0))).any():
        return True
    # Boosted pilots among data have images under the matched filter.
    rest = gains - np.outer(gains.sum(axis=1), gains.sum(axis=0)) / gains.sum()
    levels = power(to_cells(to_cells(rest.astype(np.complex64)), axis=0))
    return bool(levels.max() > max(_SYSTEMATIC * levels.mean(), 1e-10 * gains.sum() ** 2))


class SparseSpread:
    """The two-dimensional point-spread function (PSF) of a sparse reference.

    Args:
        usage: The share of frames that use each element, shape (symbols, subcarriers).
        gains: Each element's mean X·G, in that shape.
        over_time: The window, shape (frames of a dwell or 1, symbols).
        over_band: The window across the subcarriers.

    Attributes:
        velocity_cells: The width of the unambiguous interval, in the map's rows; maybe infinite,
            and zero where one known symbol tells nothing of velocity.
        range_cells: The unambiguous range, likewise.
    """

    def __init__(
        self, usage: RealArray, gains: RealArray, over_time: RealArray, over_band: RealArray
    ) -> None:
        self._over_time, self._weights = over_time, (gains * over_band).astype(np.float32)
        self._weights /= over_time.sum(axis=0) @ self._weights.sum(axis=1)
        # Uneven pilots, as on either side of DC, raise a ridge along a path's own row.
        self._ridge = float(np.median(abs(to_cells(over_time.sum(axis=0) @ self._weights))))
        (symbols, subcarriers), used = usage.shape, usage.astype(np.complex64)
        levels = power(to_cells(to_cells(used, _STEPS * subcarriers), _STEPS * symbols, axis=0))
        # Together these two bound a region in which no path has a strong image.
        self.range_cells = _first_image(levels.max(axis=0))
        self.velocity_cells = _first_image(levels[:, 0]) * len(over_time)
        if len(over_time) > 1 and symbols > 1 and levels[_STEPS, 0] >= _AMBIGUOUS * levels[0, 0]:
            # A short preamble samples a dwell once in each frame.
            self.velocity_cells = len(over_time)
        elif symbols > 1 and np.count_nonzero(usage.any(axis=1)) == 1:
            self.velocity_cells = 0

    def is_unambiguous(self, rows: IntArray, cells: IntArray, first_cell: int) -> BoolArray:
        """Return which cells lie in the region that holds each path once.

        Args:
            rows: Their velocities, in cells.
            cells: Their ranges, in cells.
            first_cell: The range at which the map begins.
        """
        lowest = max(first_cell, -self.range_cells / 8)
        is_near = (lowest - 0.5 <= cells) & (cells <= lowest + self.range_cells + 0.5)
        return np.asarray(is_near & (np.abs(rows) <= self.velocity_cells / 2 + 0.5))

    def bound(
        self, source: tuple[float, float], rows: IntArray, columns: IntArray, reach: float
    ) -> RealArray:
        """Return the most amplitude in some cells of a unit path within `reach` of a place."""
        shifts = (-reach, 0.0, reach) if reach else (0.0,)
        down = [self._over_frames(source[0] + shift, rows) for shift in shifts]

        def most(shifts: tuple[float, ...]) -> RealArray:
            across = [self._over_band(source[1] + shift, columns) for shift in shifts]
            return np.asarray(np.max([abs((a * b).sum(axis=0)) for a in down for b in across], 0))

        # Paths too close to resolve fill the nulls between the sidelobes of each other's images.
        is_image = np.abs(rows - source[0]) > _MAIN_LOBE
        ridge = self._ridge * abs(self._weights.sum(axis=1) @ down[len(down) // 2])
        return np.asarray(np.max([most(shifts), is_image * most((-0.5, 0.5)), ridge], axis=0))

    def _over_band(self, column: float, columns: IntArray) -> ComplexArray:
        """Return each symbol's range response, shape (symbols, cells)."""
        size = self._weights.shape[1]
        return to_cells(self._weights * steering(-column, size))[:, columns % size]

    def _over_frames(self, row: float, rows: IntArray) -> ComplexArray:
        """Return what each symbol's place in the frames adds to some rows, in that shape."""
        (frames, symbols), size = self._over_time.shape, self._over_time.size
        turned = self._over_time * steering(-row, size).reshape(frames, symbols)
        within = phasors(np.outer(np.arange(symbols), rows) / size)
        return np.asarray(to_cells(turned, axis=0)[rows % frames].T * within)


def _first_image(levels: RealArray) -> float:
    """Return how many cells from the main lobe a circular PSF first has a strong image."""
    strong = levels >= _AMBIGUOUS * levels[0]
    rises = np.flatnonzero(strong[1:] & ~strong[:-1]) + 1
    # The last rise is that of the main lobe itself.
    if len(rises) < 2 or not strong[-1]:
        return math.inf
    stop = rises[0] + int(strong[rises[0] :].argmin())
    return peak_position(levels, rises[0] + int(levels[rises[0] : stop].argmax())) / _STEPS
