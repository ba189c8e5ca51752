import numpy as np
import pytest

from usrp_isac import IsacError
from usrp_isac.ofdm.filters import FILTERS, filter_names


@pytest.mark.parametrize(("name", "weight"), [("mf", -2j), ("rf", -0.5j), ("wf", -2j / 4.5)])
def test_weights_follow_the_formula_and_skip_unused_elements(name, weight):
    weights = FILTERS[name](np.array([2j, 0], np.complex64), snr=np.float64(2))
    np.testing.assert_allclose(weights, [weight, 0], rtol=1e-6)
    assert weights.dtype == np.complex64


def test_names_are_taken_in_any_case_and_once():
    assert filter_names(["WF", "Matched", "Wiener filter"]) == ("wf", "mf")
    assert filter_names("rf") == ("rf",)
    with pytest.raises(IsacError, match="no filter 'zf'"):
        filter_names(["zf"])
