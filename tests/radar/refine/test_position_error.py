from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from tests.radar import maps
from usrp_isac import Waveform, range_doppler
from usrp_isac.radar.refine import position_error, target
from usrp_isac.radar.refine.position_error import Floor

SHAPE = (16, 64)
WAVEFORM = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=0, symbols=16)
TRIALS = 300


def measured(cells, *, gains=1.0, noise=0.0, window="none", others=()):
    frames = maps.channel([(1, *cells), *others], shape=SHAPE) * gains + noise
    rd_map = range_doppler(frames, WAVEFORM, window=window)
    return rd_map, maps.peak_near(rd_map, *cells)


def floor(own=0.0, other=0.0):
    return Floor(np.array([own]), np.array([other]))


def rms(positions, cells):
    return np.sqrt(np.mean((np.array(positions) - cells) ** 2, axis=0))


@pytest.mark.parametrize("looks", [1, 9])
def test_the_periodogram_without_a_window_reaches_the_cramer_rao_bound(looks):
    rd_map, peak = measured((2.3, 10.1))
    sizes = np.array(SHAPE)
    bound = np.sqrt(6 * sizes**2 / (sizes**2 - 1) / (1e4 * looks)) / (2 * np.pi)
    errors = position_error.periodogram_errors(rd_map, peak, floor(other=peak.power / 1e4), looks)
    assert errors[0] == pytest.approx(bound, rel=1e-3)


def test_a_paths_own_data_does_not_move_the_periodogram():
    rd_map, peak = measured((2.3, 10.1), window="hann")
    assert position_error.periodogram_errors(rd_map, peak, floor(own=1), 1).max() < 1e-5


@pytest.mark.parametrize(
    ("window", "cells", "looks"),
    [("none", (2, 10.45), 1), ("hann", (2.3, 10), 1), ("none", (0.2, 10), 8)],
)
def test_noise_scatters_the_interpolation_and_the_fit_as_predicted(window, cells, looks):
    rng = np.random.default_rng(0)
    interpolated, fitted = [], []
    for noise in physics.noise((TRIALS, looks, *SHAPE), 1, rng):
        rd_map, peak = measured(cells, noise=noise, window=window)
        interpolated.append(maps.position(rd_map, peak))
        fitted.append(maps.position(rd_map, target.refine(rd_map, peak, [peak]).peak))

    rd_map, peak = measured(cells, window=window)
    (errors,) = position_error.interpolation_errors(rd_map, [peak], floor(other=1), looks)
    assert errors == pytest.approx(rms(interpolated, cells), rel=0.12)
    (errors,) = position_error.fit_errors(
        rd_map, peak, floor(other=1), looks, target.FIT_REACH_CELLS
    )
    assert errors == pytest.approx(rms(fitted, cells), rel=0.12)


def test_a_paths_own_data_scatters_the_interpolation_as_predicted():
    cells, energies = (2.25, 10.4), abs(physics.QAM64) ** 2
    all_gains = np.random.default_rng(0).choice(energies, (TRIALS, *SHAPE))
    positions = [maps.position(*measured(cells, gains=gains)) for gains in all_gains]
    rd_map, peak = measured(cells)
    (errors,) = position_error.interpolation_errors(rd_map, [peak], floor(own=energies.var()), 1)
    assert errors == pytest.approx(rms(positions, cells), rel=0.12)


def test_a_neighbours_sidelobes_scatter_the_interpolation_as_predicted_over_their_phase():
    cells, positions = (2, 20.1), []
    for phase in np.exp(2j * np.pi * np.arange(8) / 8):
        rd_map, peak = measured(cells, others=[(phase, 2, 14.5)])
        positions.append(maps.position(rd_map, peak))
    peaks = [maps.peak_near(rd_map, 2, 14.5), peak]
    errors = position_error.interpolation_errors(rd_map, peaks, Floor(*np.zeros((2, 2))), 100)
    assert errors[1, 1] == pytest.approx(rms(positions, cells)[1], rel=0.2)


def test_a_peak_in_the_floor_and_a_lone_symbols_velocity_are_known_only_to_their_cell():
    rd_map, peak = measured((2, 10))
    (buried,) = position_error.with_floor_errors(replace(rd_map, noise_floor=peak.power), [peak], 1)
    assert buried.errors == pytest.approx((12**-0.5, 12**-0.5))

    rd_map = range_doppler(maps.tone([10.2], 64), replace(WAVEFORM, symbols=1))
    (errors,) = position_error.interpolation_errors(
        rd_map, [maps.peak_near(rd_map, 0, 10)], floor(other=1e-3), 1
    )
    assert errors[0] == pytest.approx(12**-0.5)
    assert errors[1] < 0.01


def test_no_peaks_have_no_errors():
    assert position_error.with_floor_errors(measured((2, 10))[0], [], 1) == []
