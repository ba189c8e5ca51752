import numpy as np
import pytest

from tests import physics
from usrp_isac import load_codebook
from usrp_isac.ofdm.constellations import square_qam
from usrp_isac.shaping.catalogue import GEOMETRIC, design_bundled
from usrp_isac.shaping.least_mse import least_mse_probabilities
from usrp_isac.shaping.metrics import point_mse
from usrp_isac.support.files import bundled


def test_the_bundled_files_are_what_the_solver_gives():
    ladder = list(design_bundled())
    assert {designed.name for designed in ladder} == set(bundled("codebooks", ".json"))
    for designed in ladder:
        stored = load_codebook(designed.name)
        if designed.name == GEOMETRIC:
            # Many arrangements are as good, and rounding decides which the search finds.
            assert stored.design["c0"] == pytest.approx(designed.design["c0"])
            assert stored.air_bits == pytest.approx(designed.air_bits, abs=0.003)
            continue
        np.testing.assert_allclose(stored.points, designed.points, atol=1e-12)
        np.testing.assert_allclose(stored.probabilities, designed.probabilities, atol=1e-7)
        assert (stored.air_bits, stored.mse) == pytest.approx((designed.air_bits, designed.mse))


@pytest.mark.parametrize(
    ("name", "least", "uniform"),
    [("mf", 0.43439, 0.77906), ("rf", 0.41309, 1.06908), ("wf", 0.29013, 0.36138)],
)
def test_every_filter_is_best_on_the_same_two_rings(name, least, uniform):
    points, snr = square_qam(64), 10**0.4
    best = least_mse_probabilities(points, filter_name=name, snr=snr)
    np.testing.assert_allclose(best, physics.DISTRIBUTIONS["64qam-sensing"], atol=1e-9)
    mse = point_mse(points, filter_name=name, snr=snr)
    assert (best @ mse, mse.mean()) == pytest.approx((least, uniform), abs=1e-5)


def test_at_30_db_the_rate_is_the_entropy():
    assert load_codebook("64qam-uniform").air_bits == pytest.approx(6, abs=1e-4)
    assert load_codebook("64qam-sensing").air_bits == pytest.approx(
        1 + np.log2(8 * 12) / 2, abs=1e-4
    )
