"""Noise-like interference, such as another radio's packets: which frames it hits, and what is left.

Division by X makes it white over the map, so it shows as a raised floor. Its cells are correlated,
though, and one frame may outweigh all the others, which a CFAR detector does not expect.
"""

import math
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.noise import geometric_floor, noise_ceiling
from usrp_isac.estimation.tones import to_cells
from usrp_isac.ofdm.filters import reciprocal_weights
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

_LEAST_RISE, _SURE_RISE = math.log(1.1), math.log(2)
# Uneven interference is named from this share of the noise on, which costs 0.5 dB.
_NOTABLE = 0.12
# A band that fills the sample rate aliases in these outer shares.
_EDGE = 0.04
# The share of the symbols or the band that interference must leave quiet. Less does not do for the
# band, whose edges a receiver's filters make quiet too.
_QUIET, _FEW_QUIET = 0.3, 0.05


class RaisedFloors(NamedTuple):
    """Which frames have a raised floor, and the share by which the mean floor is, if notably."""

    raised: BoolArray
    excess: float


def screen_floors(
    floors: RealArray, peaks: RealArray, cells: float, scatter: float
) -> RaisedFloors:
    """Hold each frame's floor against that of the quiet frames.

    Args:
        floors: Each frame's noise floor.
        peaks: Each frame's strongest cell. A floor that rises with it is the echo's own.
        cells: How many independent cells a frame's floor was measured on.
        scatter: The relative standard deviation that random data gives it.
    """
    logs, chance = np.log(floors), 8 * math.hypot(2.5 / math.sqrt(cells), scatter)
    # A frame that lacks the echo lacks its distortion too, and is no measure for the others.
    heard = peaks > floors * noise_ceiling(1, max(round(cells), 1), 1e-6)
    low, high = np.quantile(logs[heard] if heard.any() else logs, [0.1, 0.4], method="lower")
    rises = logs - low
    if heard.any():
        ratios = logs - np.log(np.maximum(peaks, floors))
        rises *= ratios > np.quantile(ratios[heard], 0.1, method="lower") + _LEAST_RISE / 2
    usual = high - low + max(6 * (high - low), _LEAST_RISE, chance)
    excess = float(np.expm1(rises.clip(0, 50)).mean())
    is_notable = excess > 2 * _NOTABLE + chance / 2
    return RaisedFloors(rises > min(usual, max(_SURE_RISE, chance)), excess * is_notable)


def uneven_excess(
    block: FrameBlock, rest: ComplexArray, powers: RealArray
) -> tuple[float, BoolArray]:
    """Return the power, over the noise's, that only some symbols or subcarriers hold, if notable.

    Also return those subcarriers. `rest` is what the static channel leaves of the frames, and
    `powers` its square.
    """
    used, size = block.sent != 0, rest.shape[2]
    inner = np.abs(np.arange(size) / size - 0.5) < 0.5 - _EDGE
    gain = np.maximum(np.abs(block.correction) ** 2, 1e-2) * np.ones(size, np.float32)
    in_symbol, on_subcarrier = used.sum(axis=2), used.sum(axis=(0, 1)) * inner
    in_time = _in_time(powers.sum(axis=2) / np.maximum(in_symbol, 1), in_symbol)
    levels = powers.sum(axis=(0, 1)) / np.maximum(on_subcarrier, 1) / gain
    in_band = _excess(levels, on_subcarrier)
    if max(in_time.sum(), in_band.sum()) < _NOTABLE:
        return 0.0, np.zeros(size, bool)

    # Moving targets and phase noise are in the rest too, but in few cells of range or velocity.
    weights = reciprocal_weights(block.sent, snr=1)
    floors = []
    for axis in (2, 1):
        tapered = np.moveaxis(weights, axis, 2) * unit_window("hann", rest.shape[axis])
        cells = power(to_cells(np.moveaxis(rest, axis, 2) * tapered))
        floors.append(geometric_floor(cells, 2) / np.maximum(power(tapered).sum(axis=2), 1e-30))
    in_time = np.minimum(in_time, _in_time(floors[0], in_symbol / 8))
    shares = _excess(floors[1].mean(axis=0) / gain, on_subcarrier / 8)
    excess = float(max(in_time.sum(), min(in_band.sum(), shares.sum())))
    return (excess if excess >= _NOTABLE else 0.0), (shares > 0) & (shares.sum() >= _NOTABLE)


def _in_time(levels: RealArray, looks: RealArray) -> RealArray:
    """Return `_excess` of symbols, of which a few quiet ones do if the rest double the noise."""
    dense = _excess(levels, looks, _FEW_QUIET)
    return dense if dense.sum() > 1 else _excess(levels, looks)


def _excess(levels: RealArray, looks: RealArray, share: float = _QUIET) -> RealArray:
    """Return what each level adds to the mean, over the noise, if a share of them is quiet."""
    known = looks >= max(0.5 * looks.max(), 2)
    if known.sum() < 4 or not (quiet := float(np.quantile(levels[known], share))):
        return np.zeros(levels.shape)
    count = float(looks[known].min())
    noise = quiet / noise_ceiling(count, 1, 1 - share)
    hit = known & (levels > noise * max(noise_ceiling(count, levels.size, 1e-3), 1.5))
    return np.asarray(hit * (levels / noise - 1) / known.sum())
