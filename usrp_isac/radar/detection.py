"""From a range-Doppler map to one detection for each target.

1. A candidate is a local maximum above its CFAR threshold (`cfar`), in the unambiguous region.
2. From the strongest down, each must stand clear of the sidelobes of those accepted before it. The
   images of a sparse reference count as sidelobes.
3. A candidate on a ridge along its row or column must stand clear of that too (`ridges`).
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr, gammainccinv

from usrp_isac.errors import require
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.radar import cfar
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.refine.position_error import with_floor_errors
from usrp_isac.radar.ridges import measure_ridges
from usrp_isac.radar.windows import noise_correlation
from usrp_isac.support.arrays import BoolArray, IntArray, RealArray, memory_order

# Training cells seldom put a threshold this many times (5 dB) under that of the mean noise floor.
_MAX_THRESHOLD_DROP = 3
# Powers that differ by this share are equal but for the rounding of single precision.
_ROUNDING_SHARE = 1e-5
# That rounding is not white: it leaves spurs up to this share of the map's peak.
_ROUNDING_SPURS = 1e-12
# A candidate under this many times its threshold is too weak for its sidelobes to be detected, and
# too doubtful for them to explain a ridge.
_MIN_SIDELOBE_SOURCE = 2
# How many cells a strong target's estimated position may be from the true one.
_POSITION_DOUBT_CELLS = 1 / 8
# A ridge's own ripples seldom reach this many times its level, so a peak that does is a target.
_PROMINENCE = 15


class _Candidates(NamedTuple):
    """The local maxima above their thresholds, the strongest first; each shape is (candidates,)."""

    rows: IntArray
    columns: IntArray
    powers: RealArray
    thresholds: RealArray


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
        method: `ca` for cell averaging or `os` for an order statistic; see `cfar_threshold`.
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
    """Return a peak for each target within the maximum range, from the strongest cell down."""
    pfa = detector.pfa_for(rd_map.power.size)
    candidates = _find_candidates(rd_map, detector, _crossing_probability(rd_map, pfa))
    rows, columns, powers, _ = candidates
    peaks = rd_map.peaks(rows, columns)

    ridges = measure_ridges(rd_map, (rows, columns), pfa)
    is_prominent = powers > _PROMINENCE * np.max([ridge.level for ridge in ridges], axis=0)
    is_target, sidelobes = _reject_sidelobes(rd_map, candidates, peaks, is_prominent, pfa)
    for ridge in ridges:
        # What the sidelobes of targets explain is no ridge.
        is_target &= (ridge.excess <= sidelobes) | (powers > ridge.threshold)

    is_target &= columns < rd_map.geometry.columns
    is_target &= powers > _ROUNDING_SPURS * rd_map.power.max()
    return list(itertools.compress(peaks, is_target))


def _crossing_probability(rd_map: RangeDopplerMap, pfa: float) -> float:
    """Return how often noise must cross the threshold for its local maxima to do so with `pfa`.

    Under a window noise crosses in clusters, of which only one cell is a maximum. Given a cell's
    power, that of a neighbour is noncentral chi-squared. The share of crossings that are maxima is
    taken as the product, over the neighbours, of the probability that each is the lower.
    """
    # The median power of a crossing, for a gamma distribution of unit scale.
    level = gammainccinv(rd_map.looks, pfa / 2)
    adjacent = noise_correlation(rd_map.window)[1]
    axes = sum(size > 2 for size in rd_map.wide_power.shape)
    sides = 2 * axes
    corners = 4 if axes == 2 else 0
    maxima_share = 1.0
    for correlation, neighbours in ((adjacent, sides), (adjacent**2, corners)):
        scaled = 2 * level / (1 - correlation)
        maxima_share *= float(chndtr(scaled, 2 * rd_map.looks, correlation * scaled)) ** neighbours
    return min(pfa / maxima_share, cfar.MAX_PFA)


def _find_candidates(rd_map: RangeDopplerMap, detector: cfar.Detector, pfa: float) -> _Candidates:
    """Return the local maxima above a threshold that a cell of noise crosses with `pfa`."""
    # Training is slow. So it is spared the cells that lie well under the threshold of the mean
    # noise floor, and those that are not even halfway from the floor to that threshold, in dB.
    ideal_factor = noise_ceiling(rd_map.looks, 1, pfa)
    lowest_factor = max(ideal_factor / _MAX_THRESHOLD_DROP, math.sqrt(ideal_factor))
    rows, columns = _local_maxima(rd_map, lowest_factor * rd_map.noise_floor)

    ring = (detector.guard, detector.train)
    thresholds = cfar.thresholds(
        rd_map.wide_power, (rows, columns), pfa, detector.method, ring, rd_map.looks, rd_map.window
    )
    if rd_map.interfered:
        thresholds = thresholds.clip(ideal_factor * rd_map.noise_floor)
    # These two floors lie in a few rows, which the training cells miss. They are the same in every
    # look, so their power is exponential, and exceeds −ln(pfa) times its mean with `pfa`.
    velocity_psf = rd_map.point_spread[0]
    static_gain = velocity_psf.gain * velocity_psf.amplitude(rows - rd_map.still_row) ** 2
    unaveraged_floor = rd_map.static_noise * static_gain + rd_map.repeated_floor
    thresholds = thresholds - math.log(pfa) * unaveraged_floor

    powers = rd_map.wide_power[rows, columns]
    order = np.lexsort((columns, rows, -powers))
    order = order[powers[order] > thresholds[order]]
    return _Candidates(rows[order], columns[order], powers[order], thresholds[order])


def _local_maxima(rd_map: RangeDopplerMap, lowest: float) -> tuple[IntArray, IntArray]:
    """Return the unambiguous cells over a power that none of their eight neighbours exceeds."""
    power = rd_map.wide_power
    height, width = power.shape
    layout = memory_order(power)
    above = np.flatnonzero(power.ravel(layout) > lowest)
    rows, columns = np.unravel_index(above, power.shape, layout)
    is_kept = rd_map.is_unambiguous(rows, columns)
    rows = rows[is_kept]
    columns = columns[is_kept]

    # One known symbol gives every velocity the same power, but for rounding.
    tolerance = 1 - _ROUNDING_SHARE if rd_map.sparse else 1.0
    for row_step, column_step in itertools.product((-1, 0, 1), repeat=2):
        neighbours = power[(rows + row_step) % height, (columns + column_step) % width]
        is_kept = power[rows, columns] >= tolerance * neighbours
        rows = rows[is_kept]
        columns = columns[is_kept]
    return rows, columns


def _reject_sidelobes(
    rd_map: RangeDopplerMap,
    candidates: _Candidates,
    peaks: Sequence[MapPeak],
    is_prominent: BoolArray,
    pfa: float,
) -> tuple[BoolArray, RealArray]:
    """Test each candidate, from the strongest down, against the sidelobes of those accepted.

    With sidelobes of amplitude A at most, a candidate must exceed T + A² + 2·A·n. T is its CFAR
    threshold, and the last term is the beat between the sidelobes and noise, whose amplitude n
    averages down over the looks.

    Args:
        rd_map: The map.
        candidates: The candidates.
        peaks: The same candidates, placed between cells.
        is_prominent: Which of them are too strong to be ripples of a ridge.
        pfa: The probability of a false alarm in a cell.

    Returns:
        Which candidates pass. Also, at each candidate, the summed amplitude of the sidelobes that
        the other prominent peaks give from their estimated positions.
    """
    rows, columns, powers, thresholds = candidates
    noise_amplitude = math.sqrt(-math.log(pfa) * rd_map.noise_floor / rd_map.looks)
    is_clear = np.zeros(len(peaks), bool)
    worst_case = np.zeros(len(peaks))
    expected = np.zeros(len(peaks))
    for index, peak in enumerate(peaks):
        sidelobe_power = worst_case[index] * (worst_case[index] + 2 * noise_amplitude)
        is_clear[index] = powers[index] > thresholds[index] + sidelobe_power
        if is_clear[index] and powers[index] > _MIN_SIDELOBE_SOURCE * thresholds[index]:
            worst_case += rd_map.sidelobes(peak, rows, columns, doubt=_POSITION_DOUBT_CELLS)
            if is_prominent[index]:
                is_other = np.arange(len(peaks)) != index
                expected += is_other * rd_map.sidelobes(peak, rows, columns, doubt=0)
    return is_clear, expected
