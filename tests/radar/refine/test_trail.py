import numpy as np
import pytest

from usrp_isac.radar.refine.trail import measure_trail


@pytest.mark.parametrize("shift", [0, -5])
def test_a_trail_is_the_run_within_12_db_and_leaves_out_a_neighbour(shift):
    excess = np.array([0, 0, 0, 9, 40, 160, 120, 11, 0, 500, 0, 0])
    trail = measure_trail(np.roll(excess + 3.0, shift), 5 + shift, reach=5, noise_floor=3)
    assert trail == pytest.approx((4, (-40 + 120 + 2 * 11) / (40 + 160 + 120 + 11)))
