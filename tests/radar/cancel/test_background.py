import numpy as np
import pytest

from tests import physics
from tests.radar.cancel.signals import mean_power, response
from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.radar.cancel.background import align

SIZE = 256
NOISE = 1e-4
SITE = [(1, 0.2), (0.3j, 9.6), (-0.2, 21.3), (0.1, 40.5)]


def recording(paths, seed, used=1):
    noise = physics.noise(SIZE, NOISE, np.random.default_rng(seed))
    return StaticChannel((response(paths, SIZE) + noise) * used, NOISE)


def retuned(paths, gain, drift):
    return [(gain * amplitude, delay + drift) for amplitude, delay in paths]


@pytest.mark.parametrize(("gain", "drift"), [(1, 0), (0.5j, 0.37), (-2, -2.64), (30, 1.05)])
def test_gain_phase_and_delay_are_recovered(gain, drift):
    later = retuned(SITE, gain, drift)
    fit = align(recording(SITE, 0), recording(later, 1))
    assert fit.drift_cells == pytest.approx(drift, abs=0.005)
    assert fit.unmatched < 0.01
    # What is left is the background's own noise, at the new gain.
    left = mean_power(fit.channel.response - response(later, SIZE))
    assert left == pytest.approx(abs(gain) ** 2 * NOISE, rel=0.25)
    assert fit.channel.variance == pytest.approx(abs(gain) ** 2 * NOISE, rel=0.01)


def test_a_strong_new_reflector_on_an_old_one_does_not_pull_the_fit():
    background = recording(SITE, 0)
    later = retuned(SITE, 1j, 0.2)
    present = recording([*later, (3, 10.1)], 1)
    fit = align(background, present)
    assert mean_power(fit.channel.response - response(later, SIZE)) < 2 * NOISE

    shape = response(retuned(SITE, 1, 0.2), SIZE)
    least_squares = np.vdot(shape, present.response) / np.vdot(shape, shape)
    assert abs(least_squares - 1j) > 0.3


def test_a_lone_path_is_matched_to_itself_and_not_to_a_new_one_beside_it():
    fit = align(recording([(1, 10)], 0), recording([(1, 10.1), (1, 13)], 1))
    assert fit.drift_cells == pytest.approx(0.1, abs=0.05)


def test_null_subcarriers_stay_empty():
    used = np.abs(np.arange(SIZE) - 128) > 2
    later = retuned(SITE, -1, 0.6)
    fit = align(recording(SITE, 0, used), recording(later, 1, used))
    assert mean_power(fit.channel.response - response(later, SIZE) * used) < 1.3 * NOISE


def test_the_unmatched_share_is_the_power_of_the_echoes_that_have_gone():
    fit = align(recording(SITE, 0), recording(SITE[:1] + SITE[2:], 1))
    assert fit.unmatched == pytest.approx(0.09 / (1 + 0.09 + 0.04 + 0.01), rel=0.05)


def test_a_capture_of_noise_matches_nothing():
    assert align(recording(SITE, 0), recording([(0, 0)], 1)).unmatched > 0.99
