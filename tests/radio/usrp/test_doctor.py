"""`doctor` and `selftest`, through the real libuhd."""

import json
import re
from pathlib import Path

import pytest

from tests import physics
from usrp_isac.doctor import selftest
from usrp_isac.radio.usrp import schedule

pytestmark = pytest.mark.uhd


def checked(cli, *command):
    outcome = cli(*command, "--json")
    checks = json.loads(outcome.stdout)["checks"]
    assert outcome.exit_code == any(check["status"] == "failed" for check in checks)
    return {check["name"]: check for check in checks}


def test_doctor_reads_the_device_and_only_receives(emulator, cli, configure, monkeypatch):
    import uhd

    monkeypatch.setattr(uhd.usrp.MultiUSRP, "get_tx_stream", pytest.fail)
    checks = checked(cli, "doctor", configure("observations: 8"))
    assert re.match(r"UHD 4\.\d+\.\d", checks["uhd"]["detail"])
    assert "EMU0001" in checks["device"]["detail"]
    assert "gain 0 dB of 0 to 89.75" in checks["tx"]["detail"]
    assert checks["stream"]["detail"] == "1,024,000 of 1,024,000 samples arrived at 100 MS/s"
    assert (checks["mtu"]["status"], checks["calibration"]["status"]) == ("ok", "warning")
    outcome = cli("doctor", configure("waveform: {carrier_hz: 9 GHz}"))
    assert outcome.exit_code == 1
    assert "remedy: use 0.047 to 6 GHz" in outcome.stdout


@pytest.mark.parametrize(
    ("fault", "status"), [("silent 0", "failed"), ("silent 900000", "failed"), ("drop", "warning")]
)
def test_doctor_finds_a_link_that_loses_packets(
    emulator, cli, configure, monkeypatch, fault, status
):
    monkeypatch.setattr(schedule, "PATIENCE_S", 1.5)
    emulator.inject(fault)
    stream = checked(cli, "doctor", configure("observations: 8"))["stream"]
    assert (stream["status"], "MTU" in stream["remedy"]) == (status, True)


@pytest.mark.parametrize(
    ("device", "remedy"), [({"mpm": "6.0"}, "(MPM) does not"), ({"radio_compat": 9}, "FPGA image")]
)
def test_software_on_the_radio_that_does_not_match_has_its_remedy(
    emulator, cli, configure, device, remedy
):
    emulator.set_channel(**device)
    assert remedy in checked(cli, "doctor", configure())["device"]["remedy"]


def test_missing_images_have_their_remedy(emulator, cli):
    Path("b210.yaml").write_text("radio: {backend: usrp, args: 'type=b200,fw=not-installed.hex'}")
    assert "uhd_images_downloader" in checked(cli, "doctor", "b210.yaml")["device"]["remedy"]


def test_the_self_test_passes_on_a_good_cable(emulator, cli, configure):
    emulator.set_channel(delay=300, noise=0.5 * 10 ** ((-14 - 20) / 20))
    config = configure("observations: 8\ncalibration: none.json\nprocessing: {cancel_leak_m: 5}")
    assert "in each of four captures" in cli.refusal("selftest", config)
    report = cli.json("selftest", config, "--transmit")
    assert json.loads(Path("selftest.json").read_text()) == report
    assert not any("leak" in check["detail"] for check in report["checks"])
    assert Path("selftest.json").stat().st_size < 16_000
    assert [each["delay_samples"] for each in report["calibrations"]] == pytest.approx(
        [300] * 2, abs=0.01
    )
    (line,) = [
        c["detail"] for c in report["checks"] if c["name"] == "uniform" and "RF" in c["detail"]
    ]
    theory = physics.dynamic_range_db("64qam-uniform", "rf", 20, 102_400)
    assert float(line.split()[2]) == pytest.approx(theory, abs=0.2)
    assert "already exists" in cli.refusal("selftest", config, "--transmit")


def test_the_self_test_finds_a_delay_that_changes_on_reopening(
    emulator, cli, configure, monkeypatch
):
    calibrate = selftest.calibrate_radio

    def then_move(*arguments, **options):
        found = calibrate(*arguments, **options)
        emulator.set_channel(delay=38)
        return found

    monkeypatch.setattr(selftest, "calibrate_radio", then_move)
    assert cli("selftest", configure("observations: 2"), "--transmit").exit_code == 1
    checks = json.loads(Path("selftest.json").read_text())["checks"]
    failed = [check["detail"] for check in checks if check["status"] == "failed"]
    assert failed[:2] == ["the delay moved by +1.000 samples", "the cable lies at +1.499 m"]


def test_a_self_test_without_a_cable_still_writes_its_report(emulator, cli, configure):
    emulator.set_channel(gain=0)
    step = checked(cli, "selftest", configure("observations: 2"), "--transmit")["measurement"]
    assert (step["status"], step["detail"]) == ("failed", "no echo correlates with what was sent")
    assert json.loads(Path("selftest.json").read_text())["versions"]["uhd"]
