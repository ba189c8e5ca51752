import numpy as np
import pytest

from tests import physics
from usrp_isac import process_capture

FRAME = 32_000


def assert_sound(capture, warning=None):
    """Check each frame by itself, since an average would hide one that is shifted."""
    for frame in capture:
        channel = frame.received / frame.sent * np.exp(2j * np.pi * 10 * np.arange(1024) / 1024)
        assert np.std(channel) < 0.02 * abs(channel.mean())
    result = process_capture(capture, filters="rf")
    assert result.filters["rf"].peak.range_m == pytest.approx(10 * physics.C / 2e8, abs=0.01)
    if warning:
        assert warning in result.warnings[-1]
        assert f"{len(capture)} of {capture.metadata.frames} frames" in result.warnings[-1]
    else:
        assert (len(capture), capture.metadata.faults) == (capture.metadata.frames, ())
    return [round(time_s * 100e6 / FRAME) for time_s in capture.times_s - capture.times_s[0]]
