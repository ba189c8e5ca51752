"""`send`: on the simulator's side what it hands to a radio, and on the emulator's what goes out."""

import signal
from dataclasses import replace

import numpy as np
import pytest

from tests.processes import until
from usrp_isac import load_codebook
from usrp_isac.acquisition.send import send_frames
from usrp_isac.notices import doubts
from usrp_isac.radio.simulator.radio import LoopbackRadio


def test_the_frames_are_a_captures_and_repeat_for_the_duration(small, simulate, monkeypatch):
    sent = []
    monkeypatch.setattr(LoopbackRadio, "send", lambda _, blocks, length: sent.extend(blocks))
    result = send_frames(small, load_codebook("64qam-uniform"), duration_s=1e-3)
    # A frame lasts 32 × 160 samples of 10 ns.
    assert (result.frames, result.distinct_frames, len(sent)) == (19, 8, 19)
    frames = list(simulate())
    for number, samples in enumerate(sent):
        grid = np.fft.fftshift(np.fft.fft(samples.reshape(32, 160)[:, 32:], norm="ortho"), axes=1)
        assert grid == pytest.approx(frames[number % 8].sent * 10 ** (-14 / 20), abs=1e-5)


def test_without_transmit_the_whole_duration_is_stated(cli, tmp_path):
    (tmp_path / "field.yaml").write_text("radio: {backend: usrp, args: addr=127.0.0.1}")
    refusal = cli.refusal("send", "field.yaml", "--duration", 2.56)
    assert "for 2560 ms in each transmission." in refusal


@pytest.mark.parametrize("duration", [0, "nan", -1, 1e9])
def test_an_impossible_duration_is_refused(cli, duration):
    assert "--duration is" in cli.refusal("send", "--duration", duration)


def test_the_simulator_says_that_nothing_was_emitted(cli):
    assert cli.json("send")["warning_codes"] == ["send.simulated"]


def test_clipped_samples_are_a_doubt(small):
    sent = send_frames(replace(small, backoff_db=0), load_codebook("64qam-uniform"))
    assert [warning.code for warning in doubts(sent.warnings)] == ["send.clipped"]


@pytest.mark.uhd
@pytest.mark.parametrize(("buffer_mb", "mode"), [(512, "replay"), (4, "host")])
def test_a_usrp_sends_for_that_long_and_never_receives(emulator, cli, processes, buffer_mb, mode):
    radio = {"backend": "usrp", "args": emulator.radio.args, "buffer_mb": buffer_mb}
    config = processes.file({"radio": radio, "observations": 3})
    summary = cli.json("send", config, "--duration", 0.064, "--transmit")
    assert (summary["frames"], summary["radio"]["streaming"], summary["warnings"]) == (50, mode, [])
    (burst,) = until(lambda: emulator.state["bursts"])
    # From memory, 2.6 ms of silence follow, which closing the radio may cut short.
    assert 0 <= burst - 6_400_000 <= (2**18 if mode == "replay" else 0)
    assert emulator.state["rx_commands"] == 0


@pytest.mark.uhd
def test_a_gap_is_reported_and_sigterm_ends_the_burst(emulator, cli, processes):
    radio = {"backend": "usrp", "args": emulator.radio.args, "streaming": "host", "buffer_mb": 8}
    config = processes.file({"radio": radio, "observations": 2})
    emulator.inject("underflow")
    summary = cli.json("send", config, "--transmit")
    assert summary["warning_codes"] == ["send.stream_faults"]
    assert "faults (underflow)" in summary["warnings"][0]
    emulator.inject("underflow 1000000")
    sender = processes.start("send", config, "--duration", 100, "--transmit")
    until(lambda: emulator.state["underflows"] and not emulator.state["bursts"])
    sender.process.send_signal(signal.SIGTERM)
    assert sender.process.wait(30) == 130
    assert len(emulator.state["bursts"]) == 1
