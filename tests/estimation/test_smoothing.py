import numpy as np
import pytest

from usrp_isac.estimation.sync.smoothing import smooth

TIMES = np.linspace(1e6, 2e6, 400)
WEIGHTS = np.resize([1.0, 25.0], 400)
NOISE = 0.1 * np.random.default_rng(0).standard_normal(400) / np.sqrt(WEIGHTS)


def test_a_line_stays_the_weighted_least_squares_line():
    values = 3e-6 * TIMES + NOISE
    line, covariance = np.polyfit(TIMES, values, 1, w=np.sqrt(WEIGHTS), cov=True)
    curve = smooth(TIMES, WEIGHTS, values)
    assert curve.size == 2
    np.testing.assert_allclose(curve([0, 5e6]), np.polyval(line, [0, 5e6]))
    assert curve.variance / curve.spread == pytest.approx(covariance[0, 0], rel=1e-9, abs=0)


def test_a_wave_is_followed_far_under_the_noise():
    wave = np.sin(TIMES / 5e4)
    curve = smooth(TIMES, WEIGHTS, wave + NOISE)
    # Least squares leaves each coefficient the noise of one measurement of unit weight.
    assert WEIGHTS @ (curve(TIMES) - wave) ** 2 < 2 * curve.size * 0.1**2
    assert 8 < curve.size < 40
    assert curve.variance == pytest.approx(0.1**2, rel=0.2)


def test_a_given_slope_is_kept_for_one_measurement_or_one_coefficient():
    assert smooth(np.array([2.0]), np.ones(1), np.array([5.0]), slope=3)(4) == 11
    curve = smooth(np.array([0.0, 2.0]), np.ones(2), np.array([1.0, 1.0]), slope=3, max_size=1)
    assert curve([1, 2]).tolist() == [1, 4]
