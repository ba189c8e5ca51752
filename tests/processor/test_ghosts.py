"""Scenes in which a map holds more peaks than there are targets."""

import numpy as np
import pytest

from tests import physics
from tests.processor.frames import WAVEFORM, frames, places, process
from usrp_isac import Scene, Target, Waveform, process_capture
from usrp_isac.radar.windows import WINDOWS

DWELL_CELL_MPS = WAVEFORM.velocity_cell_mps / 16


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("cells", [-0.45, 0.6, 1.2])
def test_a_slow_target_that_the_clutter_notch_splits_is_one_target(window, cells):
    velocity_mps = cells * DWELL_CELL_MPS
    scene = frames([(1, 15, 0), (0.3, 40.3, velocity_mps)])
    measured = process(scene, coherent=True, clutter="static", window=window).filters["wf"]
    ((range_m, found_mps),) = places(measured)
    assert range_m == pytest.approx(40.3, abs=0.1)
    assert found_mps == pytest.approx(velocity_mps, abs=0.1 * DWELL_CELL_MPS)


def test_the_error_that_a_strong_mover_leaves_in_the_static_channel_is_no_target(simulate):
    scene = Scene(30, (Target(14.99), Target(29.98, 4)))
    capture = simulate(waveform=Waveform(symbols=14), observations=64, scene=scene)
    for measured in process_capture(capture, clutter="static").filters.values():
        assert places(measured)[:, 0] == pytest.approx([29.98], abs=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("coherent", [False, True])
def test_a_comb_of_pilots_gives_the_first_alias_and_says_so(seed, coherent):
    grids = physics.random_grids(WAVEFORM, 4, np.random.default_rng(seed))
    grids[1::2] = grids[:, np.arange(128) % 4 > 0] = 0
    result = process(frames([(1, 30, -10)], count=4, seed=seed, grids=grids), coherent=coherent)
    measured = result.filters["wf"]
    assert (measured.peak.range_m, measured.peak.velocity_mps) == pytest.approx((30, -10), abs=0.5)
    np.testing.assert_allclose(places(measured), [(30, -10)], atol=0.5)
    assert "unambiguous in range to 47.97 m and in velocity to ±" in result.warnings[0]
    assert result.unambiguous[1] == pytest.approx(WAVEFORM.symbols / 4 * WAVEFORM.velocity_cell_mps)


def test_the_ridges_of_a_looped_frame_are_no_targets_in_a_dwell(imported):
    waveform, rng = Waveform(symbols=20), np.random.default_rng(0)
    tx = physics.sent_samples(physics.random_grids(waveform, 1, rng), waveform)
    looped = np.tile(tx, 64)
    doppler = np.exp(-4j * np.pi * 3e9 * 3 / physics.C * np.arange(len(looped)) / 100e6)
    rx = np.roll(looped, 10) + 0.5 * np.roll(looped, 30) * doppler
    capture = imported(tx, rx + physics.noise(len(rx), 0.1, rng), waveform, start=0, repeat=True)
    for measured in process_capture(capture, coherent=True, max_range_m=900).filters.values():
        np.testing.assert_allclose(places(measured), [(14.99, 0), (44.97, 3)], atol=0.2)
