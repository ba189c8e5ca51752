import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.processor.frames import process
from usrp_isac import IsacError, Scene, Target, Waveform, process_capture
from usrp_isac.processor import stream
from usrp_isac.support.threads import in_order, serial_blas, thread_count

WAVEFORM = Waveform(
    fft_size=320, subcarriers=250, null_subcarriers=(0,), cyclic_prefix=64, symbols=75
)
OPTIONS = [
    {},
    {"window": "hann", "max_range_m": 90},
    {"coherent": True, "clutter": "static", "max_range_m": 90, "range_time": True},
]


@pytest.fixture
def capture(simulate):
    scene = Scene(10, (Target(15.4), Target(40, 30, -10)))
    return simulate(waveform=WAVEFORM, observations=19, scene=scene)


def assert_identical(result, other):
    assert (result.snr_in_db, result.warnings) == (other.snr_in_db, other.warnings)
    for name, measured in result.filters.items():
        np.testing.assert_array_equal(measured.power, other.filters[name].power)
        assert measured.detections == other.filters[name].detections


@pytest.mark.parametrize("options", OPTIONS)
def test_the_number_of_threads_changes_no_bit(capture, monkeypatch, options):
    results = []
    for count in (1, 2, 5):
        monkeypatch.setattr(stream, "thread_count", lambda elements, count=count: count)
        with threadpool_limits(min(count, 2)):
            results.append(process_capture(capture, **options))
    for result in results[1:]:
        assert_identical(result, results[0])


def test_callers_on_several_threads_do_not_disturb_each_other(capture):
    alone = [process_capture(capture, **options) for options in OPTIONS]
    with ThreadPoolExecutor(3) as pool:
        together = pool.map(lambda options: process_capture(capture, **options), OPTIONS)
    for result, other in zip(together, alone, strict=True):
        assert_identical(result, other)


def test_weights_by_index_are_those_of_the_grid(capture):
    by_index, by_grid = process_capture(capture), process(list(capture), waveform=WAVEFORM)
    for name, ours in by_index.filters.items():
        theirs = by_grid.filters[name]
        np.testing.assert_allclose(ours.power, theirs.power, rtol=1e-4)
        assert ours.theory_pedestal == pytest.approx(theirs.theory_pedestal, rel=1e-4)


def test_damage_that_a_thread_meets_reaches_the_caller(simulate, monkeypatch):
    capture = simulate(waveform=Waveform(), observations=10)
    with (capture.path / "tx-indices.bin").open("r+b") as file:
        file.seek(8 * 102_400)
        file.write(b"\xff")
    monkeypatch.setattr(stream, "thread_count", lambda elements: 2)
    before = threading.active_count()
    with pytest.raises(IsacError, match="frame 8 names a point"):
        process_capture(capture)
    assert threading.active_count() == before


@pytest.mark.parametrize("coherent", [False, True])
def test_no_thread_works_on_after_an_interrupt(simulate, monkeypatch, coherent):
    def interrupt(stage, *_):
        if stage == "process":
            raise KeyboardInterrupt

    capture = simulate(observations=200)
    monkeypatch.setattr(stream, "thread_count", lambda elements: 3)
    before = threading.active_count()
    # The traceback is kept, as a notebook keeps it, so that nothing is left to the collector.
    with pytest.raises(KeyboardInterrupt) as caught:
        process_capture(capture, coherent=coherent, progress=interrupt)
    assert (threading.active_count(), caught.type) == (before, KeyboardInterrupt)


@pytest.mark.parametrize(
    ("cores", "variable", "elements", "expected"),
    [
        *((4, text, 10**5, 4) for text in ("", "0", "many", "-1", "64")),
        (4, "1", 10**5, 1),
        (4, " 3,1", 10**5, 3),
        (64, "", 10**5, 8),
        (64, "12", 10**5, 12),
        (4, "", 1000, 1),
        (4, "", 2**24, 1),
    ],
)
def test_threads_stay_within_what_is_allowed(monkeypatch, cores, variable, elements, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(cores)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert thread_count(elements) == expected


def test_outcomes_keep_their_order_and_few_are_made_ahead():
    started = []

    def work(task):
        started.append(task)
        time.sleep(0.02 * (task == 0))
        return task

    for expected, outcome in enumerate(in_order(work, range(20), threads=2)):
        assert outcome == expected
        assert max(started) < expected + 4
    assert sorted(started) == list(range(20))


def test_the_first_error_is_raised_though_a_later_one_comes_sooner():
    overtaken = threading.Event()

    def work(task):
        overtaken.set() if task else overtaken.wait(10)
        raise LookupError(task)

    with pytest.raises(LookupError, match="0"):
        list(in_order(work, range(2), threads=2))


def test_blas_gets_its_threads_back_when_the_last_caller_leaves():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first, second = serial_blas(), serial_blas()
    with threadpool_limits(2):
        before = counts()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = counts()
        second.__exit__(None, None, None)
        assert (1 in during or not before, counts()) == (True, before)
