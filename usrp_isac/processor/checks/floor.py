"""Checks of the noise floor, for what the radio and strong paths add to it."""

import math
from collections.abc import Iterator

import numpy as np

from usrp_isac.notices import Notice, processing
from usrp_isac.processor.cpi import Cpi
from usrp_isac.radar.windows import window_weights
from usrp_isac.support.arrays import RealArray, from_db, power, to_db

# What a leak canceller leaves is named from this loss on, which is a fifth of the gain of shaping
# under the Wiener filter.
_NOTABLE_LOSS_DB = 0.4
# An IQ image is named from this share of the noise on, which costs 0.7 dB.
_NOTABLE_IMAGE = 0.15
# Inter-symbol interference is named from this share on, which costs 1 dB.
_NOTABLE_ISI = 0.2
# No converter gives so little noise beside an echo.
_LEAST_REAL_NOISE = 1e-11
# Beyond this dynamic range, the floor is single precision's rounding.
_NOISELESS = from_db(125)
# Theory is good to this, apart from chance.
_THEORY_TOLERANCE_DB = 1.0
# The median of n values scatters by 6.3 / √n dB. This is five times as much.
_CHANCE_DB = 30


def aliased_leak(cpi: Cpi) -> Iterator[Notice]:
    """Find noise at the band's edges after the leak is cancelled, where that leak aliases."""
    if not cpi.correction.leaks:
        return
    samples = cpi.chain.estimates.corrected.sampled_channels
    levels = np.mean([sample.residual.levels for sample in samples], axis=0)
    middle = levels[len(levels) // 4 : -len(levels) // 4]
    if not middle.any():
        return
    windowed = np.average(levels, weights=_band_weights(cpi) * (levels > 0))
    loss_db = float(to_db(windowed / middle[middle > 0].mean()))
    if loss_db > _NOTABLE_LOSS_DB:
        yield processing.leak_aliases(loss_db=loss_db, windowed=cpi.settings.window != "none")


def leak_phase_noise(cpi: Cpi) -> Iterator[Notice]:
    """Find phase noise on the leak that is too fast for its canceller to follow."""
    if leaks := cpi.correction.leaks:
        share = float(np.mean([leak.jitter for leak in leaks])) / cpi.chain.estimates.powers.noise
        if share > 1 - from_db(-_NOTABLE_LOSS_DB):
            yield processing.leak_phase_noise(share=min(share, 1))


def no_noise(cpi: Cpi) -> Iterator[Notice]:
    """Find a noiseless simulation, in which cancelling leaves only its own rounding."""
    estimates = cpi.chain.estimates
    least_noise = _LEAST_REAL_NOISE * estimates.uncancelled_powers.echo
    if cpi.correction.cancels_echo and estimates.powers.noise < least_noise:
        yield processing.no_noise()


def above_theory(cpi: Cpi) -> Iterator[Notice]:
    """Find a floor that lies over what the estimated noise and the data explain."""
    estimates = cpi.chain.estimates
    worst = max(cpi.maps.values(), key=lambda m: m.map.noise_floor / m.response.theory_floor)
    excess_db = float(to_db(worst.map.noise_floor / worst.response.theory_floor))

    # Theory takes the echo's mean over the band, and a window may weight its stronger part.
    responses = [sample.residual.responses for sample in estimates.corrected.sampled_channels]
    echo = power(np.concatenate(responses)).mean(axis=0) + 1e-300
    excess_db -= max(float(to_db(np.average(echo, weights=_band_weights(cpi)) / echo.mean())), 0)

    values = min(worst.map.power.size * worst.map.looks, estimates.sent.symbols.size)
    tolerance_db = _THEORY_TOLERANCE_DB + _CHANCE_DB / math.sqrt(values)
    if excess_db > tolerance_db and worst.dynamic_range < _NOISELESS:
        yield processing.floor_above_theory(
            filter_name=worst.response.name,
            excess_db=excess_db,
            windowed=cpi.settings.window != "none",
        )


def iq_image(cpi: Cpi) -> Iterator[Notice]:
    """Warn if the strong paths' image, from an imbalance between I and Q, is much of the noise."""
    estimates = cpi.chain.estimates
    share = estimates.iq_image / estimates.powers.noise
    if share > _NOTABLE_IMAGE:
        yield processing.iq_image(share=min(share, 1))


def intersymbol_interference(cpi: Cpi) -> Iterator[Notice]:
    """Find noise that comes from a static path outside the cyclic prefix."""
    estimates = cpi.chain.estimates
    waveform = cpi.frames.timing.waveform
    interference, range_cells = estimates.intersymbol_interference
    share = interference / estimates.powers.noise
    if not waveform.shortest_prefix or share <= _NOTABLE_ISI:
        return
    range_m = range_cells * waveform.range_cell_m
    if range_m > 0:
        yield processing.late_path(
            range_m=range_m, prefix_range_m=waveform.prefix_range_m, share=share
        )
    else:
        # The map is circular, so the path may also be a very late one.
        alias_m = range_m + waveform.subcarriers * waveform.range_cell_m
        yield processing.early_path(range_m=range_m, alias_m=alias_m, share=share)


def _band_weights(cpi: Cpi) -> RealArray:
    """Return the weight that the window gives each subcarrier's power."""
    return window_weights(cpi.settings.window, cpi.frames.timing.waveform.subcarriers) ** 2
