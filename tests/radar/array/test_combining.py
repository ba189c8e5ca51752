import numpy as np
import pytest

from tests import physics
from tests.radar.array.maps import map_of
from usrp_isac import cfar_threshold
from usrp_isac.radar.array.combining import equivalent_looks, floor_covariance, snapshots

LEAK = np.exp(1j * np.array([0, 0.7, 1.4, 2.1]))


def floor_cells(shape, common, seed=0):
    """Unit noise in each of four channels, and a floor of the power `common` from the leak."""
    rng = np.random.default_rng(seed)
    cells = physics.noise((4, *shape), 1, rng)
    cells += np.multiply.outer(LEAK, physics.noise(shape, common, rng))
    return cells, np.eye(4) + common * np.outer(LEAK, LEAK.conj())


def test_snapshots_have_the_looks_and_the_channels_last():
    cells, _ = floor_cells((3, 8, 16), 0)
    found = snapshots(map_of(cells, 1.0), 4, np.array([5, 2]), np.array([7, 9]))
    np.testing.assert_allclose(found, [cells[:, :, 5, 7].T, cells[:, :, 2, 9].T], rtol=1e-6)


@pytest.mark.parametrize("looks", [1, 8])
def test_the_floors_covariance_is_found_among_strong_targets(looks):
    cells, covariance = floor_cells((looks, 64, 256), 2)
    cells[..., ::40] += 100
    found = floor_covariance(map_of(cells, 3.0), 4)
    np.testing.assert_allclose(found, covariance, atol=0.1)


def test_sidelobes_under_the_floor_but_from_another_direction_are_censored():
    cells, _ = floor_cells((8, 64, 256), 30)
    cells[..., ::20] += 5 * (LEAK * [1, -1, 1, -1])[:, None, None, None]
    found = floor_covariance(map_of(cells, 31.0), 4)
    # Left in, they would add 4 · 25 / 20 = 5 to one of these.
    np.testing.assert_allclose(np.linalg.eigvalsh(found)[:3], 1, rtol=0.1)


@pytest.mark.parametrize("looks", [1, 16, 1000])
@pytest.mark.parametrize("pfa", [1e-2, 1e-9])
@pytest.mark.parametrize("rank", [1, 2, 4])
def test_equal_eigenvalues_are_each_worth_one_channels_looks(rank, looks, pfa):
    floor = np.diag(np.arange(4) < rank) * 7.0
    assert equivalent_looks(floor, looks, pfa) == pytest.approx(rank * looks, rel=0.03)


@pytest.mark.parametrize("common", [0.3, 3.0])
def test_with_the_equivalent_looks_cfar_keeps_its_false_alarm_rate(common):
    cells, covariance = floor_cells((2, 256, 512), common)
    power = np.mean(abs(cells) ** 2, axis=(0, 1))

    def false_alarm_rate(looks):
        return np.mean(power > cfar_threshold(power, pfa=1e-3, looks=looks))

    looks = equivalent_looks(covariance, 2, 1e-3)
    assert false_alarm_rate(looks) == pytest.approx(1e-3, rel=0.25)
    assert false_alarm_rate(4 * 2) > 2e-3
