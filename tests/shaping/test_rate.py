import numpy as np
import pytest
from scipy.integrate import quad

from tests import physics
from usrp_isac.shaping.rate import air_bits, decide


def monte_carlo_air_bits(points, probabilities, *, snr, trials, rng):
    """The paper's estimate of the rate: H(Y) from random draws, less log(πe / SNR)."""
    noise = rng.standard_normal(2 * trials).view(complex) / np.sqrt(2 * snr)
    received = rng.choice(points, trials, p=probabilities / probabilities.sum()) + noise
    _, evidence = decide(received, np.full(trials, snr), points, probabilities)
    return (-evidence.mean() - 1) / np.log(2)


@pytest.mark.parametrize("snr_db", [-20, -5, 0, 5, 10, 60])
def test_bpsk_against_its_one_dimensional_integral(snr_db):
    snr = 10 ** (snr_db / 10)
    loss, _ = quad(
        lambda z: np.exp(-z * z) * np.logaddexp(0, -4 * snr - 4 * np.sqrt(snr) * z), -8, 8
    )
    rate = air_bits(np.exp(0.3j) * np.array([1, -1]), np.array([0.5, 0.5]), snr=snr)
    assert rate == pytest.approx(1 - loss / np.sqrt(np.pi) / np.log(2), abs=1e-6)


@pytest.mark.parametrize("codebook", physics.DISTRIBUTIONS)
@pytest.mark.parametrize("snr", [0.3, 10, 100, 1e6])
def test_the_papers_monte_carlo_estimate_agrees(codebook, snr):
    source = physics.QAM64, physics.DISTRIBUTIONS[codebook]
    estimate = monte_carlo_air_bits(*source, snr=snr, trials=100_000, rng=np.random.default_rng(1))
    assert air_bits(*source, snr=snr) == pytest.approx(estimate, abs=0.015)


def test_priors_move_the_boundary_between_points():
    boundary = -np.log(9) / (4 * 2)
    received = boundary + np.array([-0.01, 0.01, 0.3 + 1j])
    decisions, _ = decide(received, np.full(3, 2), np.array([1j, -1, 1]), np.array([0, 0.1, 0.9]))
    assert decisions.tolist() == [1, 2, 2]
