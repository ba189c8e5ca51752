"""What reaches a terminal, a pipe or a log."""

import fcntl
import json
import os
import select
import struct
import subprocess
import sys
import termios
import warnings
from pathlib import Path

import usrp_isac
from usrp_isac.report.figures import figure_file

BPSK = {"points": [[1, 0], [-1, 0]], "probabilities": [0.5, 0.5]}


def test_a_pipe_gets_no_progress_bars(cli):
    assert cli("process", Path(__file__).parents[2] / "captures" / "example").stderr == ""


def test_running_out_of_memory_is_one_line(cli, monkeypatch):
    monkeypatch.setattr(usrp_isac, "import_recording", lambda *_, **__: bytearray(2**60))
    command = "import --tx a.cf32 --rx b.cf32 --config loopback -o c"
    assert "ran out of memory" in cli.refusal(*command.split())


def test_a_huge_codebook_is_refused_by_its_size(cli):
    Path("big.json").write_text(json.dumps(BPSK | {"points": [[1, 0]] * 10**6}))
    assert "over the limit of 4 MiB" in cli.refusal("codebook", "show", "big.json")


def test_a_codebooks_words_stay_text(cli):
    words = {"name": "星座\x1b[2J", "design": {"\x1b]0;": "\x07"}}
    Path("odd.json").write_text(json.dumps(BPSK | words))
    shown = cli("codebook", "show", "odd.json").stdout
    assert "星座\\x1b[2J" in shown
    assert all(line.isprintable() for line in shown.splitlines())


def test_a_script_that_the_font_lacks_gives_no_raw_warning(tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with figure_file(tmp_path / "a.png", size=(2, 2)) as figure:
            figure.suptitle("星座")
    assert [str(each.message) for each in caught if "Glyph" in str(each.message)] == []


def test_a_terminal_gets_progress_bars():
    capture = Path(__file__).parents[2] / "captures" / "example"
    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [sys.executable, "-m", "usrp_isac", "process", str(capture)]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    shown = b""
    while select.select([ours], [], [], 0.2)[0]:
        shown += os.read(ours, 2**16)
    os.close(ours)
    os.close(theirs)
    assert b"100%" in shown
