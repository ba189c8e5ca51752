"""Every fault ends in the right range or a clear error, through the real libuhd."""

import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from tests.radio.usrp.checks import FRAME, assert_sound
from usrp_isac import Config, IsacError, Waveform, load_codebook, open_capture, process_capture
from usrp_isac.acquisition.backends import open_radio, open_to_listen
from usrp_isac.acquisition.receiver import record
from usrp_isac.capture.metadata import Fault
from usrp_isac.radio.usrp import receiving, schedule, tuning

pytestmark = pytest.mark.uhd


def test_a_lost_packet_costs_one_frame(emulator, on_usrp):
    emulator.inject("drop 70000")
    assert assert_sound(on_usrp(), "1 × dropped") == [0, 1, *range(3, 32)]


def test_reception_resumes_after_an_overflow(emulator, on_usrp):
    emulator.inject("overflow 70000")
    frames = assert_sound(on_usrp(observations=256), "1 × overflow")
    assert (frames[:2], frames[-1]) == ([0, 1], 255)
    assert 2 not in frames


@pytest.mark.parametrize("longest_command", [2**28, FRAME], ids=["counted", "continuous"])
def test_behind_a_ddc_reception_resumes_on_the_grid(
    emulator, on_usrp, monkeypatch, longest_command
):
    monkeypatch.setattr(receiving, "_LONGEST_COMMAND", longest_command)
    emulator.set_channel(ddc=True)
    emulator.inject("overflow 70000")
    # At this rate the burst outlasts any restart.
    waveform = replace(on_usrp.config.waveform, sample_rate_hz=1e6)
    args = emulator.radio.args.replace("100e6", "2e6")
    capture = on_usrp(observations=96, waveform=waveform, calibration=None, radio={"args": args})
    assert 10 < len(capture) < 96
    for frame in capture:
        channel = frame.received / frame.sent * np.exp(2j * np.pi * 37 * np.arange(1024) / 1024)
        assert np.std(channel) < 0.02 * abs(channel.mean())


def test_a_restart_that_is_late_is_tried_again(emulator, monkeypatch):
    restart = receiving.Receiver._restart

    def late_once(self):
        emulator.inject("" if self._restarted else "late")
        restart(self)

    monkeypatch.setattr(receiving.Receiver, "_restart", late_once)
    emulator.inject("overflow 70000")
    slow = replace(emulator.radio, args=emulator.radio.args.replace("100e6", "1e6"))
    with closing(open_to_listen(Config(Waveform(sample_rate_hz=1e6), radio=slow))) as radio:
        started, *events = radio.listen(2**21)
    assert [event.kind for event in events if isinstance(event, Fault)] == ["overflow"]
    assert events[-1].index + len(events[-1].pairs) == started.index + 2**21
    assert emulator.state["rx_commands"] == 3


def test_frames_after_an_underflow_are_dropped(emulator, on_usrp):
    emulator.inject(f"underflow {10 * FRAME + 20_000}")
    assert assert_sound(on_usrp(), "1 × underflow") == list(range(10))


@pytest.mark.parametrize("frame", [60, 95], ids=["reported", "too near the end to be reported"])
def test_frames_after_a_lost_tx_packet_are_dropped(emulator, on_usrp, tmp_path, frame):
    emulator.inject(f"seq_error {frame * FRAME + 10_000}")
    capture = on_usrp(observations=128, frames_per_burst=96)
    frames = assert_sound(capture, "1 × sequence_error")
    assert 10 < len(frames) - 32 <= frame, "the second burst is whole"


def test_a_lost_packet_is_not_mistaken_for_the_last_bursts(emulator, on_usrp, tmp_path):
    config, codebook = on_usrp.config, load_codebook("64qam-uniform")
    with closing(open_radio(config, transmit=True)) as radio:
        radio._tx.owes_report = True
        emulator.inject(f"seq_error {40 * FRAME}")
        capture = record(radio, replace(config, observations=96), codebook, tmp_path / "capture")
    assert 0 < len(assert_sound(capture, "1 × sequence_error")) <= 40


@pytest.mark.parametrize("fault", ["underflow", "seq_error", "seq_error 0"])
def test_a_burst_spoilt_from_its_start_is_an_error(emulator, on_usrp, fault):
    emulator.inject(fault)
    with pytest.raises(IsacError, match=r"no whole frame.*× (underflow|sequence_error)"):
        process_capture(on_usrp(observations=2))


def test_a_late_start_is_tried_again(emulator, on_usrp):
    emulator.inject("late")
    assert assert_sound(on_usrp(), "1 × late") == list(range(32))


def test_a_start_that_is_always_late_is_given_up(emulator, on_usrp):
    emulator.inject("always_late")
    with pytest.raises(IsacError, match=r"late 4 times.*lead of 0.8 s"):
        on_usrp()


def test_a_link_that_falls_silent_keeps_what_came(emulator, on_usrp, monkeypatch):
    monkeypatch.setattr(schedule, "PATIENCE_S", 1.5)
    emulator.inject(f"silent {5 * FRAME + 4000}")
    assert assert_sound(on_usrp(observations=8), "1 × timeout") == list(range(5))
    emulator.inject("silent 0")
    with pytest.raises(IsacError, match="sent no samples"):
        on_usrp(observations=1)


def test_a_lost_lock_is_an_error_before_a_burst_and_spoils_one_that_runs(
    emulator, on_usrp, monkeypatch
):
    monkeypatch.setattr(tuning, "LOCK_WAIT_S", 0.1)
    capture = on_usrp(progress=lambda *_: emulator.inject("unlocked"), observations=2)
    with pytest.raises(IsacError, match=r"no whole frame.*corrupt"):
        process_capture(capture)
    with pytest.raises(IsacError, match="did not lock its reference clock and TX LO and RX LO"):
        on_usrp(radio={"clock_source": "external"})


def test_a_slow_disk_loses_frames_and_never_holds_up_the_radio(on_usrp):
    waits = [2.0]
    capture = on_usrp(
        progress=lambda *_: time.sleep(waits.pop() if waits else 0),
        observations=96,
        radio={"buffer_mb": 4},
    )
    assert 25 < len(assert_sound(capture, "overflow")) < 96


def test_a_burst_too_long_for_one_command_is_streamed(on_usrp, monkeypatch):
    monkeypatch.setattr(receiving, "_LONGEST_COMMAND", FRAME)
    capture = on_usrp(observations=8, frames_per_burst=4)
    assert (len(capture), capture.metadata.faults) == (8, ())


def test_ctrl_c_keeps_whole_frames_and_leaves_the_radio_ready(on_usrp, tmp_path):
    def interrupt(stage, done, total):
        if done >= 4:
            raise KeyboardInterrupt

    config, codebook = on_usrp.config, load_codebook("64qam-uniform")
    with closing(open_radio(config, transmit=True)) as radio:
        with pytest.raises(KeyboardInterrupt):
            record(radio, config, codebook, tmp_path / "cut", progress=interrupt)
        after = record(radio, config, codebook, tmp_path / "after")
    assert len(assert_sound(open_capture(tmp_path / "cut"), "interrupted")) >= 4
    assert (len(after), after.warnings) == (32, ())
