import numpy as np
import pytest

from usrp_isac.estimation.noise import geometric_floor, noise_ceiling, noise_floor


def noise_powers(looks, shape):
    return np.random.default_rng(0).exponential(size=(looks, *shape)).mean(axis=0)


@pytest.mark.parametrize("looks", [1, 4, 16])
def test_the_floor_is_the_noises_mean_despite_strong_targets(looks):
    powers = 3 * noise_powers(looks, (100, 500))
    powers[::10, ::50] = 1e9
    assert noise_floor(powers, looks=looks) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("cells", [1, 6, 7])
def test_a_single_looks_floor_is_the_median_over_ln_2(cells):
    powers = noise_powers(1, (cells,))
    assert noise_floor(powers, looks=1) == pytest.approx(np.median(powers) / np.log(2))


def test_the_geometric_floor_is_each_rows_mean():
    powers = noise_powers(1, (2, 50_000)) * [[1], [1e-6]]
    powers[:, 0] = 1e9
    np.testing.assert_allclose(geometric_floor(powers, 1), [1, 1e-6], rtol=0.02)


def test_a_single_looks_ceiling_is_the_logarithm_of_the_odds():
    assert noise_ceiling(1, 1000, 1e-3) == pytest.approx(np.log(1e6))


@pytest.mark.parametrize("looks", [1, 5])
def test_noise_passes_the_ceiling_at_the_stated_rate(looks):
    highest = noise_powers(looks, (20_000, 20)).max(axis=1)
    assert np.mean(highest > noise_ceiling(looks, 20, 0.03)) == pytest.approx(0.03, rel=0.15)
