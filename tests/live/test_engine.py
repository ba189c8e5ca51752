import threading
from dataclasses import replace

import numpy as np
import pytest

from usrp_isac import IsacError
from usrp_isac.live.batch import Batch, Counts
from usrp_isac.live.engine import Plan, run_live
from usrp_isac.live.update import decode_update
from usrp_isac.radar.settings import Settings


@pytest.fixture
def run(small):
    def run(source, on_send=lambda: None):
        updates = []

        def send(frames):
            updates.append(decode_update(frames))
            on_send()

        run_live(source, Plan(small.waveform, Settings(), 1000), send, threading.Event())
        return updates

    return run


def test_what_comes_while_the_processor_is_busy_is_skipped_and_counted(run, simulate):
    frame, busy, done = simulate()[0], threading.Event(), threading.Event()

    def source():
        yield Batch([frame], 1)
        assert busy.wait(30)
        for _ in range(20):
            yield Batch([frame], 3, lost=1, faults=("overflow",))
        yield Batch([frame], 1, warnings=("the newest",))
        done.set()

    first, last = run(source(), lambda: busy.set() or done.wait(30))
    assert first.header.counts == Counts(1, 1)
    assert last.header.counts == Counts(62, 2, skipped=40, lost=20, faults={"overflow": 20})
    assert (last.header.sequence, last.header.warnings) == (1, ("the newest",))


def test_a_burst_with_nothing_usable_gives_an_update_without_a_map(run, simulate):
    silence = replace(simulate()[0], received=np.zeros((32, 128), np.complex64))
    for batch in (Batch([], 1, lost=1), Batch([silence], 1)):
        (update,) = run(each for each in [batch])
        assert (update.header.result, update.arrays, update.header.counts.processed) == (
            None,
            {},
            0,
        )


def test_a_radios_error_ends_it(run):
    def source():
        yield Batch([], 1, lost=1)
        raise IsacError("the cable fell out")

    with pytest.raises(IsacError, match="the cable fell out"):
        run(source())
