from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from tests.radar import maps
from tests.radar.maps import SUBCARRIERS, SYMBOLS, WAVEFORM, ZERO_COLUMN, ZERO_ROW
from usrp_isac import IsacError, detect, range_doppler
from usrp_isac.radar.map import MapPeak, floor_of
from usrp_isac.radar.windows import WINDOWS

RANGE_CELL_M = physics.C / (2 * 100e6)
MIDDLE_HZ = 3e9 - 0.5 * 100e6 / SUBCARRIERS
VELOCITY_CELL_MPS = physics.C / MIDDLE_HZ / (2 * SYMBOLS * SUBCARRIERS / 100e6)
# A band as wide as half its carrier: a target of one velocity cell migrates half a cell a frame.
WIDE = replace(WAVEFORM, carrier_hz=200e6)


def clean_map(paths, **options):
    return range_doppler(maps.channel(paths), WAVEFORM, **options)


def migrating_map(velocity, distance, *, frames, migration, **options):
    """The map of a target at `distance` cells in mid-capture, which migrates so far a frame."""
    times = (np.arange(frames * SYMBOLS) + 0.5) / SYMBOLS - frames / 2
    doppler = np.exp(-2j * np.pi * velocity * times)[:, None]
    grid = doppler * maps.tone(distance + migration * times, SUBCARRIERS)
    grid += physics.noise(grid.shape, 0.01, np.random.default_rng(0))
    return range_doppler(grid.reshape(frames, SYMBOLS, -1), WIDE, **options)


@pytest.mark.parametrize(("window", "bandwidth"), [("none", 1), ("hann", 1.5)])
@pytest.mark.parametrize(
    "cells", [(0, 10), (2.03, 9.96), (-3.5, 20.5), (-15.8, -0.3), (15.3, 119.2)]
)
def test_a_peak_has_its_position_and_its_power_without_straddle_loss(window, bandwidth, cells):
    rd_map = clean_map([(2, *cells)], window=window)
    peak = maps.peak_near(rd_map, *cells)
    assert maps.position(rd_map, peak) == pytest.approx(cells, abs=2e-3)
    assert peak.power == pytest.approx(4 * SYMBOLS * SUBCARRIERS / bandwidth**2, rel=0.01)


def test_a_peak_is_described_in_si_units():
    rd_map = replace(clean_map([(1, 0, 0)]), noise_floor=2.0)
    peak = MapPeak((0, 0), ZERO_ROW - 1.5, ZERO_COLUMN + 10.25, 200, 0, errors=(0.1, 0.01))
    found = rd_map.describe(peak)
    assert found.range_m == pytest.approx(10.25 * RANGE_CELL_M)
    assert found.velocity_mps == pytest.approx(-1.5 * VELOCITY_CELL_MPS)
    assert found.snr_db == pytest.approx(20)
    assert found.range_error_m == pytest.approx(0.01 * RANGE_CELL_M)
    assert found.velocity_error_mps == pytest.approx(0.1 * VELOCITY_CELL_MPS)


def test_the_subcarrier_spacing_and_the_symbol_rate_set_what_is_unambiguous():
    expected = SUBCARRIERS * RANGE_CELL_M, SYMBOLS / 2 * VELOCITY_CELL_MPS
    assert clean_map([(1, 0, 0)], max_range_m=30).unambiguous == pytest.approx(expected)


def test_the_strongest_cell_lies_within_the_maximum_range():
    rd_map = clean_map([(1, -3, 10), (5, 2, 25)], max_range_m=20 * RANGE_CELL_M)
    assert rd_map.strongest_cell() == (ZERO_ROW - 3, ZERO_COLUMN + 10)


@pytest.mark.parametrize("window", WINDOWS)
def test_the_bound_on_sidelobes_holds_in_every_cell_and_is_not_slack(window):
    rd_map = clean_map([(1, 2.3, 40.4)], window=window)
    rows, columns = np.indices(rd_map.power.shape).reshape(2, -1)
    bound = rd_map.sidelobes(maps.peak_near(rd_map, 2.3, 40.4), rows, columns, doubt=1 / 16)
    amplitude = np.sqrt(rd_map.power.ravel())
    assert (amplitude <= bound + 1e-5).all()
    assert np.median(bound / amplitude) < 1.6


@pytest.mark.parametrize("velocity", [-1, 1])
def test_a_target_that_migrates_is_placed_at_the_middle_of_its_trail(velocity):
    rd_map = migrating_map(velocity, 40.3, frames=12, migration=velocity / 2)
    peak = maps.peak_near(rd_map, velocity, 42)
    assert maps.position(rd_map, peak) == pytest.approx((velocity, 40.3), abs=0.1)
    assert peak.smear == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("coherent", [False, True])
def test_the_errors_of_a_migrating_target_cover_its_bias(coherent):
    for distance in (40, 40.2, 40.4, 40.7):
        rd_map = migrating_map(1.02, distance, frames=5, migration=0.51, coherent=coherent)
        found = detect(rd_map)[0]
        velocity_mps = 1.02 * WIDE.velocity_cell_mps
        assert abs(found.range_m - distance * RANGE_CELL_M) < 3 * found.range_error_m
        assert abs(found.velocity_mps - velocity_mps) < 3 * found.velocity_error_mps


def test_a_carrier_offset_is_not_taken_for_migration():
    rd_map = migrating_map(1, 40.1, frames=12, migration=0)
    peak = maps.peak_near(rd_map, 1, 40)
    assert maps.position(rd_map, peak) == pytest.approx((1, 40.1), abs=0.005)
    assert peak.smear <= 1


@pytest.mark.parametrize("looks", [1, 3, 50])
def test_the_floor_is_the_mean_of_noise_whatever_the_targets(looks):
    powers = np.random.default_rng(0).gamma(looks, 7 / looks, (200, 200))
    powers[::20, ::20] = 1e9
    assert floor_of(powers, looks) == pytest.approx(7, rel=0.02)


def test_a_noiseless_map_has_a_positive_floor_and_a_broken_one_is_refused():
    assert 0 < floor_of(np.eye(9), 1) < 1e-14
    with pytest.raises(IsacError, match="NaN or infinity"):
        floor_of(np.array([[1, np.nan]]), 1)
