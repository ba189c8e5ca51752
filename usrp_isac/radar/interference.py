"""Noise-like interference, such as another radio's packets: which frames it hits, and what is left.

Division by X makes it white over the map, so it shows as a raised floor. Its cells are correlated,
though, and one frame may outweigh all the others, which a CFAR detector does not expect.
"""

import math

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


def raised_frames(floors: RealArray, peaks: RealArray, cells: float, scatter: float) -> BoolArray:
    """Return which frames have a floor above that of the quiet ones.

    Args:
        floors: Each frame's noise floor.
        peaks: Each frame's strongest cell. A floor that rises with it is the echo's own.
        cells: How many independent cells a frame's floor was measured on.
        scatter: The relative standard deviation that random data gives it.
    """
    heard = peaks > floors * noise_ceiling(1, max(round(cells), 1), 1e-6)
    chance = 8 * math.hypot(2.5 / math.sqrt(cells), scatter)
    if not heard.any():
        return _stands_out(np.log(floors), np.ones_like(heard), chance)
    # A frame that lacks the echo lacks its distortion too, and is no measure for the others.
    higher = _stands_out(np.log(floors), heard, chance)
    ratios = np.log(floors) - np.log(np.maximum(peaks, floors))
    return np.asarray(higher & (ratios > np.quantile(ratios[heard], 0.25) + _LEAST_RISE / 2))


def _stands_out(logs: RealArray, measure: BoolArray, chance: float) -> BoolArray:
    low, high = np.quantile(logs[measure], [0.1, 0.4], method="lower")
    usual = high + max(6 * (high - low), _LEAST_RISE, chance)
    return np.asarray(logs > min(usual, low + max(_SURE_RISE, chance)))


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
    in_time = _excess(powers.sum(axis=2) / np.maximum(in_symbol, 1), in_symbol)[0]
    in_band = _excess(powers.sum(axis=(0, 1)) / np.maximum(on_subcarrier, 1) / gain, on_subcarrier)[
        0
    ]
    if max(in_time, in_band) < _NOTABLE:
        return 0.0, np.zeros(size, bool)

    # Moving targets and phase noise are in the rest too, but in few cells of range or velocity.
    weights = reciprocal_weights(block.sent, snr=1)
    floors = []
    for axis in (2, 1):
        tapered = np.moveaxis(weights, axis, 2) * unit_window("hann", rest.shape[axis])
        cells = power(to_cells(np.moveaxis(rest, axis, 2) * tapered))
        floors.append(geometric_floor(cells, 2) / np.maximum(power(tapered).sum(axis=2), 1e-30))
    in_time = min(in_time, _excess(floors[0], in_symbol / 8)[0])
    share, hit = _excess(floors[1].mean(axis=0) / gain, on_subcarrier / 8)
    excess = max(in_time, min(in_band, share))
    return (excess if excess >= _NOTABLE else 0.0), hit & (share >= _NOTABLE)


def _excess(levels: RealArray, looks: RealArray) -> tuple[float, BoolArray]:
    """Return the mean excess of the levels that chance does not explain, and which they are."""
    known = looks >= max(0.5 * looks.max(), 2)
    if known.sum() < 4 or not (quiet := float(np.quantile(levels[known], 0.3))):
        return 0.0, np.zeros_like(known)
    count = float(looks[known].min())
    noise = quiet / noise_ceiling(count, 1, 0.7)
    hit = known & (levels > noise * max(noise_ceiling(count, levels.size, 1e-3), 1.5))
    return float((levels[hit] / noise - 1).sum() / known.sum()), hit
