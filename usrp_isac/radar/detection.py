"""From a map to one detection for each target.

A candidate is a local maximum above its CFAR threshold. From the strongest down, each must then
stand clear of the sidelobes of those accepted before it, and of any ridge along its row or column.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chndtr, gammainccinv, gammaincinv

from usrp_isac.radar.cfar import cfar_threshold, os_factor, training_level
from usrp_isac.radar.map import Chart, Point
from usrp_isac.radar.windows import independent_spacing, noise_correlation
from usrp_isac.support.arrays import IntArray, RealArray

# Each reach, in steps of the window's spacing, with the least false-alarm probability asked of it.
# The short one finds a local ridge, but from so few cells a strict threshold would hide targets.
_RIDGE_REACHES = {14: 1e-4, 64: 1e-7}
# Low, so that a row of walls is no ridge.
_RIDGE_RANK = 1 / 3
# A ridge's own ripples seldom rise this far over its level.
_PROMINENT = 15
# How far a strong target's estimated position may be from the true one.
_DOUBT_CELLS = 1 / 8


@dataclass(frozen=True)
class Detection:
    """A target.

    Attributes:
        range_m: Its range at the middle of the capture.
        velocity_mps: Its range rate: positive moves away.
        snr_db: Its peak, between cells, over the pedestal.
    """

    range_m: float
    velocity_mps: float
    snr_db: float


@dataclass(frozen=True, eq=False)
class _Ridge:
    """What lies along one axis through each candidate.

    Attributes:
        level: The typical power there.
        excess: Its amplitude beyond what noise and the candidate's own sidelobes give.
        threshold: What the candidate must exceed if that is a ridge.
    """

    level: RealArray
    excess: RealArray
    threshold: RealArray


def detect(chart: Chart, *, method: str, pfa: float) -> list[Point]:
    """Return the targets in a map, from the strongest cell down."""
    rows, columns, thresholds = _candidates(chart, method, _cell_pfa(chart, pfa))
    levels, points = chart.power[rows, columns], chart.points(rows, columns)
    # Noise on top of a sidelobe of amplitude A adds a term 2·A·noise, which looks average down.
    beat = 2 * math.sqrt(-math.log(pfa) * chart.pedestal / chart.looks)
    ridges = [
        _ridge(chart, (rows, columns), axis, reach, max(pfa, least_pfa))
        for axis in (0, 1)
        for reach, least_pfa in _RIDGE_REACHES.items()
    ]
    prominent = levels > _PROMINENT * np.max([ridge.level for ridge in ridges], axis=0)
    worst, likely, clear = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), bool)
    for index, point in enumerate(points):
        clear[index] = levels[index] > thresholds[index] + worst[index] * (worst[index] + beat)
        if clear[index] and levels[index] > 2 * thresholds[index]:
            worst += chart.sidelobes(point, rows, columns, doubt=_DOUBT_CELLS)
            if prominent[index]:
                others = np.arange(len(rows)) != index
                likely += others * chart.sidelobes(point, rows, columns, doubt=0)
    # What the targets' sidelobes explain is no ridge.
    for ridge in ridges:
        clear &= (ridge.excess <= likely) | (levels > ridge.threshold)
    return list(itertools.compress(points, clear))


def _cell_pfa(chart: Chart, pfa: float) -> float:
    """Return how often noise must cross the threshold, for its maxima to do so with `pfa`.

    Under a window it crosses in clusters, of which one cell is a maximum. Given a cell's level, a
    neighbour's is noncentral chi-squared.
    """
    # The typical level of a crossing, which half of them exceed.
    level = gammainccinv(chart.looks, pfa / 2)
    beside = noise_correlation(chart.window)[1]
    axes = sum(size > 2 for size in chart.power.shape)
    share = 1.0
    for correlation, count in ((beside, 2 * axes), (beside**2, 4 * (axes == 2))):
        scaled = 2 * level / (1 - correlation)
        share *= float(chndtr(scaled, 2 * chart.looks, correlation * scaled)) ** count
    return min(pfa / share, 0.5)


def _candidates(chart: Chart, method: str, pfa: float) -> tuple[IntArray, IntArray, RealArray]:
    """Return the rows, columns and thresholds of the maxima that pass, the strongest first."""
    power, (height, width) = chart.power, chart.power.shape
    # Training is slow, so it is spared cells that are not even halfway to a threshold, in dB.
    halfway = math.sqrt(gammainccinv(chart.looks, pfa) / chart.looks)
    rows, columns = np.divmod(np.flatnonzero(power > halfway * chart.pedestal), width)
    for down, across in np.ndindex(3, 3):
        neighbours = power[(rows + down - 1) % height, (columns + across - 1) % width]
        highest = power[rows, columns] >= neighbours
        rows, columns = rows[highest], columns[highest]
    thresholds = cfar_threshold(
        power, method=method, pfa=pfa, looks=chart.looks, window=chart.window, cells=(rows, columns)
    )
    velocity = chart.spreads[0]
    static = chart.static_noise * velocity.gain * velocity.amplitude(rows - chart.still_row) ** 2
    thresholds = thresholds - math.log(pfa) * (static + chart.repeated_floor)
    levels = power[rows, columns]
    order = np.argsort(-levels, kind="stable")
    order = order[levels[order] > thresholds[order]]
    return rows[order], columns[order], thresholds[order]


def _ridge(
    chart: Chart, cells: tuple[IntArray, IntArray], axis: int, reach: int, pfa: float
) -> _Ridge:
    """Measure the cells along an axis through each candidate.

    Phase noise, a spur, repeated data or a target beyond the map raise a single row or column,
    which a ring of training cells hardly sees.
    """
    spacing = independent_spacing(chart.window)
    steps = spacing * np.arange(3, reach + 1)
    steps = steps[2 * steps + spacing <= chart.power.shape[axis]]
    count = 2 * len(steps)
    if count < 8:
        return _Ridge(*np.zeros((3, len(cells[0]))))
    offsets = np.zeros((2, count), int)
    offsets[axis] = np.concatenate([steps, -steps])
    rank = math.ceil(_RIDGE_RANK * count)
    level = training_level(chart.power, offsets, cells, rank=rank)
    chance = gammaincinv(chart.looks, betaincinv(rank, count - rank + 1, 0.99)) / chart.looks
    # A target's own sidelobes are no ridge. They are highest when it lies between two cells.
    spread = chart.spreads[axis]
    own = np.sort(spread.amplitude(offsets[axis] + 0.5))[rank - 1] / spread.amplitude(np.array(0.5))
    excess = np.sqrt(level) - math.sqrt(chance * chart.pedestal)
    excess -= own * np.sqrt(chart.power[cells])
    return _Ridge(level, excess, level * os_factor(count, rank, chart.looks, pfa))
