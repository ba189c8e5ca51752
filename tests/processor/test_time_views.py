import dataclasses

import numpy as np
import pytest

from tests.processor.frames import WAVEFORM, frames, process


def test_range_against_time_follows_a_target_and_leaves_gaps_blank():
    waveform = dataclasses.replace(WAVEFORM, sample_rate_hz=4e9, carrier_hz=300e9)
    made = frames([(1, 1.5, 2000)], count=64, waveform=waveform)
    view = process(made[:10] + made[13:], waveform=waveform, range_time=True).views["range_time"]
    heard = view.power.any(axis=1)
    assert np.flatnonzero(~heard).tolist() == [10, 11, 12]
    track = view.axis[view.power.argmax(axis=1)]
    np.testing.assert_allclose(
        track[heard], 1.5 + 2000 * view.time_s[heard], atol=0.55 * waveform.range_cell_m
    )


def test_the_spectrogram_follows_the_velocity_at_its_range_alone():
    before = frames([(1, 9, 0), (0.1, 30.4, 20)], count=32, noise=0.01)
    after = frames([(1, 9, 0), (0.1, 30.4, -35)], count=32, noise=0.01)
    result = process(before[:16] + after[16:], spectrogram_range_m=30.4, window="hann")
    view = result.views["spectrogram"]
    assert view.axis[view.power.argmax(axis=1)][[0, -1]] == pytest.approx([20, -35], abs=0.4)
    assert view.time_s[[0, -1]] == pytest.approx(np.array([-8, 8]) * WAVEFORM.frame_duration_s)
