"""The field log."""

import json
from pathlib import Path

import pytest
import sigmf
from click.testing import CliRunner

from tests import recordings
from usrp_isac import Config, IsacError, load_config, open_capture
from usrp_isac.cli import main

QUICK = (
    "observations: 1\nwaveform: {fft_size: 64, subcarriers: 64, cyclic_prefix: 16, symbols: 16}\n"
)


@pytest.mark.parametrize(
    ("typed", "notes"),
    [
        ("notes:", ()),
        ("notes: Dach Süd, 3 °C", ("Dach Süd, 3 °C",)),
        ("Notes: off", ("off",)),
        ("notes: |\n  two\n  lines\n", ("two\nlines",)),
        ("notes: [064, 2026-03-01, '']", ("064", "2026-03-01")),
        ("notes: {Rain: no, height: 1.50, on: null}", ("Rain: no", "height: 1.50", "on: null")),
        ("notes: {horns: {tx: A, rx: B}, to do: }", ("horns: tx: A", "horns: rx: B", "to do:")),
    ],
)
def test_notes_are_read_as_they_were_typed(tmp_path, typed, notes):
    (tmp_path / "field.yaml").write_text(typed, encoding="utf-8")
    assert load_config(tmp_path / "field.yaml").notes == notes


def test_other_sigmf_tools_see_the_notes(simulate):
    capture = simulate(notes={"site": "屋上", "height_m": 1.5})
    assert open_capture(capture.path).notes == ("site: 屋上", "height_m: 1.5")
    recording = sigmf.fromfile(capture.path / "rx.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:description") == "site: 屋上\nheight_m: 1.5"
    assert recording.get_global_field("usrp_isac:format") == "usrp-isac.capture/1"


def test_a_released_capture_has_none():
    assert open_capture(Path(__file__).parents[1] / "fixtures" / "1" / "capture").notes == ()


def test_each_command_adds_its_notes_to_the_configurations(cli):
    Path("field.yaml").write_text(QUICK + "notes: {site: roof}")
    Path("tx.cf32").write_bytes(recordings.encode(recordings.TX))
    Path("rx.cf32").write_bytes(recordings.encode(recordings.RX))
    flags, expected = ("--note", "dry", "--note", "=1+1"), ["site: roof", "dry", "=1+1"]
    assert cli.json("capture", "field.yaml", "-o", "a", *flags)["notes"] == expected
    files = ("--tx", "tx.cf32", "--rx", "rx.cf32", "--config", "field.yaml")
    assert cli.json("import", *files, "-o", "b", *flags)["notes"] == expected
    cli.json("run", "field.yaml", "-o", "c", "--no-plots", *flags)
    for folder in ("a", "b", "c/captures/uniform", "c/captures/pcs"):
        assert list(open_capture(folder).notes) == expected


def test_a_note_cannot_steer_the_terminal_or_pass_for_a_warning(cli):
    Path("field.yaml").write_text(QUICK)
    note = "\x1b]0;title\x07 é\nwarning: none"
    shown = cli("capture", "field.yaml", "-o", "a", "--note", note).stdout.splitlines()
    assert shown[1:] == [r"note: \x1b]0;title\x07 é", "note: warning: none"]
    stored = json.loads(Path("a/rx.sigmf-meta").read_text(encoding="utf-8"))
    assert stored["global"]["usrp_isac:notes"] == [note]


@pytest.mark.parametrize(
    ("note", "message"),
    [("a\0b", "not valid text"), ("caf\udce9", "not valid text"), ("x" * 100_001, "keep to")],
    ids=["nul", "undecodable", "long"],
)
def test_a_note_that_could_not_be_read_back_is_refused_first(note, message):
    with pytest.raises(IsacError, match=message):
        Config(notes=note)


def test_a_terminal_that_lacks_a_notes_letters_gets_them_spelt_out(cli):
    Path("field.yaml").write_text(QUICK)
    arguments = ["capture", "field.yaml", "-o", "a", "--note", "屋上"]
    outcome = CliRunner(charset="latin-1").invoke(main, arguments, catch_exceptions=False)
    assert outcome.stdout.splitlines()[1] == r"note: \u5c4b\u4e0a"
