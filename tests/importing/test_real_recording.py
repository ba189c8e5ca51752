"""One 802.11a packet recorded by a USRP N210, from OpenOFDM's test inputs.

The expected values come from a separate computation. The map has 636 cells, hence 2 dB on levels.
"""

import os
from pathlib import Path

import pytest

FOLDER = os.environ.get("USRP_ISAC_WIFI_CAPTURE")
pytestmark = pytest.mark.skipif(not FOLDER, reason="USRP_ISAC_WIFI_CAPTURE names no recording")


def import_and_process(cli, *options):
    tx, rx, config = (Path(FOLDER, name) for name in ("tx.cf32", "rx.ci16", "waveform.yaml"))
    summary = cli.json("import", "--tx", tx, "--rx", rx, "--config", config, *options, "-o", "wifi")
    return summary, cli.json("process", "wifi")


def test_levels_and_peak(cli):
    summary, result = import_and_process(cli, "--remove-offset", "--start", 503)
    assert summary["carrier_offset_hz"] == pytest.approx(-35.4e3, abs=700)
    assert result["snr_in_db"] == pytest.approx(29, abs=2)
    for name, expected in {"mf": 30.7, "rf": 54.7, "wf": 54.6}.items():
        assert result["filters"][name]["dynamic_range_db"] == pytest.approx(expected, abs=2)
        assert result["filters"][name]["peak"]["range_m"] == pytest.approx(32.2, abs=1.5)
    assert result["warnings"] == []


def test_correlation_finds_the_packet(cli):
    assert import_and_process(cli, "--remove-offset")[0]["start"] == 507


def test_an_offset_left_in_reads_as_velocity(cli):
    rf = import_and_process(cli, "--start", 503)[1]["filters"]["rf"]
    assert rf["peak"]["velocity_mps"] == pytest.approx(1054, abs=21)
    assert rf["dynamic_range_db"] == pytest.approx(34, abs=2)
