import numpy as np
import pytest

from tests import physics
from tests.radar.cancel.signals import mean_power, response
from usrp_isac.radar.cancel.near_paths import NearFarSplit

SIZE = 128
WHOLE_BAND = np.ones(SIZE, bool)
ZONE = np.arange(-1, 3.1, 0.25)
NOISE = 1e-4
LEAK = response([(10, 0.1), (4j, 0.55), (-1, 1.7)], SIZE)


def split(channel, *, seed=0, band=WHOLE_BAND, looks=2):
    noise = physics.noise((looks, SIZE), NOISE, np.random.default_rng(seed))
    return NearFarSplit(channel * band + noise, band, ZONE, NOISE)


def delays(responses):
    return -np.angle(responses[:, 1] / responses[:, 0]) * SIZE / (2 * np.pi)


def test_far_paths_are_placed_and_kept_out_of_the_near_part():
    found = split(LEAK + response([(0.3, 6.4), (0.05j, 30.2)], SIZE))
    np.testing.assert_allclose(np.sort(delays(found.far)), [6.4, 30.2], atol=0.02)
    # The zone spans about 6 of the band's 128 dimensions, and takes that share of the noise.
    assert mean_power(found.near - LEAK) < 2 * NOISE * 6 / SIZE
    assert mean_power(found.residual) == pytest.approx(NOISE, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_leak_alone_has_no_far_path(seed):
    assert len(split(LEAK, seed=seed).far) == 0


def test_a_filters_precursor_belongs_to_the_near_part():
    ringing = LEAK + response([(0.5, -6)], SIZE)
    found = split(ringing)
    assert len(found.far) == 0
    assert mean_power(found.near - ringing) < 0.2 * NOISE


def test_the_near_part_bridges_a_gap_in_the_band():
    band = np.abs(np.arange(SIZE) - 64) > 2
    found = split(LEAK, band=band)
    assert mean_power((found.near - LEAK)[:, ~band]) < NOISE


def test_far_from_the_zone_the_errors_are_the_cramer_rao_bound_of_a_lone_tone():
    energy = 0.02
    errors = split(LEAK).errors(40.0, energy)
    snr = energy * SIZE / NOISE
    assert errors.distinct_share == pytest.approx(1, abs=0.01)
    assert errors.amplitude == pytest.approx(np.sqrt(1 / (2 * snr)), rel=0.01)
    assert errors.delay_cells == pytest.approx(np.sqrt(6 / snr) / (2 * np.pi), rel=0.02)


def test_beside_the_zone_the_delay_scatters_as_the_errors_say():
    channel = LEAK + response([(0.3, 4.6)], SIZE)
    splits = [split(channel, seed=seed) for seed in range(40)]
    found = [min(delays(each.far), key=lambda delay: abs(delay - 4.6)) for each in splits]
    stated = np.mean([each.errors(4.6, 2 * 0.3**2).delay_cells for each in splits])
    lone_tone = np.sqrt(6 * NOISE / (2 * 0.3**2 * SIZE)) / (2 * np.pi)
    assert stated > 1.5 * lone_tone
    assert np.sqrt(np.mean((np.array(found) - 4.6) ** 2)) == pytest.approx(stated, rel=0.4)
