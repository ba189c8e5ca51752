"""The commands of the field guide, through the real libuhd."""

import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from usrp_isac import load_config, open_capture, process_capture, record_capture

pytestmark = pytest.mark.uhd


def test_calibrated_then_ten_samples_further_reads_14_99_m(emulator, cli, configure):
    config = configure("calibration: cal.json")
    emulator.set_channel(delay=300)
    found = cli.json("calibrate", config, "--range-m", 0, "-o", "cal.json", "--transmit")
    assert found["delay_samples"] == pytest.approx(300, abs=0.001)

    emulator.set_channel(delay=310, noise=0.5 * 10 ** ((-14 - 4) / 20))
    run = cli.json("run", config, "-o", "day", "--transmit", "--no-plots")
    for group, codebook in (("uniform", "64qam-uniform"), ("pcs", "64qam-sensing")):
        result = run["groups"][group]
        assert (result["observations"], result["warnings"]) == (64, [])
        for name, measured in result["filters"].items():
            assert measured["peak"]["range_m"] == pytest.approx(14.99, abs=0.005)
            theory = physics.dynamic_range_db(codebook, name, 4, 102_400)
            assert measured["dynamic_range_db"] == pytest.approx(theory, abs=0.1)
    uniform, shaped = (
        np.mean(np.fromfile(f"day/captures/{group}/rx.sigmf-data", "<i2").astype(float) ** 2)
        for group in ("uniform", "pcs")
    )
    assert physics.db(shaped / uniform) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(
    ("gain", "warning", "refusal"),
    [(0, "no echo", "no echo correlates"), (8, "received samples were clipped", "were clipped")],
)
def test_a_bad_echo_is_reported_on_the_spot(emulator, cli, configure, gain, warning, refusal):
    emulator.set_channel(gain=gain)
    config = configure("observations: 2")
    for document in cli.json("capture", config, "-o", "a", "--transmit"), cli.json("process", "a"):
        assert "there is no calibration" in document["warnings"][0]
        assert warning in document["warnings"][1]
    assert refusal in cli.refusal("calibrate", config, "--range-m", 0, "-o", "c", "--transmit")
    assert not Path("c").exists()


def test_the_n310_preset_gives_ranges_at_its_own_rate(emulator, tmp_path):
    emulator.set_channel(product="n310", ddc=True)
    preset = load_config("n310")
    radio = replace(preset.radio, args=preset.radio.args.replace("192.168.20.2", "127.0.0.1"))
    capture = record_capture(replace(preset, radio=radio, observations=2), tmp_path, transmit=True)
    peak = process_capture(capture, filters="rf").filters["rf"].peak
    assert peak.range_m == pytest.approx(37 * physics.C / 250e6, abs=0.005)
    assert (emulator.state["tx_hz"], emulator.state["reinitialised"]) == (3e9, 0)


def test_a_real_ctrl_c_ends_the_command_cleanly(configure):
    command = ["capture", configure("observations: 200"), "-o", "cut", "--transmit"]
    data = Path("cut/rx.sigmf-data")
    with subprocess.Popen(
        [sys.executable, "-m", "usrp_isac", *command], stderr=subprocess.PIPE, text=True
    ) as process:
        while process.poll() is None and not (data.exists() and data.stat().st_size > 2e6):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert 3 <= len(open_capture("cut")) < 200
