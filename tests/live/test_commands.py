"""`live` and `view`, as separate processes on loopback."""

import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab

from tests.processes import ANY_PORT, until
from usrp_isac import IsacError, open_capture, process_capture
from usrp_isac.live.pubsub import subscribing
from usrp_isac.wire.keys import make_keys

ROOT = Path(__file__).parents[2]


@pytest.fixture
def live(processes, small):
    def live(*arguments, config=small, bind=ANY_PORT, **options):
        return processes.start(
            "live", processes.file(config), "--bind", bind, *arguments, **options
        )

    return live


@pytest.fixture
def display():
    if not shutil.which("Xvfb") or not importlib.util.find_spec("_tkinter"):
        pytest.skip("Xvfb or Tk is missing; run `sudo apt install xvfb python3-tk`")
    command = ["Xvfb", "-displayfd", "1", "-noreset", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


def next_header(subscriber):
    until(lambda: subscriber.poll(0.02))
    return subscriber.update.header


def test_a_stalled_viewer_holds_up_neither_the_recording_nor_another(live, processes, tmp_path):
    running = live("--record", tmp_path / "capture", "--rate", 200, "--filter", "wf")
    stalled = processes.start("view", running.endpoint, "--snapshots", tmp_path / "pictures")
    until(lambda: any(tmp_path.glob("pictures/view-*.png")))
    stalled.process.send_signal(signal.SIGSTOP)
    with subscribing(running.endpoint, None) as other:
        # Of 18 kB each, these are several times what the buffers hold.
        later = next_header(other).sequence + 60
        until(lambda: next_header(other).sequence > later)
    stalled.process.send_signal(signal.SIGCONT)
    assert stalled.stop()["snapshots"] >= 1

    summary = running.stop()
    assert summary["observations"] == summary["processed"] + summary["skipped"]
    capture = open_capture(tmp_path / "capture")
    assert (len(capture), capture.metadata.complete) == (summary["observations"], True)
    assert process_capture(capture).filters["wf"].peak.range_m == pytest.approx(15, abs=0.05)


def test_a_killed_live_leaves_a_usable_recording(live, tmp_path):
    running = live("--record", tmp_path / "capture", "--rate", 200)
    with subscribing(running.endpoint, None) as subscriber:
        until(lambda: next_header(subscriber).counts.observations > 20)
    running.process.kill()
    running.process.wait()
    result = process_capture(tmp_path / "capture")
    assert result.snr_in_db == pytest.approx(10, abs=0.5)
    assert any("interrupted" in warning for warning in result.warnings)


def test_a_viewer_finds_a_restarted_publisher_of_a_remote_radio(live, processes, small):
    first = live()
    with subscribing(first.endpoint, None) as subscriber:
        assert next_header(subscriber).result.snr_in_db == pytest.approx(10, abs=0.5)
        first.process.kill()
        server = processes.serve(replace(small, scene=replace(small.scene, snr_db=20)))
        until(lambda: not subscriber.poll(0.02) and subscriber.stale)
        second = live(config=replace(small, radio=server.radio), bind=first.endpoint)
        assert next_header(subscriber).result.snr_in_db == pytest.approx(20, abs=0.5)
    server.process.kill()
    assert second.process.wait(10) == 2
    assert "the server stopped answering" in second.log


def test_only_a_listed_key_sees_the_updates(live, tmp_path):
    folders = make_keys(tmp_path, ["a", "b"])
    (folders["server"] / "clients/b.key").unlink()
    running = live("--keys", folders["server"])
    for keys in (None, folders["b"]):
        with (
            subscribing(running.endpoint, keys) as subscriber,
            pytest.raises(IsacError, match="refused the connection"),
        ):
            next_header(subscriber)
    with subscribing(running.endpoint, folders["a"]) as subscriber:
        assert next_header(subscriber).level.rms_dbfs == pytest.approx(-20, abs=0.3)


def test_the_manuals_subscriber_works(live):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/live.md").read_text("utf-8"), re.S)[1]
    assert len(code.strip().splitlines()) <= 10
    code = code.replace("tcp://127.0.0.1:5601", live().endpoint)
    with subprocess.Popen([sys.executable, "-uc", code], stdout=subprocess.PIPE) as script:
        line = script.stdout.readline()
        script.kill()
    assert float(line.split()[-1]) == pytest.approx(15, abs=0.02)


def test_a_replay_accounts_for_every_frame(cli, simulate):
    summary = cli.json("live", simulate().path, "--bind", ANY_PORT, "--average", 4, "--coherent")
    assert (summary["observations"], summary["processed"] + summary["skipped"]) == (8, 8)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["field.yaml"], "only with --transmit"),
        (["--record", "."], "never overwrites"),
        (["--window", "square"], "hann"),
        (["--rate", "nan"], "--rate"),
        (["--max-velocity", 0], "--max-velocity"),
        (["--average", 10**6], "buffer_mb"),
        (["--coherent"], "add --average"),
        (["--loop"], "not a capture"),
        ([ROOT / "captures/example", "--record", "new"], "only replayed"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(cli, tmp_path, arguments, cause):
    (tmp_path / "field.yaml").write_text("radio: {backend: usrp, args: addr=127.0.0.1}")
    refusal = cli.refusal("live", "--bind", ANY_PORT, *arguments)
    assert cause in refusal
    assert "Publishing" not in refusal


def test_without_a_display_the_remedy_is_snapshots(live):
    running = live("--view", env=os.environ | {"MPLBACKEND": "agg"})
    assert running.process.wait(60) == 2
    assert "--snapshots" in running.log


def test_looking_for_a_display_starts_no_tk_for_another_thread_to_collect(display):
    code = "import _tkinter; del _tkinter.create; from usrp_isac.live import viewer\n"
    code += "viewer.require_display()"
    environment = os.environ | {"DISPLAY": display, "MPLBACKEND": "tkagg"}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0


def test_one_command_opens_a_window_that_keeps_moving(live, display):
    def screen():
        return np.asarray(ImageGrab.grab(xdisplay=display))

    def has_profiles():
        # The Wiener filter's green, which is more than the legend's short line holds.
        return (screen() == [0x00, 0x9E, 0x73]).all(axis=2).sum() > 200

    running = live("--view", env=os.environ | {"DISPLAY": display, "MPLBACKEND": "tkagg"})
    try:
        until(has_profiles)
        before = screen()[100:300]
        until(lambda: (screen()[100:300] != before).any() and has_profiles())
    finally:
        running.stop()
    until(lambda: not screen().any())
