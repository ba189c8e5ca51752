from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ncx2

from tests import physics
from tests.radar import maps
from tests.radar.maps import SUBCARRIERS, SYMBOLS, WAVEFORM, ZERO_COLUMN, ZERO_ROW, in_cells
from usrp_isac import Waveform, detect, range_doppler
from usrp_isac.radar.ridges import measure_ridges
from usrp_isac.radar.windows import WINDOWS

ELEMENTS = SYMBOLS * SUBCARRIERS


def amplitude(snr_db):
    """That of a path with this SNR in the map, over noise of unit power and without a window."""
    return np.sqrt(10 ** (snr_db / 10) / ELEMENTS)


@pytest.mark.parametrize("snr_db", [9, 12])
def test_a_steady_target_is_detected_as_often_as_marcums_q_function_says(snr_db):
    rng = np.random.default_rng(0)
    hits = []
    for _ in range(150):
        rd_map = maps.noisy_map([(amplitude(snr_db), 3, 20)], rng)
        found = in_cells(rd_map, detect(rd_map, pfa=1e-5, method="ca"))
        hits.append((abs(found - (3, 20)).max(axis=1) < 1).any())
    # Over the gamma-distributed mean of 144 training cells.
    thresholds = (1e-5 ** (-1 / 144) - 1) * rng.gamma(144, 1, 500)
    expected = ncx2.sf(2 * thresholds, 2, 2 * 10 ** (snr_db / 10)).mean()
    assert np.mean(hits) == pytest.approx(
        expected, abs=3 * np.sqrt(expected * (1 - expected) / 150)
    )


@pytest.mark.parametrize("window", ["none", "blackmanharris"])
def test_the_maxima_of_noise_in_a_single_row_pass_at_the_stated_rate(window):
    waveform = Waveform(fft_size=8192, subcarriers=8192, symbols=1)
    rng = np.random.default_rng(0)
    noise = physics.noise((8, 1, 8192), 1, rng)
    counts = [len(detect(range_doppler(row, waveform, window=window), pfa=3e-3)) for row in noise]
    assert sum(counts) == pytest.approx(3e-3 * noise.size, rel=0.3)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("cells", [(0, 10), (0.5, 10.5), (-15.7, 0.2), (15.5, 119.5)])
@pytest.mark.parametrize("noise", [1e-4, 0])
def test_a_strong_target_is_one_detection_also_at_the_maps_edges(window, cells, noise):
    rd_map = maps.noisy_map([(1, *cells)], np.random.default_rng(0), noise=noise, window=window)
    (found,) = in_cells(rd_map, detect(rd_map))
    around = np.array([SYMBOLS, SUBCARRIERS])
    assert (found - cells + 1) % around - 1 == pytest.approx((0, 0), abs=0.01)


@pytest.mark.parametrize(("level_db", "count"), [(-20, 2), (-55, 1)])
def test_a_neighbour_is_found_only_above_the_sidelobes(level_db, count):
    # Without a window, the sidelobe 10.5 cells away is 1 / (10.5·π), or −30.4 dB.
    paths = [(1, 0, 20.5), (10 ** (level_db / 20), 0, 31)]
    assert len(detect(maps.noisy_map(paths, np.random.default_rng(0), noise=1e-3))) == count


def test_detections_come_strongest_first_by_their_power_between_cells():
    # The first loses 7.8 dB by straddling, so its cell is the weaker.
    paths = [(amplitude(43), 4.5, 20.5), (amplitude(40), -6, 70)]
    rd_map = maps.noisy_map(paths, np.random.default_rng(0), frames=8)
    levels_db = [at.snr_db + physics.db(rd_map.noise_floor) for at in detect(rd_map)]
    assert levels_db == pytest.approx([43, 40], abs=0.1)


@pytest.mark.parametrize("cells", [-7.3, 19.8])
def test_a_target_at_either_end_of_a_gated_map_is_placed_rightly(cells):
    gate_m = 20.1 * WAVEFORM.range_cell_m
    rd_map = maps.noisy_map(
        [(1, 3, cells)], np.random.default_rng(0), noise=0.01, max_range_m=gate_m
    )
    np.testing.assert_allclose(in_cells(rd_map, detect(rd_map)), [(3, cells)], atol=0.01)


def test_neither_a_target_beyond_the_gate_nor_its_sidelobes_are_reported():
    gate_m = 20.1 * WAVEFORM.range_cell_m
    rd_map = maps.noisy_map(
        [(1, 3, 23.5)], np.random.default_rng(0), noise=0.01, max_range_m=gate_m
    )
    assert detect(rd_map) == []


def test_the_sidelobes_of_many_walls_are_no_ridge_that_hides_a_weaker_one():
    walls = [(1j**n, 0, 10.5 + 14 * n) for n in range(8) if n != 4]
    rd_map = maps.noisy_map([*walls, (0.3, 0, 66)], np.random.default_rng(0), noise=0.01)
    assert in_cells(rd_map, detect(rd_map))[:, 1] == pytest.approx(
        sorted([66, *(wall[2] for wall in walls)]), abs=0.1
    )


def test_the_sidelobes_of_a_target_that_is_two_close_paths_are_no_targets():
    rng = np.random.default_rng(0)
    for cells in rng.uniform(20, 21, 30):
        second = 0.15 * np.exp(2j * np.pi * rng.random())
        rd_map = maps.noisy_map([(1, 0, cells), (second, 0, cells + 0.4)], rng, noise=1e-3)
        assert len(detect(rd_map)) == 1


def ridged_map(axis, paths=()):
    """Unit noise, and a line 25 dB over it through velocity 3 and range 20."""
    rng = np.random.default_rng(0)
    sides = [maps.tone(3, SYMBOLS), maps.tone(20, SUBCARRIERS)]
    sides[axis] = physics.noise(len(sides[axis]), 10**2.5 / len(sides[1 - axis]), rng)
    frame = np.outer(*sides) + maps.channel([(0, 0, 0), *paths])[0]
    return range_doppler(frame + physics.noise(frame.shape, 1, rng), WAVEFORM)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_ridge_gives_no_detections_but_a_target_well_over_it_does(axis):
    assert detect(ridged_map(axis)) == []
    rd_map = ridged_map(axis, [(amplitude(50), 3, 20)])
    np.testing.assert_allclose(in_cells(rd_map, detect(rd_map)), [(3, 20)], atol=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_the_middle_of_a_ridge_that_spans_few_of_a_dwells_rows_gives_no_detections(seed):
    rng = np.random.default_rng(seed)
    gains = physics.noise(41, amplitude(15) ** 2, rng)
    paths = [(gain, row / 16, 20) for row, gain in enumerate(gains, -20)]
    rd_map = maps.noisy_map(paths, rng, frames=16, coherent=True)
    # Up to row 6, the 14 cells on each side that the short test takes are all on the ridge.
    assert (abs(in_cells(rd_map, detect(rd_map))[:, 0]) > 6.5).all()


def test_a_ridges_level_is_the_lower_tercile_of_its_exponential_powers():
    cell = np.array([ZERO_ROW + 3]), np.array([ZERO_COLUMN + 20])
    *along_velocity, _, along_range = measure_ridges(ridged_map(1), cell, 1e-6)
    assert along_range.level == pytest.approx(-np.log(2 / 3) * 10**2.5, rel=0.35)
    assert along_range.excess > 0
    assert all(ridge.excess < 0 for ridge in along_velocity)


def test_the_error_of_a_subtracted_static_channel_is_no_row_of_targets():
    rng = np.random.default_rng(0)
    # One range cell of a noise of power 0.1, at four times its mean power.
    error = np.sqrt(4 * 0.1 / SUBCARRIERS) * maps.tone(20, SUBCARRIERS)
    frames = error + physics.noise((16, SYMBOLS, SUBCARRIERS), 1, rng)
    rd_map = range_doppler(frames, WAVEFORM)
    assert len(detect(rd_map)) == 1
    assert detect(replace(rd_map, static_noise=0.1)) == []
