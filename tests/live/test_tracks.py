"""Movers in the live view."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tests import physics
from usrp_isac import IsacError, Scene, Target, modulate, record_capture
from usrp_isac.capture.array import Array
from usrp_isac.live.dashboard import Dashboard
from usrp_isac.live.engine import run_live
from usrp_isac.live.options import prepare_live
from usrp_isac.live.update import decode_update
from usrp_isac.radio.simulator.multipath import Leak

WALL = Target(24, gain_db=10)
# Each burst is scheduled 0.1 s ahead, and lasts 51.2 µs.
STEP_S = 0.1 + 32 * 160 / 1e8


@pytest.fixture
def updates(processes):
    def updates(origin, count=6, **options):
        origin = origin if isinstance(origin, str) else str(processes.file(origin))
        usual = {"record": None, "codebook": None, "loop": False, "average": 1, "rate_hz": 1000}
        usual |= {"defaults": True, "max_velocity_mps": None, "transmit": False, "window": "hann"}
        source, plan = prepare_live(origin, **usual | options)
        seen, taken = [], threading.Semaphore(0)

        def in_step():
            for batch in itertools.islice(source, count):
                yield batch
                assert taken.acquire(timeout=30)

        def send(frames):
            seen.append(decode_update(frames))
            taken.release()

        run_live(in_step(), plan, send, threading.Event())
        source.close()
        return seen

    return updates


def drawn(seen):
    dashboard = Dashboard(Figure())
    for update in seen:
        dashboard.show(update)
    dashboard.mark(None)
    (lines,) = (each for each in dashboard.moving if isinstance(each, LineCollection))
    return lines.axes, lines.get_segments()


def test_a_mover_moves_on_and_is_tracked_on_the_waterfall(updates, small):
    waveform = replace(small.waveform, carrier_hz=300e9)
    scene = Scene(snr_db=15, targets=(Target(10, 15), WALL))
    seen = updates(replace(small, waveform=waveform, scene=scene))
    assert [len(update.header.tracks) for update in seen] == [0, 0, 1, 1, 1, 1]
    axes, (points,) = drawn(seen)
    assert axes.get_ylabel() == "Time ago (s)"
    assert points[:, 0] == pytest.approx(10 + 15 * STEP_S * np.arange(2, 6), abs=0.2)


def test_against_a_background_a_newcomer_is_tracked_on_the_plan(updates, small, new_path):
    site = replace(small, scene=Scene(snr_db=15, clutter=(WALL,)), array=Array((0, 0.05)))
    empty = record_capture(site, new_path())
    scene = replace(site.scene, targets=(Target(10, azimuth_deg=30),))
    seen = updates(replace(site, scene=scene, seed=5), background=str(empty.path))
    assert len(seen[-1].header.result.filters["wf"].detections) == 1
    _, (points,) = drawn(seen)
    assert points == pytest.approx(np.tile([5, 8.66], (4, 1)), abs=0.3)


def test_a_clipped_background_is_warned_of_in_every_update(updates, small, simulate):
    """I and Q have an RMS of 0.63 at 1 dB of backoff, so that 11% of them pass full scale."""
    seen = updates(small, 2, background=str(simulate(backoff_db=1).path))
    for update in seen:
        ours = [text for text in update.header.warnings if text.startswith("the background: ")]
        assert any("transmitted samples were clipped" in text for text in ours)
    assert len(seen) == 2


def test_a_replayed_import_warns_of_its_removed_offset(updates, small, imported):
    waveform, rng = small.waveform, np.random.default_rng(0)
    sent = modulate(physics.random_grids(waveform, 4, rng), waveform)
    turned = sent * np.exp(2j * np.pi * 1e-4 * np.arange(len(sent)))
    received = turned + physics.noise(len(sent), 0.01, rng)
    capture = imported(sent, received, waveform, start=0, remove_offset=True)
    (update,) = updates(str(capture.path), 1, clutter="static")
    assert any("a carrier offset was removed on import" in w for w in update.header.warnings)


def test_a_background_of_other_antennas_is_refused(updates, small, simulate):
    with pytest.raises(IsacError, match="number of channels is 1, but the capture's is 2"):
        updates(replace(small, array=Array((0, 0.05))), background=str(simulate().path))


def test_a_replay_that_starts_over_starts_new_tracks(updates, simulate):
    capture = simulate(scene=Scene(snr_db=15, targets=(Target(10, 2000),)), observations=4)
    seen = updates(str(capture.path), 8, loop=True)
    assert [at.id for update in seen for at in update.header.tracks] == [1, 1, 2, 2]


def test_an_average_does_not_track_what_is_left_of_a_wandering_leak(updates, small):
    leak = Leak(wander_rad=0.2, wander_bandwidth_hz=200)
    scene = Scene(snr_db=30, clutter=(WALL,), self_interference_db=10, leak=leak)
    seen = updates(replace(small, scene=scene), average=32, clutter="static")
    assert all(update.header.result.filters["wf"].detections for update in seen)
    assert not any(update.header.tracks for update in seen)
