import json
import subprocess
import sys
from pathlib import Path

import pytest

SMALL = """
waveform: {fft_size: 128, subcarriers: 128, cyclic_prefix: 32, symbols: 32}
observations: 4
scene: {snr_db: 10, targets: [{range_m: 21}]}
"""


@pytest.fixture(autouse=True)
def config_file(cli):
    Path("small.yaml").write_text(SMALL)


def test_run_prints_a_table_and_where_its_figures_are(cli):
    outcome = cli("run", "small.yaml", "-o", "out")
    assert outcome.stdout.count("21.0") + outcome.stdout.count("20.9") >= 6
    figures = [Path(line.strip()) for line in outcome.stdout.splitlines() if line.endswith(".png")]
    assert len(figures) == 5
    assert all(path.is_file() for path in figures)
    assert "%|" not in outcome.stderr


def test_run_saves_what_it_prints_and_its_captures_replay(cli):
    document = cli.json("run", "small.yaml", "-o", "out", "--transmit", "--no-plots")
    assert document == json.loads(Path("out/result.json").read_text())
    assert document["pcs_gain_db"].keys() == {"mf", "rf", "wf"}
    for group in ("uniform", "pcs"):
        assert cli.json("process", f"out/captures/{group}") == document["groups"][group]
    assert "already exists" in cli.refusal("run", "small.yaml", "-o", "out")


def test_capture_then_process(cli):
    summary = cli.json("capture", "small.yaml", "--codebook", "64qam-sensing", "-o", "día 1/a")
    assert (summary["observations"], summary["tx_clipped_samples"]) == (4, 0)
    options = "--filter WF --filter mf --snr-db 7 --window hann --max-range 60 --no-plots"
    document = cli.json("process", "día 1/a", "-o", "out", *options.split())
    assert document == json.loads(Path("out/result.json").read_text())
    assert (document["format"], document["snr_in_db"]) == ("usrp-isac.result/1", 7)
    assert list(document["filters"]) == ["wf", "mf"]
    assert document["filters"]["wf"]["peak"]["range_m"] == pytest.approx(21, abs=0.05)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run nowhere.yaml -o out", "nowhere.yaml: no such file"),
        ("capture small.yaml --codebook 65qam -o out", "65qam: no such file, and no codebook"),
        ("capture small.yaml -o small.yaml/out", "small.yaml: is a file"),
        ("process nowhere", "nowhere: no such capture"),
        ("process small.yaml", "is not a capture"),
        ("import --tx a.cf32 --rx b.cf32 --config small.yaml -o out", "b.cf32: no such file"),
        ("import --tx small.yaml --rx small.yaml --config small.yaml -o out", "give --datatype"),
    ],
)
def test_bad_arguments_exit_2_with_the_cause(cli, command, message):
    assert message in cli.refusal(*command.split())
    assert not Path("out").exists()


def test_a_bad_configuration_exits_2_with_the_key(cli):
    Path("field.yaml").write_text("waveform: {cyclic_prefix: 2048}")
    assert cli.refusal("run", "field.yaml", "-o", "out") == (
        "Error: field.yaml: waveform.cyclic_prefix is 2048, longer than fft_size 1024; "
        "use at most 1024\n"
    )


def test_an_unwritable_output_exits_2(cli):
    cli.json("capture", "small.yaml", "-o", "a")
    assert "small.yaml" in cli.refusal("process", "a", "-o", "small.yaml")


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "usrp_isac", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage: usrp-isac" in outcome.stdout
    assert "numpy" not in outcome.stderr


def test_capture_says_which_frames_its_quick_look_saw(cli, monkeypatch):
    Path("far.yaml").write_text(SMALL + "processing: {target_range_m: 100}")

    def doubt(name):
        summary = cli.json("capture", "far.yaml", "-o", name)
        return summary["warnings"][summary["warning_codes"].index("target.not_at_range")]

    assert doubt("whole").startswith("nothing is detected")
    monkeypatch.setattr("usrp_isac.experiments.quick_look._ELEMENTS", 3 * 32 * 128)
    assert doubt("head").startswith("in the first 3 frames: nothing is detected")


@pytest.mark.parametrize("seen_frames", [64, 4])
def test_capture_does_not_doubt_a_mover_that_only_the_whole_dwell_shows(
    cli, monkeypatch, seen_frames
):
    """One frame gives the mover 0 dB, and the dwell of 64 frames 18 dB."""
    Path("dwell.yaml").write_text(
        "waveform: {fft_size: 128, subcarriers: 128, cyclic_prefix: 32, symbols: 32}\n"
        "observations: 64\nprocessing: {coherent: true, clutter: static}\n"
        "scene: {snr_db: 0, clutter: [{range_m: 30}], "
        "targets: [{range_m: 15, velocity_mps: 61, gain_db: -36}]}"
    )
    monkeypatch.setattr("usrp_isac.experiments.quick_look._ELEMENTS", seen_frames * 32 * 128)
    assert cli.json("capture", "dwell.yaml", "-o", "dwell", "--strict")["warnings"] == []
    (mover,) = cli.json("process", "dwell", "--strict")["filters"]["wf"]["detections"]
    assert mover["range_m"] == pytest.approx(15, abs=0.5)
