"""From a map to one detection for each target.

A candidate is a local maximum above its CFAR threshold. From the strongest down, each must then
stand clear of the sidelobes of those accepted before it, and of any ridge along its row or column.
The images of a sparse reference count as sidelobes, and only its unambiguous region is searched.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chndtr, gammainccinv, gammaincinv

from usrp_isac.errors import require
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.radar import cfar
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.refine.place_error import with_floor_errors
from usrp_isac.radar.windows import independent_spacing, noise_correlation
from usrp_isac.support.arrays import IntArray, RealArray, memory_order

# Each reach, in steps of the window's spacing, with the least false-alarm probability asked of it.
# The short one finds a local ridge, but from so few cells a strict threshold would hide targets.
_RIDGE_REACHES = {14: 1e-4, 64: 1e-7}
# Low, so that a row of walls is no ridge.
_RIDGE_RANK = 1 / 3
# A ridge's own ripples seldom rise this far over its level.
_PROMINENT = 15
# How far a strong target's estimated position may be from the true one.
_DOUBT_CELLS = 1 / 8
# Single precision's rounding is not white: it leaves spurs up to here.
_LOWEST_TARGET = 1e-12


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


def detect(
    rd_map: RangeDopplerMap,
    *,
    pfa: float | None = None,
    method: str = "os",
    guard: int = 2,
    train: int | None = None,
) -> list[Detection]:
    """Return the local maxima above `cfar_threshold` that are no sidelobes, the strongest first.

    Args:
        rd_map: From `range_doppler`.
        pfa: The probability of a false detection in a cell; by default, one in a thousand maps.
        method: `ca` or `os`; see `cfar_threshold`, also for the next two.
        guard: Guard cells on each side.
        train: Training cells on each side.

    >>> delayed = np.exp(-2j * np.pi * 10 * np.arange(1024) / 1024) * np.ones((100, 1))
    >>> (found,) = isac.detect(isac.range_doppler(delayed, isac.Waveform(), window="hann"))
    >>> round(found.range_m, 2)
    14.99
    """
    require(isinstance(rd_map, RangeDopplerMap), "rd_map is no map; make one with range_doppler")
    peaks = detect_peaks(rd_map, cfar.Detector(str(method).lower(), pfa, guard, train))
    peaks = with_floor_errors(rd_map, peaks, round(rd_map.looks))
    return sorted(map(rd_map.describe, peaks), key=lambda found: -found.snr_db)


def detect_peaks(rd_map: RangeDopplerMap, detector: cfar.Detector) -> list[MapPeak]:
    """Return the targets within the maximum range, from the strongest cell down."""
    pfa = detector.pfa_for(rd_map.power.size)
    rows, columns, thresholds = _candidates(rd_map, detector, _cell_pfa(rd_map, pfa))
    levels, peaks = rd_map.wide_power[rows, columns], rd_map.peaks(rows, columns)
    # Noise on top of a sidelobe of amplitude A adds a term 2·A·noise, which looks average down.
    beat = 2 * math.sqrt(-math.log(pfa) * rd_map.noise_floor / rd_map.looks)
    ridges = [
        _ridge(rd_map, (rows, columns), axis, reach, max(pfa, least_pfa))
        for axis in (0, 1)
        for reach, least_pfa in _RIDGE_REACHES.items()
    ]
    prominent = levels > _PROMINENT * np.max([ridge.level for ridge in ridges], axis=0)
    worst, likely, clear = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), bool)
    for index, peak in enumerate(peaks):
        clear[index] = levels[index] > thresholds[index] + worst[index] * (worst[index] + beat)
        if clear[index] and levels[index] > 2 * thresholds[index]:
            worst += rd_map.sidelobes(peak, rows, columns, doubt=_DOUBT_CELLS)
            if prominent[index]:
                others = np.arange(len(rows)) != index
                likely += others * rd_map.sidelobes(peak, rows, columns, doubt=0)
    # What the targets' sidelobes explain is no ridge.
    for ridge in ridges:
        clear &= (ridge.excess <= likely) | (levels > ridge.threshold)
    clear &= (columns < rd_map.geometry.columns) & (levels > _LOWEST_TARGET * rd_map.power.max())
    return list(itertools.compress(peaks, clear))


def _cell_pfa(rd_map: RangeDopplerMap, pfa: float) -> float:
    """Return how often noise must cross the threshold, for its maxima to do so with `pfa`.

    Under a window it crosses in clusters, of which one cell is a maximum. Given a cell's level, a
    neighbour's is noncentral chi-squared.
    """
    # The typical level of a crossing, which half of them exceed.
    level = gammainccinv(rd_map.looks, pfa / 2)
    beside = noise_correlation(rd_map.window)[1]
    axes = sum(size > 2 for size in rd_map.wide_power.shape)
    share = 1.0
    for correlation, count in ((beside, 2 * axes), (beside**2, 4 * (axes == 2))):
        scaled = 2 * level / (1 - correlation)
        share *= float(chndtr(scaled, 2 * rd_map.looks, correlation * scaled)) ** count
    return min(pfa / share, 0.5)


def _candidates(
    rd_map: RangeDopplerMap, detector: cfar.Detector, pfa: float
) -> tuple[IntArray, IntArray, RealArray]:
    """Return the rows, columns and thresholds of the maxima that pass, the strongest first."""
    power, (height, width) = rd_map.wide_power, rd_map.wide_power.shape
    # Training is slow, so it is spared cells that lie 5 dB under the threshold that the map's mean
    # floor would give, or not even halfway to it, in dB.
    ceiling = noise_ceiling(rd_map.looks, 1, pfa)
    least = max(ceiling / 3, math.sqrt(ceiling)) * rd_map.noise_floor
    layout = memory_order(power)
    above = np.flatnonzero(power.ravel(layout) > least)
    rows, columns = np.unravel_index(above, power.shape, layout)
    kept = rd_map.is_unambiguous(rows, columns)
    rows, columns = rows[kept], columns[kept]
    for down, across in np.ndindex(3, 3):
        neighbours = power[(rows + down - 1) % height, (columns + across - 1) % width]
        # One known symbol gives every velocity the same power, but for rounding.
        highest = power[rows, columns] >= (1 - 1e-5 * bool(rd_map.sparse)) * neighbours
        rows, columns = rows[highest], columns[highest]
    ring = detector.guard, detector.train
    thresholds = cfar.thresholds(
        power, (rows, columns), pfa, detector.method, ring, rd_map.looks, rd_map.window
    )
    if rd_map.interfered:
        thresholds = thresholds.clip(rd_map.noise_floor * noise_ceiling(rd_map.looks, 1, pfa))
    velocity = rd_map.point_spread[0]
    static = rd_map.static_noise * velocity.gain * velocity.amplitude(rows - rd_map.still_row) ** 2
    thresholds = thresholds - math.log(pfa) * (static + rd_map.repeated_floor)
    levels = power[rows, columns]
    order = np.lexsort((columns, rows, -levels))
    order = order[levels[order] > thresholds[order]]
    return rows[order], columns[order], thresholds[order]


def _ridge(
    rd_map: RangeDopplerMap, cells: tuple[IntArray, IntArray], axis: int, reach: int, pfa: float
) -> _Ridge:
    """Measure the cells along an axis through each candidate.

    Phase noise, a spur, repeated data or a target beyond the map raise a single row or column,
    which a ring of training cells hardly sees.
    """
    spacing = independent_spacing(rd_map.window)
    steps = spacing * np.arange(3, reach + 1)
    steps = steps[2 * steps + spacing <= rd_map.wide_power.shape[axis]]
    count = 2 * len(steps)
    if count < 8:
        return _Ridge(*np.zeros((3, len(cells[0]))))
    offsets = np.zeros((2, count), int)
    offsets[axis] = np.concatenate([steps, -steps])
    rank = math.ceil(_RIDGE_RANK * count)
    level = cfar.training_level(rd_map.wide_power, offsets, cells, rank=rank)
    chance = gammaincinv(rd_map.looks, betaincinv(rank, count - rank + 1, 0.99)) / rd_map.looks
    # A target's own sidelobes are no ridge. They are highest when it lies between two cells.
    spread = rd_map.point_spread[axis]
    own = np.sort(spread.amplitude(offsets[axis] + 0.5))[rank - 1] / spread.amplitude(np.array(0.5))
    excess = np.sqrt(level) - math.sqrt(chance * rd_map.noise_floor)
    excess -= own * np.sqrt(rd_map.wide_power[cells])
    return _Ridge(level, excess, level * cfar.os_factor(count, rank, rd_map.looks, pfa))
