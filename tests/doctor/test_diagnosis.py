import dataclasses
import sys

import pytest

from usrp_isac import load_config
from usrp_isac.doctor import host
from usrp_isac.doctor.findings import Setup


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Stands in for /proc and /sys."""
    monkeypatch.setattr(host, "SYSTEM", tmp_path)

    def system(name, value):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")

    return system


def test_the_simulator_passes_without_uhd_and_leaves_no_file(cli, tmp_path):
    document = cli.json("doctor")
    statuses = {check["name"]: check["status"] for check in document["checks"]}
    assert (document["ok"], statuses["device"], statuses["disk"]) == (True, "ok", "ok")
    assert not any(tmp_path.iterdir())


def test_a_usrp_without_uhd_fails_with_the_remedy(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", None)
    (tmp_path / "field.yaml").write_text("radio: {backend: usrp, args: addr=127.0.0.1}")
    outcome = cli("doctor", "field.yaml")
    assert outcome.exit_code == 1
    assert "remedy: install them (sudo apt install python3-uhd)" in outcome.stdout


@pytest.mark.parametrize(
    ("size", "mtu", "speed", "status"),
    [(212_992, 1500, 1000, "warning"), (2**25, 9000, 10_000, "ok")],
)
def test_the_network_is_held_to_the_rate(system, monkeypatch, tmp_path, size, mtu, speed, status):
    system("proc/sys/net/core/rmem_max", size)
    system("proc/sys/net/core/wmem_max", size)
    system("sys/class/net/sfp0/speed", speed)
    monkeypatch.setattr(host, "_link_to", lambda _: {"ifname": "sfp0", "mtu": mtu})
    findings = list(host.check_network(Setup(load_config("x310"), tmp_path)))
    assert [finding.status for finding in findings] == [status] * 4
    assert all((finding.remedy is None) == (status == "ok") for finding in findings)


@pytest.mark.parametrize(("per_burst", "status"), [(None, "warning"), (64, "ok")])
def test_a_slow_host_matters_once_a_burst_outlasts_the_buffer(
    system, monkeypatch, tmp_path, per_burst, status
):
    monkeypatch.setattr(host, "_write_speed", lambda _: 100e6)
    config = load_config("x310")
    config = dataclasses.replace(
        config,
        waveform=dataclasses.replace(config.waveform, sample_rate_hz=5e9),
        radio=dataclasses.replace(config.radio, buffer_mb=40),
        observations=128,
        frames_per_burst=per_burst,
    )
    setup = Setup(config, tmp_path / "not" / "made")
    findings = [*host.check_processor(setup), *host.check_disk(setup)]
    assert [(f.name, f.status) for f in findings] == [("frames", status), ("disk", status)]


@pytest.mark.parametrize(
    ("loaded", "built", "suits", "status"),
    [
        (object(), True, True, "ok"),
        (None, False, True, "warning"),
        (None, True, True, "skipped"),
        (None, False, False, "skipped"),
    ],
)
def test_a_missing_kernel_is_reported_where_a_compiler_would_help(
    cli, monkeypatch, tmp_path, loaded, built, suits, status
):
    monkeypatch.setattr(host.library, "load", lambda: loaded)
    monkeypatch.setattr(host.build, "suits_platform", lambda: suits)
    monkeypatch.setattr(host.build, "FOLDER", tmp_path)
    if built:
        (tmp_path / host.build.library_name()).touch()
    document = cli.json("doctor")
    (check,) = [check for check in document["checks"] if check["name"] == "kernel"]
    assert (document["ok"], check["status"]) == (True, status)


def test_a_physical_scene_gets_its_link_budget(cli, tmp_path):
    (tmp_path / "site.yaml").write_text(
        "scene: {hardware: {tx_antenna_gain_db: 15 dBi}, targets: [{range_m: 100, rcs_m2: 1}]}"
    )
    checks = cli.json("doctor", "site.yaml")["checks"]
    (line,) = [check["detail"] for check in checks if check["detail"].startswith("SNR_in")]
    # 20 dBm + 30 dB + λ² (−20.01 dB) − (4π)³ (32.98 dB) − R⁴ (80 dB), over −85.98 dBm of noise.
    assert float(line.split()[1]) == pytest.approx(2.99, abs=0.02)


def test_a_remote_radio_is_opened_and_needs_no_uhd_here(cli, processes):
    server = processes.serve({})
    config = processes.file({"radio": {"backend": "remote", "endpoint": server.radio.endpoint}})
    statuses = {check["name"]: check["status"] for check in cli.json("doctor", config)["checks"]}
    assert statuses["device"] == "ok"
    assert "uhd" not in statuses
