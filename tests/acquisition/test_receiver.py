"""The receiver against a radio that misbehaves as UHD documents."""

import dataclasses

import numpy as np
import pytest

from usrp_isac import IsacError, load_codebook, open_capture, process_capture
from usrp_isac.acquisition.backends import open_radio
from usrp_isac.acquisition.receiver import Acquisition, record
from usrp_isac.capture.metadata import Fault
from usrp_isac.radio.protocol import Samples, Started

FRAME = 32 * 160


@dataclasses.dataclass
class Meddler:
    """Passes the simulator's whole burst, as (start, pairs), through a script of events."""

    radio: object
    script: object
    settings = property(lambda self: self.radio.settings)

    def burst(self, blocks, length):
        started, *chunks = self.radio.burst(blocks, length)
        yield from self.script(started.index, np.concatenate([chunk.pairs for chunk in chunks]))


@pytest.fixture
def record_through(small, tmp_path):
    def record_through(script):
        radio = Meddler(open_radio(small, transmit=False), script)
        return record(radio, small, load_codebook("64qam-uniform"), tmp_path / "capture")

    return record_through


def assert_sound(capture, observations, warning):
    result = process_capture(capture)
    assert result.observations == observations
    assert result.filters["rf"].peak.range_m == pytest.approx(15, abs=0.02)
    assert result.snr_in_db == pytest.approx(10, abs=0.3)
    assert len(result.warnings) == 1
    assert warning in result.warnings[0]
    assert f"{observations} of 8 frames" in result.warnings[0]


def test_frames_after_a_gap_stay_in_place(record_through):
    lost = slice(2 * FRAME + 100, 3 * FRAME + 77)

    def script(start, pairs):
        yield Started(start)
        yield Samples(start, pairs[: lost.start])
        yield Fault("dropped", start + lost.start)
        yield Samples(start + lost.stop, pairs[lost.stop :])

    capture = record_through(script)
    segments = [dataclasses.astuple(segment) for segment in capture.metadata.segments]
    assert segments == [(0, 0), (lost.start, lost.stop)]
    assert_sound(capture, 6, "1 × dropped")


def test_frames_shifted_by_an_underflow_are_not_averaged(record_through):
    at = 3 * FRAME + 5

    def script(start, pairs):
        yield Started(start)
        yield Samples(start, np.concatenate([pairs[:at], pairs[at - 9 : -9]]))
        yield Fault("underflow", start + at)

    assert_sound(record_through(script), 3, "4 × underflow")


def spoiling(*frames):
    """Return a script whose tries slip by nine samples from these frames on; None for never."""
    tries = iter(frames)

    def script(start, pairs):
        frame = next(tries)
        at = len(pairs) if frame is None else frame * FRAME + 20
        yield Started(start)
        yield Samples(start, np.concatenate([pairs[:at], pairs[at - 9 : -9]]))
        if frame is not None:
            yield Fault("sequence_error", start + at)

    return script


def test_a_spoilt_burst_is_sent_again_with_the_same_symbols(record_through, simulate):
    capture = record_through(spoiling(5, 1, None))
    assert_sound(capture, 8, "2 × sequence_error")
    assert process_capture(capture, coherent=True).observations == 8
    sent = (folder / "tx-indices.bin" for folder in (capture.path, simulate().path))
    assert next(sent).read_bytes() == next(sent).read_bytes()


def test_when_every_try_is_spoilt_the_best_is_kept(record_through):
    assert_sound(record_through(spoiling(2, 6, 0, 3)), 6, "4 × sequence_error")


def test_captures_on_one_radio_take_turns_and_each_is_retried(small, tmp_path):
    config = dataclasses.replace(small, frames_per_burst=4)
    radio = Meddler(open_radio(small, transmit=False), spoiling(None, 2, None, 1, None, None))
    with (
        Acquisition(radio, config, load_codebook("64qam-uniform"), tmp_path / "a") as first,
        Acquisition(radio, config, load_codebook("16qam-sensing"), tmp_path / "b") as second,
    ):
        for acquisition in (first, second, first, second):
            acquisition.record_burst()
    assert (first.remaining, second.remaining) == (0, 0)
    for name in "ab":
        result = process_capture(tmp_path / name)
        assert (result.observations, result.snr_in_db) == (8, pytest.approx(10, abs=0.3))


def test_more_bursts_than_the_metadata_can_list_are_refused(simulate):
    with pytest.raises(IsacError, match="over 30,000 bursts"):
        simulate(observations=30_001, frames_per_burst=1)


def test_an_interrupted_capture_keeps_its_whole_frames(record_through, tmp_path):
    def script(start, pairs):
        yield Started(start)
        yield Samples(start, pairs[: 5 * FRAME + 9])
        assert len(open_capture(tmp_path / "capture")) == 5, "frames are stored as they arrive"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        record_through(script)
    assert_sound(tmp_path / "capture", 5, "interrupted")


def test_a_burst_that_never_began_gives_an_error_and_no_profile(record_through):
    capture = record_through(lambda start, pairs: [Fault("late", start)])
    with pytest.raises(IsacError, match=r"no whole frame.*1 × late"):
        process_capture(capture)


def test_clipping_on_either_side_is_reported(record_through, simulate):
    def script(start, pairs):
        pairs[[5, 6, 7], [0, 1, 0]] = 32767, -32768, 32766
        return [Started(start), Samples(start, pairs)]

    assert record_through(script).warnings[0].startswith("2 received samples were clipped")
    assert "transmitted samples were clipped" in simulate(backoff_db=3).warnings[0]


def test_the_seed_decides_the_capture(simulate):
    def contents(capture):
        return {path.name: path.read_bytes() for path in capture.path.iterdir()}

    first, again, other = (contents(simulate(seed=seed)) for seed in (5, 5, 6))
    assert first == again
    assert first["tx-indices.bin"] != other["tx-indices.bin"]


def test_short_bursts_are_recorded_as_asked_without_a_warning(simulate):
    capture = simulate(frames_per_burst=3)
    bursts = capture.metadata.bursts
    assert [(burst.first_frame, burst.frames) for burst in bursts] == [(0, 3), (3, 3), (6, 2)]
    assert np.diff(capture.times_s)[[2, 5]].min() > 0.1
    result = process_capture(capture)
    assert result.warnings == ()
    assert (result.observations, result.snr_in_db) == (8, pytest.approx(10, abs=0.3))


@pytest.mark.parametrize("command", [["capture"], ["run"], ["calibrate", "--range-m", 0]])
def test_without_transmit_a_real_radio_is_not_touched(cli, tmp_path, command):
    (tmp_path / "field.yaml").write_text(
        "radio: {backend: usrp, args: addr=127.0.0.1, tx: {gain_db: 7}}"
    )
    refusal = cli.refusal(*command, "field.yaml", "-o", "new")
    for fact in ("--transmit", "3 GHz", "100 MHz", "7 dB", "81.92 ms", "up to 327.68 ms"):
        assert fact in refusal
    assert not (tmp_path / "new").exists()
