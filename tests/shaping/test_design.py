import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

from tests import physics
from usrp_isac import IsacError
from usrp_isac.shaping.design import design_codebook
from usrp_isac.shaping.rate import air_bits

IRREGULAR = physics.noise(10, 1, np.random.default_rng(5))


def cost(points, name, snr_db):
    """Each point's MSE, from the paper's table."""
    energy, snr = abs(points) ** 2, 10 ** (snr_db / 10)
    if name == "mf":
        return (energy - 1) ** 2 + energy / snr
    return 1 / (snr * energy + (name == "wf"))


def assert_feasible(codebook):
    p, design = codebook.probabilities, codebook.design
    assert p.min() >= 0
    assert (p.sum(), p @ abs(codebook.points) ** 2) == pytest.approx((1, 1), abs=1e-8)
    mse = p @ cost(codebook.points, design["filter"], design["snr_db"])
    assert mse == pytest.approx(codebook.mse, rel=1e-8)
    assert mse <= design["c0"] * (1 + 1e-8)


@pytest.mark.parametrize(
    ("name", "comm_snr_db", "tradeoff", "c0", "fixed", "free"),
    [
        ("mf", 30, 0, 0.43439, 4.2925, 5.0695),
        ("mf", 30, 0.25, 0.520556, 5.5624, 5.6762),
        ("rf", 30, 0, 0.41309, 4.2925, 5.0415),
        ("rf", 30, 0.25, 0.577092, 5.8762, 5.8929),
        ("rf", 15, 0.5, 0.741089, 4.6535, 4.7928),
        ("wf", 30, 0, 0.29013, 4.2925, 5.0542),
        ("wf", 30, 0.25, 0.307944, 5.6137, 5.7052),
        ("wf", 15, 0.25, 0.307944, 4.3675, 4.3804),
    ],
)
def test_optima_computed_apart_from_the_package(name, comm_snr_db, tradeoff, c0, fixed, free):
    for free_scale, rate in ((False, fixed), (True, free)):
        codebook = design_codebook(
            filter_name=name, comm_snr_db=comm_snr_db, tradeoff=tradeoff, free_scale=free_scale
        )
        assert_feasible(codebook)
        assert codebook.design["c0"] == pytest.approx(c0, abs=5e-6)
        assert codebook.air_bits == pytest.approx(rate, abs=0.003)
        np.testing.assert_allclose(codebook.points, codebook.design["scale"] * physics.QAM64)


@pytest.mark.parametrize(
    ("constellation", "name", "snr_db", "comm_snr_db", "tradeoff"),
    [
        ("16qam", "mf", 20, 8, 0.3),
        ("36qam", "wf", -5, 12, 0.6),
        ("32apsk", "rf", 10, 18, 0.1),
        (IRREGULAR, "wf", 4, 0, 0.5),
        (IRREGULAR, "rf", 0, 14, 1),
    ],
)
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
def test_a_general_optimiser_agrees(constellation, name, snr_db, comm_snr_db, tradeoff):
    codebook = design_codebook(
        constellation, filter_name=name, snr_db=snr_db, comm_snr_db=comm_snr_db, tradeoff=tradeoff
    )
    points, size = codebook.points, len(codebook.points)
    mse, moments = cost(points, name, snr_db), np.array([np.ones(size), abs(points) ** 2])
    least = linprog(mse, A_eq=moments, b_eq=[1, 1]).fun
    c0 = least + tradeoff * (mse.mean() - least)
    assert codebook.design["c0"] == pytest.approx(c0)

    nodes, weights = np.polynomial.hermite.hermgauss(20)
    noise, density = (nodes[:, None] + 1j * nodes).ravel(), np.outer(weights, weights).ravel()
    apart = np.subtract.outer(points, points)[:, None] * 10 ** (comm_snr_db / 20)
    ratios = np.exp(abs(noise[:, None]) ** 2 - abs(apart + noise[:, None]) ** 2)
    best = minimize(
        lambda p: p @ np.log2(ratios @ p) @ density / np.pi,
        np.full(size, 1 / size),
        method="SLSQP",
        bounds=[(1e-12, 1)] * size,
        constraints=[
            {"type": "eq", "fun": lambda p: moments @ p - 1},
            {"type": "ineq", "fun": lambda p: c0 - mse @ p},
        ],
        options={"ftol": 1e-9, "maxiter": 300},
    )
    assert best.success
    assert codebook.air_bits == pytest.approx(-best.fun, abs=5e-4)


@given(
    constellation=st.sampled_from(["4qam", "16qam", "64qam", "256qam", "8psk", "64apsk", "own"]),
    name=st.sampled_from(["mf", "rf", "wf"]),
    snr_db=st.floats(-40, 80),
    comm_snr_db=st.floats(-20, 60),
    tradeoff=st.sampled_from([0, 1e-12, 1e-5, 0.01, 0.5, 1]),
)
def test_any_design_is_feasible_and_proven(constellation, name, snr_db, comm_snr_db, tradeoff):
    codebook = design_codebook(
        IRREGULAR if constellation == "own" else constellation,
        filter_name=name,
        snr_db=snr_db,
        comm_snr_db=comm_snr_db,
        tradeoff=tradeoff,
    )
    assert_feasible(codebook)
    assert codebook.design["gap_bits"] <= 1e-3
    capacity = np.log2(1 + 10 ** (comm_snr_db / 10))
    assert codebook.air_bits <= min(capacity, codebook.entropy_bits) + 1e-6


def test_a_slack_bound_beats_the_uniform_distribution_in_noise():
    slack, slacker = (design_codebook(comm_snr_db=15, mse=c0) for c0 in (1, 1000))
    assert slack.air_bits == pytest.approx(slacker.air_bits, abs=2e-4)
    assert slack.air_bits > air_bits(physics.QAM64, np.full(64, 1 / 64), snr=10**1.5) + 0.001
    assert slack.mse < 0.5


@pytest.mark.parametrize("free_scale", [False, True])
@pytest.mark.parametrize("tradeoff", [0, 1])
def test_psk_has_nothing_to_trade(tradeoff, free_scale):
    codebook = design_codebook("8-PSK", tradeoff=tradeoff, free_scale=free_scale)
    np.testing.assert_allclose(codebook.probabilities, 1 / 8)


def test_a_free_scale_reaches_the_mse_of_psk_on_the_fullest_ring():
    codebook = design_codebook(filter_name="rf", mse=10**-0.4, free_scale=True)
    assert codebook.air_bits == pytest.approx(np.log2(12), abs=1e-4)
    assert codebook.design["scale"] == pytest.approx(np.sqrt(42 / 50))


def test_rf_treats_a_point_at_the_origin_as_lost():
    codebook = design_codebook([0, 1, -1, 1j, -1j], filter_name="rf", snr_db=10, tradeoff=0)
    assert codebook.mse == pytest.approx(0.2 + 0.8 / (10 * 1.25))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mse": 0.4, "filter_name": "MF"}, r"0\.43438.*least.*0\.77905.*0\.39810.*--free-scale"),
        ({"mse": 0.2, "free_scale": True}, r"use 0\.28474"),
        ({"mse": float("nan")}, "nan cannot be reached"),
        ({}, "either --tradeoff T or --mse C0"),
        ({"mse": 1, "tradeoff": 0}, "either --tradeoff T or --mse C0"),
        ({"tradeoff": 1.5}, "from 0 to 1"),
        ({"tradeoff": 0, "snr_db": float("nan")}, "SNR in dB is nan"),
        ({"tradeoff": 0, "filter_name": "zf"}, "no filter 'zf'"),
    ],
)
def test_an_impossible_design_is_refused(settings, message):
    with pytest.raises(IsacError, match=message):
        design_codebook(**settings)


@pytest.mark.parametrize("spelling", ["WF", " wf", "Wiener", "wiener filter"])
def test_a_filter_may_be_spelt_freely(spelling):
    assert design_codebook("16-QAM", filter_name=spelling, tradeoff=0.5).name == "16qam-wf-t50"


def test_the_least_mse_may_be_given_to_five_digits():
    assert design_codebook(mse=0.29013).air_bits == pytest.approx(4.2925, abs=1e-3)
