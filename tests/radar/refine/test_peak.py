import numpy as np
import pytest

from tests.radar.maps import tone
from usrp_isac.radar.refine.peak import periodogram_peak

WINDOWS = np.hanning(18)[1:-1], np.hanning(66)[1:-1]
MIGRATION = np.linspace(-0.1, 0.5, 7)


@pytest.mark.parametrize("migrates", [True, False], ids=["target", "carrier-offset"])
def test_the_range_is_that_at_time_zero_whether_or_not_the_doppler_shift_migrates(migrates):
    ranges = 20.3 + migrates * -3.4 * MIGRATION
    channels = tone(-3.4, 16)[:, None] * tone(ranges, 64)[:, None]
    assert periodogram_peak(channels, MIGRATION, WINDOWS, (-3, 20)) == pytest.approx(
        (-3.4, 20.3), 1e-3
    )


def test_a_stronger_path_elsewhere_does_not_draw_the_peak():
    channel = np.outer(tone(2.2, 16), tone(10.4, 64) + 3 * tone(30, 64))
    found = periodogram_peak(channel[None], np.zeros(1), WINDOWS, (2, 10))
    assert found == pytest.approx((2.2, 10.4), abs=2e-3)
