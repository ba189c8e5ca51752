"""Each closed form against its definition, by a Monte Carlo that uses none of the package."""

import numpy as np
import pytest

from tests import physics
from usrp_isac.shaping.metrics import crossover_snr, expected_map, filter_moments, sensing_metrics

# So small a frame keeps the terms that NM would otherwise swamp.
SHAPE, ELEMENTS, SNR, TRIALS = (2, 4), 8, 1.5, 60_000
UNIFORM = physics.QAM64, physics.DISTRIBUTIONS["64qam-uniform"]


class Draws:
    def __init__(self, codebook, name):
        rng, shape = np.random.default_rng(2), (TRIALS, *SHAPE)
        source = physics.QAM64, physics.DISTRIBUTIONS[codebook]
        x = rng.choice(source[0], shape, p=source[1])
        g = x.conj() / {"mf": 1, "rf": abs(x) ** 2, "wf": abs(x) ** 2 + 1 / SNR}[name]
        tone = np.exp(-2j * np.pi * np.add.outer(0.2 * np.arange(2) / 2, 1.3 * np.arange(4) / 4))
        channel = physics.noise((TRIALS, 1, 1), 1, rng) * tone
        self.chi, self.noise = (x * g).real, physics.noise(shape, 1 / SNR, rng) * g
        self.estimate = channel * self.chi + self.noise
        self.error = self.estimate - channel
        self.response = np.mean(abs(to_map(self.chi)) ** 2, axis=0)
        self.theory = sensing_metrics(*source, filter_name=name, snr=SNR, elements=ELEMENTS)
        self.moments = filter_moments(*source, filter_name=name, snr=SNR)


def to_map(grids):
    return np.fft.ifft2(grids, norm="ortho")


@pytest.fixture(
    scope="module",
    params=[(codebook, name) for codebook in physics.DISTRIBUTIONS for name in ("mf", "rf", "wf")],
    ids=" ".join,
)
def draws(request):
    return Draws(*request.param)


def test_the_closed_forms(draws):
    mse, peak = np.mean(abs(draws.error) ** 2), draws.response[0, 0]
    on_cell = np.mean(abs(to_map(draws.chi + draws.noise)) ** 2, axis=0).ravel()
    measured = {
        "mse": mse,
        "nmse": ELEMENTS * mse / draws.chi.mean() ** 2,
        "snr_out": peak / np.mean(abs(draws.noise) ** 2),
        "islr": draws.response.sum() / peak - 1,
        "dynamic_range": on_cell[0] / on_cell[1:].mean(),
    }
    assert vars(draws.theory) == pytest.approx(measured, rel=0.015, abs=1e-12)


def test_the_expected_map_of_a_target_between_cells(draws):
    cells = {"velocity_cells": np.arange(2) - 0.2, "range_cells": np.arange(4) - 1.3}
    theory = expected_map(draws.moments, snr=SNR, shape=SHAPE, **cells)
    np.testing.assert_allclose(np.mean(abs(to_map(draws.estimate)) ** 2, axis=0), theory, rtol=0.03)


def test_theorem_1_needs_nm_over_the_output_snr(draws):
    theory, peak = draws.theory, draws.response[0, 0]
    lost = ELEMENTS * np.mean((1 - draws.chi.mean(axis=(1, 2))) ** 2) / peak
    measured = ELEMENTS * np.mean(abs(draws.error) ** 2) / peak
    assert theory.islr + lost + ELEMENTS / theory.snr_out == pytest.approx(measured, rel=0.015)
    assert theory.islr + lost + 1 / theory.snr_out < 0.8 * measured


def test_theorem_2_the_mse_is_the_variance_of_the_maps_error(draws):
    variance = to_map(draws.error).var(axis=0).sum()
    assert variance == pytest.approx(ELEMENTS * draws.theory.mse, rel=0.015)


def test_the_nmse_is_the_dynamic_range_with_a_penalty(draws):
    penalty = ELEMENTS * (1 - 1 / draws.chi.mean()) ** 2
    expected = ELEMENTS**2 / (draws.theory.dynamic_range - 1) + penalty
    assert draws.theory.nmse == pytest.approx(expected, rel=0.005)


def test_mf_and_rf_cross_where_their_pedestals_are_equal():
    snr, rng = crossover_snr(*UNIFORM), np.random.default_rng(3)
    assert physics.db(snr) == pytest.approx(6.458, abs=1e-3)
    x = rng.choice(physics.QAM64, 400_000)
    y = x + physics.noise(x.shape, 1 / snr, rng)
    assert np.var(y * x.conj()) == pytest.approx(np.var(y / x), rel=0.02)


def test_on_psk_they_never_cross():
    assert crossover_snr(np.exp(1j * np.arange(5)), np.full(5, 0.2)) is None
