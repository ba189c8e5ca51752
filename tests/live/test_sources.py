"""What `live` takes for good, against what the reader makes of a recording of the same bursts."""

from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from tests.acquisition.test_receiver import FRAME, Meddler
from usrp_isac import load_codebook, open_capture
from usrp_isac.acquisition.backends import open_radio
from usrp_isac.capture.calibration import Calibration
from usrp_isac.capture.metadata import Fault
from usrp_isac.live import recording, sources
from usrp_isac.live.batch import Level, measure_level
from usrp_isac.live.sources import radio_batches, replayed_batches
from usrp_isac.radio.protocol import Samples, Started
from usrp_isac.support.files import to_json


@pytest.fixture
def take(small, tmp_path, monkeypatch):
    """Returns some batches, and the capture that was recorded meanwhile."""

    def take(count, script=None, *, average=4, **changes):
        config = replace(small, **changes)
        if script:
            radio = Meddler(open_radio(config, transmit=False), script)
            radio.close = radio.radio.close
            monkeypatch.setattr(sources, "open_radio", lambda *_, **__: radio)
        codebook, folder = load_codebook("64qam-uniform"), tmp_path / "capture"
        source = radio_batches(config, codebook, average=average, transmit=True, record=folder)
        with closing(source):
            batches = list(islice(source, count))
        return batches, open_capture(folder)

    return take


def count(batch):
    return len(batch.frames or ())


def assert_same(batches, stored):
    blocks = [batch.frames.read(range(count(batch))) for batch in batches if batch.frames]
    frames = [
        pair for block in blocks for pair in zip(block.sent, block.first_received, strict=True)
    ]
    for (sent, received), expected in zip(frames, stored, strict=True):
        np.testing.assert_array_equal(sent, expected.sent)
        np.testing.assert_array_equal(received, expected.received)


@pytest.mark.parametrize(
    ("kind", "at", "good"),
    [("underflow", 2 * FRAME + 5, 2), ("sequence_error", FRAME, 1), ("corrupt", -9, 0)],
)
def test_a_fault_that_is_reported_after_its_samples_still_spoils_them(take, kind, at, good):
    batches, capture = take(
        1, lambda start, pairs: [Started(start), Samples(start, pairs), Fault(kind, start + at)]
    )
    assert (count(batches[0]), batches[0].lost, batches[0].faults) == (good, 4 - good, (kind,))
    assert_same(batches, capture)


def test_a_frame_with_a_gap_is_lost_and_the_rest_stay_in_place(take):
    def script(start, pairs):
        yield Fault("late", start - 10**6)
        yield Started(start)
        yield Samples(start, pairs[: FRAME + 7])
        yield Fault("dropped", start + FRAME + 7)
        yield Samples(start + FRAME + 8, pairs[FRAME + 8 :])

    batches, capture = take(2, script)
    assert [batch.lost for batch in batches] == [1, 1]
    assert batches[0].frames.timing.starts_s * 100e6 / FRAME == pytest.approx([0, 2, 3])
    assert_same(batches, capture)


def test_a_long_burst_is_recorded_whole_and_its_newest_frames_are_calibrated(take, tmp_path):
    calibration = Calibration(3.4, 100e6, (-5e7, 5e7), (-2, 1), (0.3, 0))
    (tmp_path / "cal.json").write_text(to_json(calibration.to_dict()))
    changes = {"frames_per_burst": 5, "calibration": str(tmp_path / "cal.json")}
    batches, capture = take(2, average=2, **changes)
    assert (len(capture), capture.metadata.complete) == (10, True)
    assert_same(batches, [capture[at] for at in (3, 4, 8, 9)])


def test_a_full_recording_ends_complete_and_the_display_goes_on(take, monkeypatch):
    monkeypatch.setattr(recording, "MOST_ENTRIES", 4)
    batches, capture = take(4)
    assert (len(capture), capture.metadata.complete) == (8, True)
    assert [len(batch.frames) for batch in batches] == [4] * 4
    assert "the recording has ended" in batches[-1].warnings[0]


def test_a_replay_never_joins_frames_of_two_bursts(simulate):
    capture = simulate(frames_per_burst=3)
    batches = list(replayed_batches(capture, average=2, loop=False))
    assert [len(batch.frames) for batch in batches] == [2, 1, 2, 1, 2]
    assert_same(batches, capture)
    assert len(list(islice(replayed_batches(capture, average=2, loop=True), 12))) == 12


def test_the_level_is_from_full_scale():
    half = np.array([[16384, 0], [0, -16384]], np.int16)
    assert measure_level([half, half]) == Level(-6.02, -6.02, 0)
    assert measure_level([np.array([[-32768, 0], [0, 0]], np.int16)]) == Level(-3.01, 0, 1)
    assert measure_level([]) is None


@pytest.mark.uhd
def test_an_emulated_usrps_underflow_is_never_shown(take, emulator):
    emulator.inject(f"underflow {4 * FRAME + 100}")
    (spoilt, next_one), capture = take(
        2, average=8, radio=replace(emulator.radio, streaming="host")
    )
    assert "underflow" in spoilt.faults
    assert count(spoilt) <= 4
    assert len(next_one.frames) == 8
    assert any("no calibration" in warning for warning in next_one.warnings)
    assert_same([spoilt, next_one], capture)
