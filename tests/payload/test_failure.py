"""What cannot be decoded is never passed off as the file."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from tests.payload.links import MEDIUM
from usrp_isac import Config, IsacError, generate_samples
from usrp_isac.comm import header

FRAME = MEDIUM.frame_samples


@pytest.fixture
def command(cli):
    """Decodes samples on the command line."""

    def command(samples, *arguments, codebook="64qam-wf-t25"):
        Path("w.yaml").write_text(
            "waveform: {fft_size: 256, subcarriers: 240, null_subcarriers: [0], "
            "cyclic_prefix: 64, symbols: 50}"
        )
        samples.astype("<c8").tofile("rx.cf32")
        options = "--config", "w.yaml", "--codebook", codebook, "-o", "out", *arguments
        return cli("decode", "rx.cf32", *options)

    return command


def test_7_db_under_the_stated_snr_fails_clearly(payload, on_air, command):
    outcome = command(on_air(payload(9000), snr_db=9), "--json", "--capture", "seen")
    found = json.loads(outcome.stdout)
    assert (outcome.exit_code, found["whole"], found["file"]) == (1, False, None)
    assert found["failed_blocks"] == found["blocks"] > 0
    assert re.search(r"Bytes 0-8999 are missing.*SNR was (8\.[6-9]|9\.[0-3]) dB", outcome.stderr)
    assert not [*Path().glob("out*"), *Path().glob("seen")]


def test_a_wrong_codebook_is_refused_and_the_right_one_named(payload, on_air, command):
    outcome = command(on_air(payload(9000)), codebook="64qam-wf-t10")
    assert outcome.exit_code == 2
    assert "sent with 64qam-wf-t25, not 64qam-wf-t10" in outcome.stderr
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("kind", ["noise", "zeros", "random symbols", "a scrap"])
def test_a_recording_without_our_frames_is_refused(command, kind):
    rng = np.random.default_rng(0)
    samples = {
        "noise": lambda: physics.noise(300_000, 1, rng),
        "zeros": lambda: np.zeros(30_000),
        "random symbols": lambda: physics.sent_samples(
            physics.random_grids(MEDIUM, 2, rng), MEDIUM
        ),
        "a scrap": lambda: physics.noise(5, 1, rng),
    }[kind]()
    outcome = command(samples)
    assert outcome.exit_code == 2
    assert "--payload" in outcome.stderr
    assert not list(Path().glob("out*"))


def test_a_damaged_file_is_kept_aside_with_its_gaps_named(payload, on_air, command):
    sent = payload(25_000)
    samples = np.delete(on_air(sent), slice(FRAME + 4000, FRAME + 9000))
    outcome = command(samples, "--json", "--capture", "seen")
    found = json.loads(outcome.stdout)
    size = found["payload_bits_per_frame"] // 8
    assert (outcome.exit_code, found["missing_bytes"]) == (1, [[size, 2 * size]])
    assert f"Bytes {size}-{2 * size - 1} are missing" in outcome.stderr
    expected = bytearray(sent.file.read_bytes())
    expected[size : 2 * size] = bytes(size)
    assert Path("out.partial").read_bytes() == expected
    assert not Path("out").exists()
    assert command(samples[: FRAME + 2000]).stdout.startswith("out.2.partial")
    assert Path("out.partial").read_bytes() == expected


def test_a_loop_makes_up_for_a_late_start_and_another_file_is_not_mixed_in(payload, on_air, decode):
    sent = payload(15_000)
    loop, other = on_air(sent), on_air(payload(bytes(15_000)))
    delivery = decode(np.concatenate([loop[FRAME // 2 :], other, loop[: 2 * FRAME]]))
    assert delivery.file.read_bytes() == sent.file.read_bytes()
    assert delivery.warnings == ("passed over frames of other transmissions: 3",)


def test_a_file_that_changed_while_it_was_sent_is_not_whole(payload, decode, new_path):
    sent = payload(15_000)
    made = generate_samples(
        Config(waveform=MEDIUM),
        new_path(".cf32"),
        codebook="64qam-wf-t25",
        payload=sent,
        progress=lambda *_: sent.file.write_bytes(bytes(15_000)),
    )
    delivery = decode(np.fromfile(made.file, "<c8"))
    assert (delivery.whole, delivery.failed_blocks, delivery.file.suffix) == (False, 0, ".partial")


def test_a_newer_frame_asks_for_an_update(payload, on_air, decode, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(header, "VERSION", 2)
        samples = on_air(payload(100))
    with pytest.raises(IsacError, match=r"version 2.*update"):
        decode(samples)
