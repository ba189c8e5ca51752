import numpy as np
import pytest

from usrp_isac.radar.refine.data_floor import MAX_SOURCES, floor_weights, other_floor


@pytest.mark.parametrize("repeat_frames", [0, 12, 50])
def test_without_repeats_each_floor_counts_once_but_not_at_its_own_path(repeat_frames):
    weights = floor_weights(np.linspace(0, 1, 70), 12, repeat_frames)
    np.testing.assert_array_equal(weights, 1 - np.eye(70, MAX_SOURCES))


def test_a_repeated_floor_adds_up_over_the_repeats_as_an_echo_does():
    velocities = np.array([0.1, 0.1, 0.11, 0.1 + 1 / 3, 0.25])
    starts = 3 * np.arange(8)
    gains = abs(np.exp(2j * np.pi * np.outer(velocities - 0.1, starts)).sum(axis=1)) ** 2 / 8
    assert gains[-1] < 1
    assert floor_weights(velocities, 24, 3)[:, 0] == pytest.approx([0, 8, gains[2], 8, 1])


def test_the_floor_under_a_path_is_the_noise_and_the_other_paths_data():
    data = np.array([1000.0, 5.0])
    assert other_floor(1007, 2, data, 1 - np.eye(2), data) == pytest.approx([7, 1002])


def test_an_excess_counts_as_noise_unless_a_paths_own_floor_may_be_the_cause():
    data = np.array([1000.0, 5.0])
    assert other_floor(1107, 2, data, 1 - np.eye(2), data) == pytest.approx([7, 1102], rel=1e-3)
