import itertools

import numpy as np
import pytest
from scipy import stats

from tests import physics
from usrp_isac import IsacError
from usrp_isac.experiments.tradeoff import sweep_tradeoff


@pytest.fixture(scope="module")
def curves():
    return sweep_tradeoff(steps=3, trials=400, weak_db=-25).filters


def test_the_detector_finds_what_theory_says(curves):
    for point in itertools.chain(*curves.values()):
        assert stats.binomtest(round(400 * point.pd), 400, point.pd_theory).pvalue > 1e-3
        assert point.pd_low < point.pd < point.pd_high < point.pd_low + 0.11


def test_theory_lies_just_under_that_of_a_known_pedestal(curves):
    for name, points in curves.items():
        snr = 10 ** ((physics.dynamic_range_db("64qam-uniform", name, 4, 2048) - 25) / 10)
        ideal = stats.ncx2.sf(-2 * np.log(1e-4), 2, 2 * snr)
        assert ideal - 0.04 < points[-1].pd_theory < ideal


def test_shaping_beats_time_sharing(curves):
    for best, middle, uniform in curves.values():
        assert (best.air_bits, uniform.air_bits) == pytest.approx((4.2925, 6), abs=1e-3)
        share = (middle.air_bits - best.air_bits) / (uniform.air_bits - best.air_bits)
        shared = (1 - share) * best.pd_theory + share * uniform.pd_theory
        assert middle.pd_time_sharing == pytest.approx(shared)
        assert middle.pd_low > shared


def test_without_a_weak_target_only_false_alarms_remain():
    points = sweep_tradeoff(filters=["RF"], steps=2, trials=1000, weak_db=-150, pfa=0.1).filters
    assert [point.pd for point in points["rf"]] == pytest.approx([0.1, 0.1], abs=0.03)


@pytest.mark.parametrize("bad", [{"steps": 1}, {"trials": 0}, {"pfa": 0}, {"weak_db": 3}])
def test_impossible_settings_are_refused(bad):
    with pytest.raises(IsacError, match="use a value from"):
        sweep_tradeoff(**bad)
