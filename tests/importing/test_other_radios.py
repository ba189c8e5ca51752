"""Published recordings from a HackRF and an AD9361. The values come from a separate computation."""

import os
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from usrp_isac import open_capture

FOLDER = Path(os.environ.get("USRP_ISAC_RECORDINGS", ""))
pytestmark = pytest.mark.skipif(not FOLDER.name, reason="USRP_ISAC_RECORDINGS names no recordings")
LTE, WIFI = FOLDER / "lte", FOLDER / "wifi-loop"
CELL = "import", "--tx-grid", LTE / "tx-grid.npy", "--config", LTE / "waveform.yaml", "--repeat"
DWELL = "process", "c", "--coherent", "--window", "hann", "--filter", "wf"


def test_a_live_lte_cell_by_its_reference_signal(cli):
    Path("hackrf.bin").write_bytes((LTE / "rx.ci8").read_bytes())
    command = *CELL, "--rx", "hackrf.bin", "-o", "c"
    assert "give --datatype ci8" in cli.refusal(*command, "--remove-offset")
    assert "+14 kHz; add --remove-offset" in cli.refusal(*command, "--datatype", "ci8")
    summary = cli.json(*command, "--datatype", "ci8", "--remove-offset")
    assert summary["carrier_offset_hz"] == pytest.approx(14_275, abs=5)
    assert summary["clock_offset_ppm"] == pytest.approx(7.9, abs=0.1)
    # The path drifts by 12 samples during the recording.
    assert summary["start"] == pytest.approx(77_640, abs=12)
    result = cli.json(*DWELL)
    found = result["filters"]["wf"]["detections"]
    assert abs(found[0]["range_m"] - found[1]["range_m"]) == pytest.approx(36, abs=3)
    assert found[1]["snr_db"] == pytest.approx(found[0]["snr_db"], abs=3)
    assert all(abs(each["velocity_mps"]) < 0.2 and each["range_m"] < 400 for each in found)
    assert result["unambiguous_range_m"] == pytest.approx(1665, abs=5)
    assert result["unambiguous_velocity_mps"] == pytest.approx(165, abs=1)


def test_a_mover_added_to_that_cell(cli):
    rx = np.fromfile(LTE / "rx.ci8", "i1").astype("f4").view("c8") / 128
    cycles = -2 * 20 * 1815.3e6 / physics.C / 19.2e6 * np.arange(len(rx))
    np.save("rx.npy", rx + 10 ** (-26 / 20) * np.roll(rx, 40) * np.exp(2j * np.pi * cycles))
    cli.json(*CELL, "--rx", "rx.npy", "--remove-offset", "-o", "c")
    peak = cli.json(*DWELL, "--clutter", "static")["filters"]["wf"]["peak"]
    assert peak["range_m"] == pytest.approx(312, abs=2)
    assert peak["velocity_mps"] == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("flags", [["--repeat"], ["--period", 972, "--remove-offset"]])
@pytest.mark.parametrize(
    "rx", [WIFI / "RX2.mat", FOLDER / "matlab-string" / "workspace.mat"], ids=["plain", "strings"]
)
def test_a_wifi_packet_in_a_loop(cli, rx, flags):
    command = (
        "import",
        "--tx",
        WIFI / "TX_signal.mat",
        "--rx",
        rx,
        "--config",
        WIFI / "waveform.yaml",
    )
    assert "give --tx-start 6" in cli.refusal(*command, "-o", "c")
    cli.json(*command, "--tx-start", 6, *flags, "-o", "c")
    assert [burst.start for burst in open_capture("c").metadata.bursts] == [447, 1419]
    assert [len(each["detections"]) for each in cli.json("process", "c")["filters"].values()] == [
        1
    ] * 3
