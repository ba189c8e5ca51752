import numpy as np
import pytest

from tests import physics
from usrp_isac.estimation.peaks import peak_position, strongest_path, strongest_tone


def tone(cells, size):
    return np.exp(-2j * np.pi * np.multiply.outer(cells, np.arange(size)) / size)


@pytest.mark.parametrize("vertex", [3.0, 3.2, 2.5, -0.3])
def test_a_parabola_of_amplitudes_gives_its_vertex_also_across_the_ends(vertex):
    distance = (np.arange(8) - vertex + 4) % 8 - 4
    assert peak_position((20 - distance**2) ** 2, round(vertex)) == pytest.approx(vertex)


def test_a_point_that_is_no_maximum_moves_by_half_a_step_at_most():
    assert peak_position(np.ones(5), 2) == 2
    assert peak_position(np.array([0, 1, 2, 2.9, 0]) ** 2, 2) == 2.5


@pytest.mark.parametrize("size", [2, 7, 64])
def test_a_tone_is_placed_to_a_ten_thousandth_of_a_cell(size):
    for cells in np.linspace(-0.9, 0.9, 37):
        position, level = strongest_tone(3 * tone(cells, size))
        assert position == pytest.approx(cells, abs=1e-4)
        assert level == pytest.approx((3 * size) ** 2, rel=0.004)


def test_rows_of_opposite_phase_add_in_power():
    assert strongest_tone(np.outer([1, -1], tone(5.25, 32))) == pytest.approx((5.25, 2 * 32**2))


def test_only_the_reach_around_a_cell_is_searched():
    series = (10 * tone(3, 64) + tone(40.3, 64)) * np.hanning(64)
    assert strongest_tone(series, near=40, reach=2)[0] == pytest.approx(40.3, abs=0.01)


def test_a_tones_error_reaches_the_cramer_rao_bound():
    rng = np.random.default_rng(0)
    size = 64
    series = tone(7.3, size) + physics.noise((600, size), 0.5, rng)
    errors = np.array([strongest_tone(row)[0] for row in series]) - 7.3
    bound = np.sqrt(6 * 0.5 * size / (size**2 - 1)) / (2 * np.pi)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(bound, rel=0.1)


def test_a_path_is_placed_on_both_axes():
    channel = np.outer(tone(-2.3, 16), tone(11.6, 64))
    found = strongest_path(channel[None], velocity=-2)
    assert (found.velocity, found.range) == pytest.approx((-2.3, 11.6), abs=1e-3)
    assert found.power == pytest.approx((16 * 64) ** 2, rel=0.004)


def test_a_path_that_migrates_is_placed_where_it_is_at_time_zero():
    migration = np.linspace(-0.2, 0.6, 5)
    channels = tone(4.2, 16)[:, None] * tone(11.6 + 4.2 * migration, 64)[:, None]
    found = strongest_path(channels, velocity=4, near=(4, 12), reach=1, migration=migration)
    assert (found.velocity, found.range) == pytest.approx((4.2, 11.6), abs=2e-3)
