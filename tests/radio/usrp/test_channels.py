"""Two receive channels, through the real libuhd."""

import math
from dataclasses import replace

import numpy as np
import pytest

from usrp_isac import Array, Port, open_capture

pytestmark = pytest.mark.uhd

HALF_WAVELENGTH_M = 299_792_458 / 3e9 / 2
ARRAY = f"array: {{positions_m: [0, {HALF_WAVELENGTH_M}]}}\nwaveform: {{symbols: 16}}"
LEAK = {"delay": 37, "gain": 0.4, "azimuth_deg": 70, "noise": 0.02}
MISMATCH = {"skew": 3, "imbalance": 0.7, "random_phases": True}


@pytest.mark.parametrize(("fault", "channel"), [("drop", 0), ("drop", 1), ("overflow", 1)])
def test_a_fault_on_one_channel_leaves_both_in_step(emulator, on_usrp, fault, channel):
    emulator.set_channel(azimuth_deg=30, fault_channel=channel, ddc=True)
    emulator.inject(f"{fault} 70000")
    # At this low rate, the restart after an overflow leaves frames to check.
    waveform = replace(on_usrp.config.waveform, sample_rate_hz=2e6)
    capture = on_usrp(array=Array((0, 0.05)), waveform=waveform, observations=24, calibration=None)
    kinds = {each.kind for each in capture.metadata.faults}
    assert kinds == {"drop": {"dropped"}, "overflow": {"overflow"}}[fault]
    assert capture.places["number"][-1] == 23
    assert len(capture) < 24
    block = capture.read(range(len(capture)))
    channels = block.received / block.sent[:, None] * np.exp(2j * np.pi * 37 * waveform.band / 1024)
    for first, second in channels:
        assert np.std(first) < 0.02 * abs(first.mean())
        assert np.std(second) < 0.02 * abs(second.mean())
        assert second.mean() / first.mean() == pytest.approx(1j, abs=0.002)


def test_the_channels_are_stored_in_the_order_given(emulator, on_usrp):
    emulator.set_channel(imbalance=0.5)
    capture = on_usrp(array=Array((0, 0.05)), observations=1, radio={"rx": Port(channels=(1, 0))})
    first, second = capture.read([0]).received[0]
    assert np.vdot(first, second) / np.vdot(first, first) == pytest.approx(2, abs=0.01)
    # An E320 needs both transmitters running, of which the second must stay silent.
    assert "second_tx_emitted" not in emulator.state


def test_an_n310_plays_from_its_memory_beside_two_channels(emulator, on_usrp):
    emulator.set_channel(product="n310", ddc=True, azimuth_deg=-30)
    radio = {"args": "type=n3xx,addr=127.0.0.1,master_clock_rate=125e6", "streaming": "auto"}
    waveform = replace(on_usrp.config.waveform, sample_rate_hz=125e6)
    capture = on_usrp(array=Array((0, 0.05)), observations=2, radio=radio, waveform=waveform)
    assert (len(capture), capture.metadata.radio["streaming"]) == (2, "replay")
    first, second = capture.read([1]).received[0]
    assert np.vdot(first, second) / np.vdot(first, first) == pytest.approx(-1j, abs=0.01)


def test_the_azimuth_outlasts_new_phases(emulator, cli, configure):
    config = configure(f"{ARRAY}\nobservations: 4\ncalibration: cal.json", "lead_s: 0.1")
    emulator.set_channel(**LEAK, **MISMATCH, echoes=[[47, 0.1, 20]])
    options = "--range-m", 15, "--azimuth-deg", 20, "-o", "cal.json", "--transmit"
    first, second = cli.json("calibrate", config, *options)["channels"]
    assert second["delay_samples"] - first["delay_samples"] == pytest.approx(3, abs=0.03)
    assert second["level_db"] == pytest.approx(20 * math.log10(0.7), abs=0.15)
    calibrated = np.diff(emulator.state["phases_rad"])

    emulator.set_channel(**LEAK, **MISMATCH, echoes=[[57, 0.1, -35]])
    cli.json("capture", config, "-o", "moved", "--transmit")
    assert abs(np.angle(np.exp(1j * (np.diff(emulator.state["phases_rad"]) - calibrated)))) > 0.2
    result = cli.json("process", "moved", "--target-range", 30)
    assert result["filters"]["wf"]["target"]["azimuth_deg"] == pytest.approx(-35, abs=1)
    assert open_capture("moved").timing.phase_doubt == ""


def test_doctor_names_both_channels_and_the_missing_calibration(cli, configure):
    checks = {c["name"]: c for c in cli.json("doctor", configure(ARRAY))["checks"]}
    assert checks["rx"]["detail"].startswith("channels 0, 1 on")
    assert checks["stream"]["status"] == "ok"
    assert "not calibrated" in checks["azimuth"]["detail"]
    three = configure("array: {positions_m: [0, 0.05, 0.1]}")
    assert "channels has 2, which" in cli.refusal("capture", three, "-o", "a", "--transmit")
