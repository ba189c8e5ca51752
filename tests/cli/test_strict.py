"""`--strict`, and how commands print and draw the two levels of warning."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

from tests.processes import ANY_PORT
from usrp_isac import plot, process_capture
from usrp_isac.cli import main
from usrp_isac.live.batch import Counts
from usrp_isac.live.update import decode_update, encode_update
from usrp_isac.notices import captures

CLIPPING = """
waveform: {fft_size: 128, subcarriers: 128, cyclic_prefix: 32, symbols: 32}
observations: 4
backoff_db: 6
scene: {snr_db: 0, targets: [{range_m: 21}]}
"""


def cut_short(capture):
    samples = capture.path / "rx.sigmf-data"
    os.truncate(samples, samples.stat().st_size // 2)
    return capture.path


def run_apart(*arguments):
    command = [sys.executable, "-m", "usrp_isac", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_every_command_takes_strict():
    commands = list(main.commands.values())
    for command in commands:
        if isinstance(command, click.Group):
            commands += command.commands.values()
        else:
            assert any("--strict" in option.opts for option in command.params), command.name


@pytest.mark.parametrize("command", ["process", "track", "link", "verify"])
def test_a_doubt_fails_only_under_strict_and_changes_no_output(cli, simulate, command):
    path = simulate(backoff_db=6).path
    plain = cli(command, path, "--json")
    strict = cli(command, path, "--json", "--strict")
    assert (plain.exit_code, strict.exit_code) == (0, 1)
    assert strict.stdout == plain.stdout
    assert "increase backoff_db [capture.tx_clipped]" in strict.stderr


@pytest.mark.parametrize(
    ("command", "code", "saved"),
    [
        ("capture", "capture.tx_clipped", "out/rx.sigmf-meta"),
        ("generate", "generate.clipped", "out.sigmf-meta"),
    ],
)
def test_what_is_in_doubt_is_still_saved(cli, command, code, saved):
    Path("loud.yaml").write_text(CLIPPING)
    outcome = cli(command, "loud.yaml", "-o", "out", "--strict", "--json")
    assert outcome.exit_code == 1
    assert code in json.loads(outcome.stdout)["warning_codes"]
    assert Path(saved).is_file()


def test_a_groups_doubt_fails_a_run(cli):
    Path("loud.yaml").write_text(CLIPPING)
    assert cli("run", "loud.yaml", "-o", "out", "--no-plots", "--strict").exit_code == 1
    assert Path("out/result.json").is_file()


def test_what_was_handled_passes_and_bad_input_still_exits_2(cli, simulate):
    outcome = cli("process", cut_short(simulate()), "--strict")
    assert outcome.exit_code == 0
    assert outcome.stderr.startswith("warning (handled): samples or symbols are missing")
    assert cli("process", "nowhere", "--strict").exit_code == 2


def test_doubts_are_printed_last_and_they_alone_are_drawn(cli, simulate, saved_figures):
    path = cut_short(simulate(backoff_db=6))
    lines = cli("process", path, "-o", "out").stderr.splitlines()
    assert lines[0].startswith("warning (handled): ")
    assert lines[-1].startswith("warning: ")
    caption = saved_figures["range-profile.png"].get_supxlabel()
    assert "clipped" in caption
    assert "cut short" not in caption
    assert not plot.range_profile(process_capture(cut_short(simulate()))).texts


@pytest.mark.parametrize(
    ("status", "code", "exit_code"),
    [("ok", None, 0), ("warning", None, 1), ("warning", "capture.interrupted", 0)],
)
def test_a_check_that_warns_is_a_doubt_unless_it_was_handled(
    cli, monkeypatch, status, code, exit_code
):
    check = {"name": "disk", "status": status, "detail": "slow", "remedy": "", "code": code}
    diagnosis = SimpleNamespace(ok=True, to_dict=lambda: {"checks": [check]})
    monkeypatch.setattr("usrp_isac.doctor.diagnosis.diagnose", lambda *_: diagnosis)
    assert cli("doctor", "--strict").exit_code == exit_code


def test_a_logged_warning_has_its_level_too(cli):
    Path("empty.yaml").write_text("")
    doubted = run_apart("generate", "empty.yaml", "-o", "out.ci16", "--strict")
    assert doubted.returncode == 1
    assert doubted.stderr.startswith("warning: empty.yaml: is empty")

    Path("book.json").write_text('{"points": [[3, 0], [-3, 0]], "probabilities": [0.5, 0.5]}')
    handled = run_apart("codebook", "show", "book.json", "--strict")
    assert handled.returncode == 0
    assert handled.stderr.startswith("warning (handled): book.json: points of mean power 9")


def test_a_batch_keeps_codes_through_its_workers_and_its_saved_results(cli, simulate):
    paths = cut_short(simulate()), simulate(backoff_db=6).path
    options = "-o", "out", "--no-plots", "--workers", 1, "--strict"
    assert cli("batch", *paths, *options).exit_code == 1
    rows = list(csv.DictReader(Path("out/summary.csv").read_text("utf-8").splitlines()))
    assert rows[0]["warning_codes"] == "capture.cut_short"
    assert rows[1]["warning_codes"].startswith("capture.tx_clipped")
    assert cli.json("batch", paths[0], *options)["reused"] == 1


def test_the_summary_of_live_has_the_codes_of_its_updates(cli, simulate):
    path = simulate(backoff_db=6).path
    outcome = run_apart("live", path, "--bind", ANY_PORT, "--rate", "1000", "--strict", "--json")
    assert outcome.returncode == 1
    assert json.loads(outcome.stdout)["warning_codes"].count("capture.tx_clipped") == 1


def test_an_update_that_is_cut_short_keeps_its_doubts_and_their_codes():
    handled = [captures.separate_bursts(bursts=count) for count in range(20)]
    doubt = captures.unprocessable(reason="long " * 100)
    frames = encode_update(0, Counts(), None, [*handled, doubt], None)
    warnings = decode_update(frames).header.warnings
    assert [notice.level for notice in warnings] == ["doubt", *["handled"] * 11]
    assert warnings[0] == doubt[:300]

    header = json.loads(frames[0])
    assert header.pop("warning_codes")[:2] == ["capture.unprocessable", "capture.separate_bursts"]
    released = decode_update([json.dumps(header).encode()]).header.warnings
    assert {notice.code for notice in released} == {"uncoded"}
