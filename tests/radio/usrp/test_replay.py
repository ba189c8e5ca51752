"""Bursts from the radio's memory, and bursts that are sent again, through the real libuhd."""

import signal
import time
from pathlib import Path

import pytest

from tests.processes import until
from tests.radio.usrp.checks import FRAME, assert_sound
from usrp_isac import IsacError, open_capture

pytestmark = pytest.mark.uhd


@pytest.mark.parametrize(
    ("device", "radio", "mode"),
    [
        ({}, {}, "replay"),
        ({"ddc": True}, {"args": "type=e3xx,addr=127.0.0.1,master_clock_rate=200e6"}, "replay"),
        # A channel's share of 8 MiB holds one of these bursts, and never two.
        ({"replay_bits": 24}, {}, "replay"),
        ({"replay_bits": 23}, {}, "host"),
        ({"replay_bits": 0}, {}, "host"),
        ({}, {"buffer_mb": 4}, "host"),
    ],
)
def test_auto_plays_from_memory_where_a_burst_fits(emulator, on_usrp, device, radio, mode):
    emulator.set_channel(**device)
    capture = on_usrp(observations=80, frames_per_burst=33, radio={"streaming": "auto"} | radio)
    assert capture.metadata.radio["streaming"] == mode
    assert (emulator.state["uploaded"] > 80 * FRAME) == (mode == "replay")
    if "buffer_mb" not in radio:
        assert_sound(capture)


@pytest.mark.parametrize(("bits", "cause"), [(0, "no Replay block"), (23, "fit the radio's mem")])
def test_replay_that_is_asked_for_and_impossible_is_refused(emulator, on_usrp, bits, cause):
    emulator.set_channel(replay_bits=bits)
    with pytest.raises(IsacError, match=f"radio.streaming is replay, but .*{cause}"):
        on_usrp(radio={"streaming": "replay"})
    assert emulator.state["bursts"] == []


@pytest.mark.parametrize("streaming", ["replay", "host"])
def test_a_client_that_is_stopped_for_50_ms(emulator, configure, processes, streaming):
    config = configure("waveform: {symbols: 25}\nobservations: 256", f"streaming: {streaming}")
    client = processes.start("capture", config, "-o", "stalled", "--transmit")
    data = Path("stalled/rx.sigmf-data")
    until(lambda: data.exists() and data.stat().st_size > 0)
    client.process.send_signal(signal.SIGSTOP)
    playing = not emulator.state["bursts"]
    emulator.inject("impatient")
    time.sleep(0.05)
    # On a busy machine the emulator itself may need longer to get past its buffers.
    until(
        lambda: (
            emulator.state["overflows"] and (streaming == "replay" or emulator.state["underflows"])
        )
    )
    emulator.inject("")
    client.process.send_signal(signal.SIGCONT)
    observations, state = client.result()["observations"], emulator.state
    faults = {fault.kind for fault in open_capture("stalled").metadata.faults}
    assert playing
    if streaming == "replay":
        assert (state["underflows"], len(state["bursts"]), faults) == (0, 1, {"overflow"})
    else:
        assert (observations, len(state["bursts"])) == (256, 2)
        assert "underflow" in faults


@pytest.mark.parametrize(
    ("streaming", "fault", "kind"),
    [
        ("host", f"underflow {10 * FRAME}", "underflow"),
        ("host", f"seq_error {31 * FRAME}", "sequence_error"),
        ("replay", "seq_error 0", "sequence_error"),
        ("replay", f"seq_error {32 * FRAME - 2000}", "sequence_error"),
    ],
)
def test_a_spoilt_burst_is_sent_again(emulator, on_usrp, streaming, fault, kind):
    emulator.inject(fault)
    capture = on_usrp(radio={"streaming": streaming, "retries": 3})
    assert assert_sound(capture, f"1 × {kind}") == list(range(32))
    assert len(emulator.state["bursts"]) == 2


def test_retries_are_bounded_and_keep_the_good_frames(emulator, on_usrp):
    emulator.inject(f"always_underflow {10 * FRAME + 20_000}")
    assert assert_sound(on_usrp(radio={"retries": 2}), "3 × underflow") == list(range(10))
    assert emulator.state["bursts"] == [32 * FRAME + 27] * 3


@pytest.mark.parametrize(("channel", "fault"), [({"link_rate_hz": 6e6}, ""), ({}, "late")])
def test_a_burst_that_is_uploaded_late_is_tried_again(emulator, on_usrp, channel, fault):
    emulator.set_channel(**channel)
    emulator.inject(fault)
    assert assert_sound(on_usrp(radio={"streaming": "replay"}), "× late") == list(range(32))


def test_playing_stops_when_the_burst_is_given_up(emulator, on_usrp):
    def interrupt(stage, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        on_usrp(interrupt, observations=400, radio={"streaming": "replay"})
    assert sum(emulator.state["bursts"]) < 300 * FRAME


def test_a_calibration_holds_for_both_ways_of_sending(cli, configure):
    keys = "calibration: cal.json\nobservations: 2\nprocessing: {target_range_m: 0}"
    cli.json("calibrate", configure(keys), "--range-m", 0, "-o", "cal.json", "--transmit")
    summary = cli.json("capture", configure(keys, "streaming: host"), "-o", "a", "--transmit")
    assert summary["warnings"] == []
    assert cli.json("process", "a")["filters"]["rf"]["peak"]["range_m"] == pytest.approx(
        0, abs=0.01
    )
