import threading

import numpy as np
import pytest

from tests import physics
from usrp_isac import IsacError, process_capture
from usrp_isac.live.batch import Batch, Counts
from usrp_isac.live.engine import Plan, run_live
from usrp_isac.live.sources import replayed_batches
from usrp_isac.live.update import decode_update
from usrp_isac.settings import Settings


@pytest.fixture
def run():
    def run(source, on_send=lambda: None):
        updates = []

        def send(frames):
            updates.append(decode_update(frames))
            on_send()

        run_live(source, Plan(Settings(), 1000), send, threading.Event())
        return updates

    return run


def test_what_comes_while_the_processor_is_busy_is_skipped_and_counted(run, simulate):
    frame, busy, done = simulate().read([0]), threading.Event(), threading.Event()

    def source():
        yield Batch(frame, 1)
        assert busy.wait(30)
        for _ in range(20):
            yield Batch(frame, 3, lost=1, faults=("overflow",))
        yield Batch(frame, 1, warnings=("the newest",))
        done.set()

    first, last = run(source(), lambda: busy.set() or done.wait(30))
    assert first.header.counts == Counts(1, 1)
    assert last.header.counts == Counts(62, 2, skipped=40, lost=20, faults={"overflow": 20})
    assert (last.header.sequence, last.header.warnings) == (1, ("the newest",))


def test_a_burst_with_nothing_usable_gives_an_update_without_a_map(run, simulate):
    silence = simulate().read([0]).with_received(np.zeros((1, 1, 32, 128), np.complex64))
    for batch in (Batch(None, 1, lost=1), Batch(silence, 1)):
        (update,) = run(each for each in [batch])
        assert (update.header.result, update.arrays, update.header.counts.processed) == (
            None,
            {},
            0,
        )


def test_a_radios_error_ends_it(run):
    def source():
        yield Batch(None, 1, lost=1)
        raise IsacError("the cable fell out")

    with pytest.raises(IsacError, match="the cable fell out"):
        run(source())


@pytest.mark.parametrize("early", [False, True])
def test_a_replayed_import_gives_what_process_does(run, imported, small, early):
    """A looped frame's data floor does not average, and a path may lie before zero range."""
    rng = np.random.default_rng(0)
    tx = physics.sent_samples(physics.random_grids(small.waveform, 1, rng), small.waveform)
    rx = np.pad(np.tile(tx, 17), 100)
    rx = rx + early * 0.3 * np.roll(rx, -20) + physics.noise(len(rx), 0.01, rng)
    capture = imported(tx, rx, small.waveform, repeat=True, start=None if early else 100)
    (update,) = run(replayed_batches(capture, average=17, loop=False))
    live, offline = update.header.result.filters["mf"], process_capture(capture).filters["mf"]
    ranges = [found.range_m for found in live.detections]
    assert ranges == pytest.approx([0, -29.98][: 1 + early], abs=0.1)
    assert live.dynamic_range_db == pytest.approx(offline.dynamic_range_db, abs=1e-3)
