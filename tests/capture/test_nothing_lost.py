"""A capture outlives a killed process, a full disk and a move, and shows any corruption."""

import json
import os
import random
import resource
import signal
import subprocess
import sys
import time
import zlib

import numpy as np
import pytest
import sigmf

from usrp_isac import IsacError, open_capture, process_capture
from usrp_isac.capture.checksums import verify_capture
from usrp_isac.capture.metadata import Burst, Fault, Metadata, read_metadata
from usrp_isac.capture.writer import CaptureWriter
from usrp_isac.support import files

FRAME_BYTES = 4 * 32 * 160
ENDLESS = """
waveform: {fft_size: 128, subcarriers: 128, cyclic_prefix: 32, symbols: 32}
observations: 20000
scene: {snr_db: 10, targets: [{range_m: 15}]}
"""


@pytest.fixture
def start_capture(tmp_path):
    (tmp_path / "endless.yaml").write_text(ENDLESS)
    processes = []

    def start(folder, **options):
        command = [sys.executable, "-m", "usrp_isac", "capture", "endless.yaml", "-o", folder]
        options |= {"cwd": tmp_path, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        processes.append(subprocess.Popen(command, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def await_bytes(process, folder, size):
    data, deadline = folder / "rx.sigmf-data", time.monotonic() + 120
    while not (data.exists() and data.stat().st_size >= size):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.001)


def assert_every_whole_frame(folder):
    result = process_capture(folder, filters="rf")
    assert result.observations == (folder / "rx.sigmf-data").stat().st_size // FRAME_BYTES
    assert result.filters["rf"].peak.range_m == pytest.approx(15, abs=0.05)
    (warning,) = result.warnings
    assert "interrupted" in warning


def test_a_capture_killed_at_any_moment_keeps_its_whole_frames(start_capture, new_path):
    moments = random.Random(0)
    for _ in range(20):
        process = start_capture(folder := new_path())
        await_bytes(process, folder, moments.uniform(1, 30) * FRAME_BYTES)
        process.kill()
        process.communicate()
        assert_every_whole_frame(folder)
    with pytest.raises(IsacError, match="has no checksums"):
        verify_capture(open_capture(folder))


def test_a_capture_of_many_bursts_keeps_its_whole_frames_too(start_capture, new_path, tmp_path):
    (tmp_path / "endless.yaml").write_text(f"{ENDLESS}frames_per_burst: 1\nbackoff_db: 6\n")
    process = start_capture(folder := new_path())
    await_bytes(process, folder, 300 * FRAME_BYTES)
    process.kill()
    process.communicate()
    capture = open_capture(folder)
    assert len(capture) == (folder / "rx.sigmf-data").stat().st_size // FRAME_BYTES
    assert capture.metadata.tx_clipped_samples > len(capture)


def test_the_metadata_is_right_after_every_entry_and_seldom_rewritten(small, tmp_path, monkeypatch):
    written, write_text = [], files.write_text
    monkeypatch.setattr(files, "write_text", lambda *a: (written.append(len(a[1])), write_text(*a)))
    with CaptureWriter(tmp_path, Metadata(small.waveform, "ci16_le", "grid")) as writer:
        for number in range(3000):
            writer.add_symbols(np.zeros(1), clipped=7)
            writer.add_burst(Burst(100 * number, 1, number))
            writer.add_samples(100 * number, np.ones((10, 2), "<i2"))
            writer.add_fault(Fault("dropped", 100 * number + 10))
            if number < 100 or number == 2999:
                assert read_metadata(tmp_path) == writer.metadata
        sigmf.sigmffile.fromfile(str(tmp_path / "rx.sigmf-meta")).validate()
    # Rewriting it for each entry would write 4,500 times the final size.
    assert sum(written) < 10 * written[-1]
    assert read_metadata(tmp_path).tx_clipped_samples == 21_000


def test_ctrl_c_keeps_the_whole_frames(start_capture, new_path):
    process = start_capture(folder := new_path())
    await_bytes(process, folder, 5 * FRAME_BYTES)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert_every_whole_frame(folder)


def test_a_disk_that_takes_no_more_keeps_the_whole_frames(start_capture, new_path):
    limit = (int(7.5 * FRAME_BYTES) + 1,) * 2
    process = start_capture(
        folder := new_path(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert "rx.sigmf-data: File too large; the whole frames" in process.communicate()[1]
    assert process.returncode == 2
    assert_every_whole_frame(folder)
    verify_capture(open_capture(folder))


def test_a_capture_may_be_moved_and_read_only_and_is_never_changed(simulate, cli, tmp_path):
    original = simulate().path
    expected = cli.json("process", original)
    moved = original.rename(tmp_path / "día de campo 1")
    for path in (*moved.iterdir(), moved):
        path.chmod(path.stat().st_mode & ~0o222)
    before = {path: path.stat().st_mtime_ns for path in (moved, *moved.iterdir())}
    assert cli.json("process", moved, "-o", "out", "--no-plots") == expected
    assert {path: path.stat().st_mtime_ns for path in (moved, *moved.iterdir())} == before


def test_checksums_are_the_files_crc_32(simulate, cli):
    folder = simulate().path
    stored = json.loads((folder / "rx.sigmf-meta").read_text())["global"]["usrp_isac:checksums"]
    names = cli.json("verify", folder)["files"]
    assert sorted(names) == ["codebook.json", "rx.sigmf-data", "tx-indices.bin"]
    assert [entry["crc32"] for entry in stored] == [
        zlib.crc32((folder / name).read_bytes()) for name in names
    ]


@pytest.mark.parametrize("name", ["rx.sigmf-data", "tx-indices.bin"])
def test_one_changed_bit_or_a_cut_is_found(simulate, cli, name):
    path = simulate().path / name
    data = bytearray(path.read_bytes())
    path.write_bytes(data[:-1])
    assert f"{len(data) - 1} bytes, not {len(data)}" in cli.refusal("verify", path.parent)
    data[1000] ^= 1
    path.write_bytes(data)
    assert f"{name}: differs from what was recorded" in cli.refusal("verify", path.parent)


def test_a_checksum_cannot_name_a_file_outside_the_capture(simulate, cli):
    meta = simulate().path / "rx.sigmf-meta"
    meta.write_text(meta.read_text().replace('"tx-indices.bin"', '"../other.bin"'))
    assert "not a name within the capture" in cli.refusal("verify", meta)
