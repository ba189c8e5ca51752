"""The ambiguities of a sparse reference, such as pilots or a preamble alone.

A path's response in the map is the two-dimensional DFT of the filter's gains X·G times the windows.
Where all resource elements are used, that is a product of one function for each axis. Pilots
instead repeat the main lobe at other ranges and velocities. Those images, or grating lobes, are no
paths, and they limit the unambiguous range and velocity.
"""

import math

import numpy as np

from usrp_isac.estimation.fourier import steering, to_cells
from usrp_isac.estimation.peaks import peak_position
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, phasors, power

# A reference that uses less than this share of the grid is taken for sparse, whatever its pattern.
_MIN_DENSE_SHARE = 0.75
# Random gains spread their power evenly: a cell has this many times the mean with probability e⁻³⁰.
_PATTERN_OVER_MEAN = 30
# An image under this share of the peak's power comes from the rounding of single precision.
_ROUNDING_IMAGES = 1e-10
# An image with this share of the peak's power cannot safely be told from the path.
_AMBIGUOUS_SHARE = 0.5
# Points in a cell at which images are sought, so that straddle loss hides none.
_OVERSAMPLING = 4
# This share of the unambiguous range lies below zero, so that a path at zero range is whole.
_SHARE_BELOW_ZERO = 1 / 8


def is_sparse(usage: RealArray, gains: RealArray) -> bool:
    """Return whether a path's response has images, and so needs a `SparseSpread`.

    Args:
        usage: The share of frames that use each resource element, shape (symbols, subcarriers).
        gains: Each element's mean gain X·G, in that shape.
    """
    used = usage > 0
    is_separable = (used == np.outer(used.any(axis=1), used.any(axis=0))).all()
    if used.mean() < _MIN_DENSE_SHARE or not is_separable:
        return True
    # Boosted pilots among data have images under the matched filter. They show as peaks in the DFT
    # of what a product of one gain for each symbol and one for each subcarrier leaves unexplained.
    remainder = gains - np.outer(gains.sum(axis=1), gains.sum(axis=0)) / gains.sum()
    levels = power(to_cells(to_cells(remainder.astype(np.complex64)), axis=0))
    limit = max(_PATTERN_OVER_MEAN * levels.mean(), _ROUNDING_IMAGES * gains.sum() ** 2)
    return bool(levels.max() > limit)


class SparseSpread:
    """The two-dimensional point-spread function (PSF) of a sparse reference.

    For F frames of M symbols and K subcarriers, the response v rows and r columns past a path is
    Σ w[f, m]·w[k]·g[m, k]·exp(j2π·(v·(f·M + m)/(F·M) + r·k/K)), scaled to 1 at the path.

    Args:
        usage: The share of frames that use each resource element, shape (M, K).
        gains: Each element's mean gain g = X·G, in that shape.
        over_time: The window in time, shape (F, M). F is 1 unless frames are transformed together.
        over_band: The window across the subcarriers, shape (K,).

    Attributes:
        velocity_cells: The width of the unambiguous interval of velocity, in the map's rows. It is
            infinite without images, and zero if one known symbol tells nothing of velocity.
        range_cells: The unambiguous range in columns; infinite without images.
    """

    def __init__(
        self, usage: RealArray, gains: RealArray, over_time: RealArray, over_band: RealArray
    ) -> None:
        self._over_time = over_time
        symbol_weights = over_time.sum(axis=0)
        self._weights = (gains * over_band).astype(np.float32)
        self._weights /= symbol_weights @ self._weights.sum(axis=1)
        # Unevenly spaced pilots, as on either side of DC, raise a ridge along a path's own row.
        self._ridge_amplitude = float(np.median(abs(to_cells(symbol_weights @ self._weights))))
        self.velocity_cells, self.range_cells = _unambiguous_cells(usage, frames=len(over_time))

    def is_unambiguous(self, rows: IntArray, cells: IntArray, first_cell: int) -> BoolArray:
        """Return which cells lie in the region that holds each path once.

        The region is widened by half a cell, since a path at its edge may be strongest there.

        Args:
            rows: The cells' velocities, in rows from zero velocity.
            cells: Their ranges, in columns from zero range.
            first_cell: The range at which the map begins, likewise.
        """
        nearest = max(first_cell, -_SHARE_BELOW_ZERO * self.range_cells)
        is_in_range = (nearest - 0.5 <= cells) & (cells <= nearest + self.range_cells + 0.5)
        return np.asarray(is_in_range & (np.abs(rows) <= self.velocity_cells / 2 + 0.5))

    def bound(
        self, source: tuple[float, float], rows: IntArray, columns: IntArray, reach: float
    ) -> RealArray:
        """Return the greatest amplitude that a unit path gives in some cells, shape (cells,).

        Args:
            source: The path's fractional row and column.
            rows: The cells' rows, shape (cells,).
            columns: Their columns.
            reach: How many cells from `source` the path may lie, along each axis.
        """
        row, column = source
        shifts = (-reach, 0.0, reach) if reach else (0.0,)
        in_time = [self._doppler_terms(row + shift, rows) for shift in shifts]
        in_band = [self._range_terms(column + shift, columns) for shift in shifts]
        responses = [abs((doppler * delay).sum(axis=0)) for doppler in in_time for delay in in_band]
        along_velocity = abs(self._weights.sum(axis=1) @ in_time[len(shifts) // 2])
        ridge = self._ridge_amplitude * along_velocity
        return np.asarray(np.max([*responses, ridge], axis=0))

    def _range_terms(self, column: float, columns: IntArray) -> ComplexArray:
        """Return the PSF's sum over the subcarriers k, shape (M, cells), for a path at `column`."""
        subcarriers = self._weights.shape[1]
        return to_cells(self._weights * steering(-column, subcarriers))[:, columns % subcarriers]

    def _doppler_terms(self, row: float, rows: IntArray) -> ComplexArray:
        """Return the PSF's sum over the frames f, shape (M, cells), for a path at `row`."""
        frames, symbols = self._over_time.shape
        size = frames * symbols
        series = self._over_time * steering(-row, size).reshape(frames, symbols)
        within_frame = phasors(np.outer(np.arange(symbols), rows) / size)
        return np.asarray(to_cells(series, axis=0)[rows % frames].T * within_frame)


def _unambiguous_cells(usage: RealArray, *, frames: int) -> tuple[float, float]:
    """Return the height and the width, in cells, of a region without a path's strong images.

    The width reaches to the nearest image at any velocity, and the height to the nearest at the
    path's own range.

    Args:
        usage: The share of frames that use each resource element, shape (symbols, subcarriers).
        frames: How many frames are transformed together.
    """
    symbols, subcarriers = usage.shape
    profiles = to_cells(usage.astype(np.complex64), _OVERSAMPLING * subcarriers)
    ambiguity = power(to_cells(profiles, _OVERSAMPLING * symbols, axis=0))
    range_cells = _first_image(ambiguity.max(axis=0))
    along_velocity = ambiguity[:, 0]

    if symbols > 1:
        # A short preamble samples the channel once in each frame, so it has an image one cell of a
        # single frame's map away.
        is_short = along_velocity[_OVERSAMPLING] >= _AMBIGUOUS_SHARE * along_velocity[0]
        if frames > 1 and is_short:
            return frames, range_cells
        if np.count_nonzero(usage.any(axis=1)) == 1:
            return 0, range_cells
    return frames * _first_image(along_velocity), range_cells


def _first_image(levels: RealArray) -> float:
    """Return how many cells from the main lobe the first strong image lies; infinity if none does.

    Args:
        levels: A circular PSF's power at `_OVERSAMPLING` points in each cell, from its peak on.
    """
    is_strong = levels >= _AMBIGUOUS_SHARE * levels[0]
    rises = np.flatnonzero(is_strong[1:] & ~is_strong[:-1]) + 1
    # The last rise is that of the main lobe itself, reached around the circle.
    if len(rises) < 2 or not is_strong[-1]:
        return math.inf
    start = rises[0]
    stop = start + int(is_strong[start:].argmin())
    return peak_position(levels, start + int(levels[start:stop].argmax())) / _OVERSAMPLING
