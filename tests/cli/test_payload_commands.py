import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from tests import physics
from usrp_isac import load_config, open_capture
from usrp_isac.radio.simulator.radio import LoopbackRadio

CARRY = "--payload", "in.bin", "--link-snr-db", 16
DATA = np.random.default_rng(0).bytes(5000)


@pytest.fixture(autouse=True)
def _files(cli):
    Path("in.bin").write_bytes(DATA)
    Path("c.yaml").write_text(
        "waveform: {fft_size: 128, subcarriers: 128, cyclic_prefix: 32, symbols: 32}\n"
        "observations: 8\nframes_per_burst: 3\nscene: {snr_db: 18, targets: [{range_m: 15}]}"
    )


@pytest.mark.parametrize(
    "name", ["t.cf32", "t.ci16", "t.sigmf", "t.sigmf-meta", "t.sigmf-data", "t"]
)
def test_generate_writes_what_decode_reads(cli, name):
    made = cli.json("generate", "c.yaml", *CARRY, "-o", name)
    assert made["frames"] == np.ceil(40_000 / made["payload_bits_per_frame"])
    found = cli.json("decode", name, "--config", "c.yaml", "--codebook", "64qam", "-o", "out")
    assert (found["failed_blocks"], Path("out").read_bytes()) == (0, DATA)
    assert "already exists" in cli.refusal("generate", "c.yaml", "-o", name)
    if "." not in name or "sigmf" in name:
        recording = sigmf.sigmffile.fromfile(name if name == "t.sigmf" else "t.sigmf-meta")
        recording.validate()
        assert len(recording.read_samples()) == made["frames"] * 5120


def test_generate_without_a_payload_writes_the_frames_that_capture_sends(cli):
    assert cli.json("generate", "c.yaml", "-o", "t.cf32")["frames"] == 8
    cli.json("capture", "c.yaml", "-o", "one")
    grids = np.concatenate([frame.sent for frame in open_capture("one")])
    expected = physics.sent_samples(grids, load_config("c.yaml").waveform) * 10 ** (-14 / 20)
    np.testing.assert_allclose(np.fromfile("t.cf32", "<c8"), expected, atol=1e-5)


def test_a_capture_carries_a_file_that_decodes_without_its_record_of_the_symbols(cli):
    made = cli.json("capture", "c.yaml", *CARRY, "--codebook", "64qam-wf-t25", "-o", "one")
    assert made["frames"] == made["observations"] == 8 > made["payload_frames"]
    Path("one/tx-indices.bin").unlink()
    found = cli.json("decode", "one", "-o", "out")
    assert Path("out").read_bytes() == DATA
    assert found["delivered_bits"] == 8 * made["payload_bits_per_frame"]


def test_send_emits_the_frames_that_generate_writes(cli, monkeypatch):
    emitted = []
    monkeypatch.setattr(LoopbackRadio, "send", lambda _, blocks, length: emitted.extend(blocks))
    sent, made = (
        cli.json("send", "c.yaml", *CARRY),
        cli.json("generate", "c.yaml", *CARRY, "-o", "t.cf32"),
    )
    assert (sent["frames"], sent["payload_frames"]) == (len(emitted), made["frames"])
    np.testing.assert_array_equal(
        np.hstack(emitted[: made["frames"]]), np.fromfile("t.cf32", "<c8")
    )


def test_run_gives_the_gain_and_the_bits_in_one_table(cli):
    table = cli("run", "c.yaml", *CARRY, "-o", "day", "--no-plots").stdout
    assert "gain (dB" in table
    assert "delivered (bit/element)" in table
    groups = cli.json("run", "c.yaml", *CARRY, "-o", "again", "--no-plots")["groups"]
    for group in groups.values():
        assert group["payload_whole"]
        assert group["delivered_bits"] == 8 * group["payload_bits_per_frame"]
    assert groups["uniform"]["delivered_bits"] > groups["pcs"]["delivered_bits"]


@pytest.mark.parametrize("snr_db", [5, -20])
def test_run_keeps_its_sensing_when_the_payload_is_lost(cli, snr_db):
    Path("c.yaml").write_text(Path("c.yaml").read_text().replace("18", str(snr_db)))
    outcome = cli("run", "c.yaml", *CARRY, "-o", "day", "--no-plots", "--json")
    group = json.loads(outcome.stdout)["groups"]["pcs"]
    assert (group["observations"], group["delivered_bits"], group["payload_whole"]) == (8, 0, False)
    assert "100.0% of the payload's blocks were lost" in outcome.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("generate --payload in.bin -o new", "add --link-snr-db"),
        ("capture --link-snr-db 9 -o new", "add --payload"),
        ("generate --payload none --link-snr-db 9 -o new", "none: no such file"),
        ("generate --payload . --link-snr-db 9 -o new", "not a plain file"),
        ("generate --payload in.bin --link-snr-db nan -o new", "SNR in dB is nan"),
        ("generate --payload in.bin --link-snr-db -8 -o new", "cannot carry a payload at -8 dB"),
        ("generate tiny.yaml --payload in.bin --link-snr-db 9 -o new", "too small"),
        ("capture c.yaml --payload in.bin --link-snr-db 4 -o new", "only 8 would be sent"),
        ("run c.yaml --payload in.bin --link-snr-db 4 -o new", "only 8 would be sent"),
        ("send c.yaml --payload in.bin --link-snr-db 9 --duration 1e-4", "only 1 would be sent"),
        ("decode in.bin -o new", "--codebook"),
        ("decode c.yaml --codebook 64qam -o in.bin", "in.bin: already exists"),
        ("decode none.cf32 --codebook 64qam -o new", "no such file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, line, message):
    Path("tiny.yaml").write_text("waveform: {symbols: 2}")
    assert message in cli.refusal(*line.split())
    assert not list(Path().glob("new*"))
    assert Path("in.bin").read_bytes() == DATA
