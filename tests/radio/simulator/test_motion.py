"""Paths that move on from burst to burst."""

import numpy as np
import pytest

from usrp_isac import IsacError, Scene, Target, process_capture


def test_a_path_keeps_to_a_straight_line():
    """From (0, 4) m to (3, 4) m, which is a 3-4-5 triangle."""
    there = Target(range_m=4, cross_velocity_mps=1.5).after(2)
    assert (there.range_m, there.velocity_mps, there.cross_velocity_mps) == pytest.approx(
        (5, 1.5 * 3 / 5, 1.5 * 4 / 5)
    )
    assert there.azimuth_deg == pytest.approx(np.degrees(np.arctan2(3, 4)))


@pytest.mark.parametrize("period_s", [None, 0.25, 100])
def test_a_burst_finds_a_target_where_it_has_come_to(simulate, period_s):
    scene = Scene(snr_db=20, targets=(Target(15, 20),), motion_period_s=period_s)
    capture = simulate(scene=scene, observations=4, frames_per_burst=1)
    found = [process_capture(capture[n : n + 1]).filters["rf"].target.range_m for n in range(4)]
    moved_s = capture.timing.starts_s % period_s if period_s else np.zeros(4)
    assert found == pytest.approx(15 + 20 * moved_s, abs=0.05)


def test_motion_across_the_beam_needs_a_period():
    with pytest.raises(IsacError, match="motion_period_s"):
        Scene(targets=(Target(cross_velocity_mps=1),))
