import numpy as np
import pytest

from tests import physics
from usrp_isac.estimation.paths import fit_paths, pair_energies
from usrp_isac.estimation.sparse_channel import resolve_paths

SIZE = 128
SLOPE = -2j * np.pi * (np.arange(SIZE) / SIZE - 0.5)


def delay_model(cells):
    responses = np.exp(cells * SLOPE)
    return np.array([responses, responses * SLOPE])


def channel(cells, amplitudes):
    return np.asarray(amplitudes) @ np.exp(np.outer(cells, SLOPE))


def test_paths_80_db_apart_are_fitted_exactly_with_amplitudes_for_each_look():
    cells = [3.3, 5.1]
    amplitudes = np.array([[1, 1e-4j], [-0.5j, 2e-4]])
    start = np.array([[3.0], [5.4]])
    found, fitted, residual = fit_paths(
        channel(cells, amplitudes), delay_model, start, tolerance_cells=1e-9
    )
    np.testing.assert_allclose(found[:, 0], cells, atol=1e-6)
    np.testing.assert_allclose(fitted, amplitudes, atol=1e-9)
    assert abs(residual).max() < 1e-8


def test_a_path_is_placed_along_two_axes():
    time, band = np.meshgrid(SLOPE[::8], SLOPE[::4])
    slopes = np.array([time.ravel(), band.ravel()])

    def model(positions):
        responses = np.exp(positions @ slopes)
        return np.array([responses, responses * slopes[0], responses * slopes[1]])

    looks = np.exp(np.array([[1.3, -2.2]]) @ slopes)
    found = fit_paths(looks, model, np.array([[1.0, -2.0]]))[0]
    np.testing.assert_allclose(found, [[1.3, -2.2]], atol=1e-3)


def test_the_delays_variance_is_the_cramer_rao_bound():
    rng = np.random.default_rng(0)
    noisy = channel([2.4], [1]) + physics.noise((300, 1, SIZE), 0.1, rng)
    found = [fit_paths(looks, delay_model, np.array([[2.5]]))[0].item() for looks in noisy]
    bound = 0.1 * 3 / (2 * np.pi**2 * SIZE)
    assert np.mean((np.array(found) - 2.4) ** 2) == pytest.approx(bound, rel=0.25)


def test_more_steps_never_leave_more_residual():
    rng = np.random.default_rng(1)
    looks = channel([0, 0.2, 0.5], [1, -0.8j, 0.6]) + physics.noise((1, SIZE), 1e-3, rng)
    start = np.array([[-0.4], [0.0], [0.1], [0.9], [1.0]])
    left = [
        np.linalg.norm(fit_paths(looks, delay_model, start, max_steps=steps)[2])
        for steps in range(20)
    ]
    assert (np.diff(left) <= 0).all()
    assert left[-1] ** 2 < 1.2 * SIZE * 1e-3


def test_a_pair_holds_what_least_squares_explains():
    rng = np.random.default_rng(2)
    looks = physics.noise((3, SIZE), 1, rng)
    responses = np.exp(np.outer([0, 0.4, 7.5], SLOPE)) * np.exp(1j * np.c_[:3]) / np.sqrt(SIZE)
    held = pair_energies(looks, responses)
    for pair in ([0, 1], [1, 0], [0, 2], [1, 2]):
        left = np.linalg.lstsq(responses[pair].T, looks.T, rcond=None)[1].sum()
        assert held[tuple(pair)] == pytest.approx(np.sum(abs(looks) ** 2) - left, rel=1e-4)


def test_a_channel_is_resolved_into_close_paths_and_one_60_db_weaker():
    cells = [0.1, 0.8, 4.6]
    amplitudes = [1, 0.5j, -1e-3]
    noisy = channel(cells, amplitudes) + physics.noise(SIZE, 1e-8, np.random.default_rng(3))
    paths = resolve_paths(noisy, abs(SLOPE) < 2.8, noise_power=1e-8)
    np.testing.assert_allclose(paths.cells, cells, atol=0.02)
    np.testing.assert_allclose(paths.amplitudes, amplitudes, atol=2e-4)


def test_noise_adds_no_path():
    noisy = channel([0.3], [1]) + physics.noise(SIZE, 0.01, np.random.default_rng(4))
    paths = resolve_paths(noisy, np.ones(SIZE, bool), noise_power=0.01)
    assert len(paths.cells) == 1
    assert paths.noise == pytest.approx(0.01 / SIZE, rel=0.3)
