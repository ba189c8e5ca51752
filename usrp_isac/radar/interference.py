"""Noise-like interference, such as another radio's packets: which frames it hits, and what is left.

A filter multiplies interference by random data, which makes it white over the map, so it shows as a
raised noise floor. Its cells are correlated, though, and one frame may outweigh all the others,
neither of which a CFAR detector expects.
"""

import math
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.noise import geometric_floor, noise_ceiling
from usrp_isac.ofdm.filters import reciprocal_weights
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# Interference is reported from this share of the noise's power on, which costs 0.5 dB. From the
# frames' floors alone, which drift too, it is reported from twice as much.
_NOTABLE_EXCESS = 0.12

# Frames are compared by the natural logarithm of their floors, and a rise is a difference of those.
# The quiet frames' level and spread come from two low quantiles, so that most frames may be hit.
_QUIET_QUANTILE = 0.1
_TYPICAL_QUANTILE = 0.4
# A frame is raised if it lies above the typical one by this many times the quantiles' distance,
# which for Gaussian scatter is about one standard deviation.
_OUTLIER_SPREADS = 6
# It must lie at least 0.4 dB above it, since leaving out a frame with less would gain nothing.
_MIN_RISE = math.log(1.1)
# A floor of twice the quiet one is raised, however widely interference has spread the quantiles.
_SURE_RISE = math.log(2)
# No rise counts that is within this many standard deviations of a floor's estimate.
_CHANCE_SIGMAS = 8
# A floor from n cells has a relative standard deviation of up to this over √n. The median of
# independent cells has 1.44, and the rest allows for their correlation.
_FLOOR_ERROR = 2.5
# The probability that a frame of noise alone is taken to hold an echo.
_FALSE_ECHO_PROBABILITY = 1e-6
# A greater rise than this (217 dB) is clipped, so that its exponential stays finite.
_MAX_RISE = 50

# Within frames, interference is found if it leaves this share of the symbols or subcarriers quiet.
_QUIET_SHARE = 0.3
# Of the symbols, this share does if the interference is stronger than the noise. It does not do for
# the subcarriers, since a receiver's filters make the band's edges quiet too.
_FEW_QUIET_SHARE = 0.05
# This share of the band at each edge is ignored. It aliases if the band fills the sample rate.
_EDGE_SHARE = 0.04
# The calibration's power gain is divided out, but none lower than this (−20 dB).
_MIN_BAND_GAIN = 1e-2
# A floor from a windowed spectrum's logarithms scatters more than a mean of powers. This many of
# its cells are counted as one look.
_CELLS_PER_LOOK = 8
# A level is compared only if it has so many looks, and this share of the most that any level has.
_MIN_LOOKS = 2
_MIN_LOOKS_SHARE = 0.5
# Fewer levels than this have no quantile to speak of.
_MIN_LEVELS = 4
# A level is hit if noise would give none as high but with this probability, and if it is this many
# times the noise, which is more than the ripple of a receiver's filters.
_FALSE_HIT_PROBABILITY = 1e-3
_MIN_HIT_RATIO = 1.5


class RaisedFloors(NamedTuple):
    """The frames whose noise floor interference has raised.

    Attributes:
        raised: Whether each frame's floor is an outlier, shape (frames,).
        excess: The share by which the mean floor of all frames exceeds the quiet frames' floor, or
            0 if that is too little to matter.
    """

    raised: BoolArray
    excess: float


def screen_floors(
    floors: RealArray, peaks: RealArray, cells: float, scatter: float
) -> RaisedFloors:
    """Return which frames have a raised noise floor, and by what share the mean floor is raised.

    This is an outlier test of the floors' logarithms against those of the quietest tenth. A floor
    that rises together with its frame's peak does not count, because random symbols spread a fixed
    share of each echo over the map.

    Args:
        floors: The noise floor of each frame's own map, shape (frames,).
        peaks: The power of each map's strongest cell, in that shape.
        cells: How many independent cells a frame's floor was measured on.
        scatter: The relative standard deviation that random data gives a frame's floor.
    """
    log_floors = np.log(floors)
    has_echo = peaks > floors * noise_ceiling(1, max(round(cells), 1), _FALSE_ECHO_PROBABILITY)
    # A frame that lacks the echo lacks its distortion too, and is no measure for the others.
    comparable = log_floors[has_echo] if has_echo.any() else log_floors
    quiet, typical = np.quantile(comparable, [_QUIET_QUANTILE, _TYPICAL_QUANTILE], method="lower")
    rises = log_floors - quiet
    chance_rise = _CHANCE_SIGMAS * math.hypot(_FLOOR_ERROR / math.sqrt(cells), scatter)
    least_rise = max(_MIN_RISE, chance_rise)
    if has_echo.any():
        floor_over_peak = log_floors - np.log(np.maximum(peaks, floors))
        quiet_ratio = np.quantile(floor_over_peak[has_echo], _QUIET_QUANTILE, method="lower")
        # Interference lifts this ratio by the whole rise, and a growing echo does not lift it.
        rises *= floor_over_peak > quiet_ratio + least_rise / 2

    spread = typical - quiet
    outlier_rise = spread + max(_OUTLIER_SPREADS * spread, least_rise)
    sure_rise = max(_SURE_RISE, chance_rise)
    raised = rises > min(outlier_rise, sure_rise)

    excess = float(np.expm1(rises.clip(0, _MAX_RISE)).mean())
    # The rises count from a low quantile, so scatter and drift alone give some excess.
    is_notable = excess > 2 * _NOTABLE_EXCESS + chance_rise / 2
    return RaisedFloors(raised, excess if is_notable else 0.0)


def uneven_excess(
    block: FrameBlock, rest: ComplexArray, powers: RealArray
) -> tuple[float, BoolArray]:
    """Return the power of interference that hits only some symbols or only some subcarriers.

    The mean power of each symbol, and of each subcarrier, is compared with that of the quiet ones.
    Movers and phase noise can make these uneven too, but they fill few cells of range or velocity.
    So an excess counts only as far as the floors of the range and Doppler spectra show it as well.

    Args:
        block: Some frames of one receive channel.
        rest: Y − H ⊙ X for their static channel H, shape (frames, symbols, subcarriers).
        powers: |rest|², in that shape.

    Returns:
        The interference's mean power over the noise's, or 0 if it costs less than 0.5 dB; and
        which subcarriers it hits, shape (subcarriers,), if it is confined to a part of the band.
    """
    subcarriers = rest.shape[2]
    used = block.sent != 0
    is_inner = np.abs(np.arange(subcarriers) / subcarriers - 0.5) < 0.5 - _EDGE_SHARE
    band_gain = np.maximum(np.abs(block.band_weights) ** 2, _MIN_BAND_GAIN)
    symbol_looks = used.sum(axis=2)
    subcarrier_looks = used.sum(axis=(0, 1)) * is_inner

    symbol_levels = powers.sum(axis=2) / np.maximum(symbol_looks, 1)
    subcarrier_levels = powers.sum(axis=(0, 1)) / np.maximum(subcarrier_looks, 1) / band_gain
    power_in_time = _excess_of_symbols(symbol_levels, symbol_looks)
    power_in_band = _excess(subcarrier_levels, subcarrier_looks)
    if max(power_in_time.sum(), power_in_band.sum()) < _NOTABLE_EXCESS:
        return 0.0, np.zeros(subcarriers, bool)

    weights = reciprocal_weights(block.sent, snr=1)
    symbol_floors = _spectral_floor(rest, weights, axis=2)
    subcarrier_floors = _spectral_floor(rest, weights, axis=1).mean(axis=0) / band_gain
    floor_in_time = _excess_of_symbols(symbol_floors, symbol_looks / _CELLS_PER_LOOK)
    floor_in_band = _excess(subcarrier_floors, subcarrier_looks / _CELLS_PER_LOOK)

    in_time = np.minimum(power_in_time, floor_in_time).sum()
    in_band = min(power_in_band.sum(), floor_in_band.sum())
    excess = float(max(in_time, in_band))
    hit_subcarriers = (floor_in_band > 0) & (floor_in_band.sum() >= _NOTABLE_EXCESS)
    return (excess if excess >= _NOTABLE_EXCESS else 0.0), hit_subcarriers


def _spectral_floor(rest: ComplexArray, weights: ComplexArray, *, axis: int) -> RealArray:
    """Return the white noise's power in `rest`, from the floor of its spectra along one axis.

    Args:
        rest: Y − H ⊙ X, shape (frames, symbols, subcarriers).
        weights: The reciprocal filter, in that shape, which leaves an echo in few cells.
        axis: The axis that is transformed, and that the result lacks.
    """
    tapered = np.moveaxis(weights, axis, 2) * unit_window("hann", rest.shape[axis])
    spectra = power(to_cells(np.moveaxis(rest, axis, 2) * tapered))
    noise_gain = np.maximum(power(tapered).sum(axis=2), 1e-30)
    return np.asarray(geometric_floor(spectra, 2) / noise_gain)


def _excess_of_symbols(levels: RealArray, looks: RealArray) -> RealArray:
    """Return each symbol's `_excess`, also where strong interference leaves few symbols quiet."""
    over_few_quiet = _excess(levels, looks, _FEW_QUIET_SHARE)
    doubles_the_noise = over_few_quiet.sum() > 1
    return over_few_quiet if doubles_the_noise else _excess(levels, looks)


def _excess(levels: RealArray, looks: RealArray, quiet_share: float = _QUIET_SHARE) -> RealArray:
    """Return what each level's interference adds to the mean power, over the noise's power.

    That is (level / noise − 1) / count for a level that stands out, and 0 for any other, so the
    sum is the interference-to-noise ratio. The noise comes from a low quantile of the levels, each
    of which is gamma distributed where there is only noise. If most levels are hit, that quantile
    lies high among the quiet ones, and the ratio comes out low, by up to about a third.

    Args:
        levels: Mean powers, one for each symbol or for each subcarrier.
        looks: How many independent values each is the mean of, in that shape.
        quiet_share: The quantile. At least this share of the levels must be free of interference.
    """
    is_compared = looks >= max(_MIN_LOOKS_SHARE * looks.max(), _MIN_LOOKS)
    if is_compared.sum() < _MIN_LEVELS:
        return np.zeros(levels.shape)
    quiet_level = float(np.quantile(levels[is_compared], quiet_share))
    if quiet_level == 0:
        return np.zeros(levels.shape)

    fewest_looks = float(looks[is_compared].min())
    noise = quiet_level / noise_ceiling(fewest_looks, 1, 1 - quiet_share)
    chance_ratio = noise_ceiling(fewest_looks, levels.size, _FALSE_HIT_PROBABILITY)
    is_hit = is_compared & (levels > noise * max(chance_ratio, _MIN_HIT_RATIO))
    return np.asarray(is_hit * (levels / noise - 1) / is_compared.sum())
