"""Several receive channels, from a configuration through each command that acquires them."""

import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf

from tests import physics
from usrp_isac import (
    Array,
    IsacError,
    Waveform,
    load_codebook,
    load_config,
    open_capture,
    record_capture,
)
from usrp_isac.live.sources import radio_batches

WAVEFORM = Waveform(fft_size=128, subcarriers=100, cyclic_prefix=32, symbols=40)
POSITIONS_M = np.array([0, 0.05, 0.13])
CONFIG = """
waveform: {fft_size: 128, subcarriers: 100, cyclic_prefix: 32, symbols: 40}
observations: 4
array: {positions_m: [0, 0.05, 0.13]}
"""
SCENE = "scene: {snr_db: 20, targets: [{range_m: 15, azimuth_deg: 25}], %s}"
MISMATCH = "[{}, {gain_db: -6, phase_rad: 1}, {delay_s: 20e-9}]"


def steering(azimuth_deg):
    return np.exp(2j * np.pi * POSITIONS_M * np.sin(np.radians(azimuth_deg)) * 3e9 / physics.C)


def responses(capture):
    """Each channel's response over the first one's, shape (channels, subcarriers)."""
    block = capture.read(range(len(capture)))
    matched = (block.received * block.sent[:, None].conj()).sum(axis=(0, 2))
    return matched / matched[0]


@pytest.fixture
def configure(cli):
    def configure(scene="", more=""):
        Path("array.yaml").write_text(f"{CONFIG}{SCENE % scene}\n{more}")
        return "array.yaml"

    return configure


def test_a_simulated_echo_is_a_plane_wave_in_independent_noise(cli, configure):
    assert cli.json("capture", configure(), "-o", "a")["channels"] == 3
    capture = open_capture("a")
    assert (capture.timing.positions_m, capture.timing.phase_doubt) == ((0, 0.05, 0.13), "")
    assert responses(capture).mean(axis=1) == pytest.approx(steering(25), abs=0.01)
    block = capture.read(range(4))
    channels = block.received / block.sent[:, None]
    rest = (channels - channels.mean(axis=(0, 2), keepdims=True)) * block.sent[:, None]
    assert np.corrcoef(rest.swapaxes(0, 1).reshape(3, -1)) == pytest.approx(np.eye(3), abs=0.03)
    np.testing.assert_array_equal(
        capture.channel(2).read([1]).first_received[0], block.received[1, 2]
    )

    theirs = sigmf.fromfile("a/rx.sigmf-meta")
    theirs.validate()
    assert theirs.read_samples().shape == (4 * WAVEFORM.frame_samples, 3)
    assert theirs.get_global_field("usrp_isac:format") == "usrp-isac.capture/2"
    cli.json("verify", "a")


def test_simulated_channels_have_their_own_errors_and_lose_samples_together(cli, configure):
    impairments = f"{{channels: {MISMATCH}, drops: [{{start_s: 70e-6, duration_s: 1e-6}}]}}"
    cli.json("capture", configure(f"impairments: {impairments}"), "-o", "a")
    capture = open_capture("a")
    late = np.exp(-2j * np.pi * 2 * physics.subcarrier_indices(WAVEFORM) / 128)
    errors = responses(capture) / steering(25)[:, None] / [[1], [10**-0.3 * np.exp(1j)], [1]]
    assert [errors[1].mean(), (errors[2] / late).mean()] == pytest.approx([1, 1], abs=0.02)
    assert len(capture) == 3
    assert "not calibrated" in capture.timing.phase_doubt


def test_the_simulator_s_phases_are_new_at_each_tuning_and_taken_from_its_leak(cli, configure):
    scene = f"self_interference_db: 20, impairments: {{channels: {MISMATCH}, random_phases: true}}"
    config = configure(scene, "calibration: cal.json\nprocessing: {target_range_m: 15}")
    Path(config).write_text(Path(config).read_text().replace("snr_db: 20", "snr_db: 40"))
    found = cli.json("calibrate", config, "--range-m", 15, "--azimuth-deg", 25, "-o", "cal.json")
    cli.json("capture", config, "-o", "a")
    raw = open_capture("a")
    raw = type(raw)(raw.path, replace(raw.metadata, calibration=None))
    turn = responses(raw)[1].mean() * np.exp(-1j * found["channels"][1]["turn_rad"])
    assert abs(np.angle(turn)) > 0.2
    target = cli.json("process", "a")["filters"]["wf"]["target"]
    assert target["azimuth_deg"] == pytest.approx(25, abs=0.5)
    checks = {check["name"]: check for check in cli.json("doctor", config)["checks"]}
    assert checks["azimuth"]["status"] == "ok"


def test_one_channel_is_stored_without_a_trace_of_the_array(new_path):
    capture = record_capture(replace(load_config(), waveform=WAVEFORM, observations=1), new_path())
    text = (capture.path / "rx.sigmf-meta").read_text()
    assert json.loads(text)["global"]["usrp_isac:format"] == "usrp-isac.capture/1"
    assert not any(key in text for key in ('"channels"', "array", "azimuth", "phases"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array: {positions_m: [0, 1, 2, 3, 4, 5, 6, 7, 8]}", "lists 9 antennas; give 1 to 8"),
        ("array: {positions_m: [0, 0]}", "two antennas in one place"),
        ("radio: {rx: {channels: [0, 1]}}", "lists 2, but array.positions_m has none"),
        (f"{CONFIG}radio: {{rx: {{channels: [0, 1]}}}}", "lists 2, but array.positions_m has 3"),
        ("radio: {rx: {channels: [1, 1]}}", "radio.rx.channels has 1 twice"),
        ("radio: {tx: {channels: [0, 1]}}", "one channel sends"),
        ("scene: {targets: [{azimuth_deg: 120}]}", "azimuth_deg is 120"),
    ],
)
def test_a_bad_array_is_refused(cli, text, message):
    Path("bad.yaml").write_text(text)
    assert message in cli.refusal("capture", "bad.yaml", "-o", "a")


def test_a_capture_that_misstates_its_channels_is_refused(cli, configure):
    cli.json("capture", configure(), "-o", "a")
    meta = Path("a/rx.sigmf-meta")
    meta.write_text(meta.read_text().replace('num_channels": 3', 'num_channels": 2'))
    assert "core:num_channels differs" in cli.refusal("process", "a")


@pytest.mark.parametrize("layout", ["rows", "columns", "sigmf", "raw"])
def test_import_takes_all_channels(cli, configure, layout):
    rng = np.random.default_rng(0)
    grids = physics.random_grids(WAVEFORM, 2, rng)
    echo = np.outer(steering(-40), physics.echo(grids, WAVEFORM, range_m=15, tail=50))
    rx = (echo + physics.noise(echo.shape, 0.01, rng)).astype("<c8")
    np.save("tx.npy", physics.sent_samples(grids, WAVEFORM))
    name = {"sigmf": "rx.sigmf-data", "raw": "rx.cf32"}.get(layout, "rx.npy")
    if name == "rx.npy":
        np.save(name, rx if layout == "rows" else rx.T.copy())
    else:
        rx.T.tofile(name)
        header = {"core:datatype": "cf32_le", "core:num_channels": 3}
        Path("rx.sigmf-meta").write_text(json.dumps({"global": header}))
    command = "import", "--tx", "tx.npy", "--rx", name, "--config", configure(), "--start", 0
    assert "taken to be matched" in cli.json(*command, "-o", "a")["warnings"][-1]
    assert Path("a/rx.sigmf-data").read_bytes() == rx.T.tobytes()
    assert responses(open_capture("a")).mean(axis=1) == pytest.approx(steering(-40), abs=0.01)
    if layout != "raw":
        assert cli.json(*command, "-o", "b", "--channel", 2)["channels"] == 1
        assert Path("b/rx.sigmf-data").read_bytes() == rx[2].tobytes()
        Path("array.yaml").write_text(CONFIG.replace(", 0.13", ""))
        assert "holds 3 channels, but array.positions_m has 2" in cli.refusal(*command, "-o", "c")


def test_link_decode_and_listen_tell_the_channels_apart(cli, configure):
    config = configure("impairments: {channels: [{}, {gain_db: -6}, {gain_db: -60}]}")
    Path("note").write_bytes(b"through any antenna")
    cli.json("capture", config, "-o", "a", "--payload", "note", "--link-snr-db", 8)
    snrs_db = [cli.json("link", "a", "--channel", number)["snr_db"] for number in (0, 1)]
    assert snrs_db == pytest.approx([20, 14], abs=0.3)
    assert "use a value from 0 to 2" in cli.refusal("link", "a", "--channel", 3)
    cli.json("decode", "a", "-o", "copy")
    assert Path("copy").read_bytes() == b"through any antenna"
    assert "holds no frame" in cli.refusal("decode", "a", "-o", "none", "--channel", 2)

    heard = cli.json("listen", config, "-o", "band", "--duration", 0.001, "--no-plots")
    levels = physics.db(np.mean(abs(sigmf.fromfile("band.sigmf-meta").read_samples()) ** 2, axis=0))
    assert heard["channel_levels_dbfs"] == pytest.approx(levels, abs=0.01)


def test_live_records_every_channel_and_takes_their_phases_in_each_burst(new_path):
    config, folder = load_config(Path(__file__).parent / "fixtures/2/array/config.yaml"), new_path()
    codebook = load_codebook("64qam-uniform")
    with closing(radio_batches(config, codebook, average=2, transmit=False, record=folder)) as live:
        blocks = [next(live).frames.read([0, 1]) for _ in range(2)]
    assert [block.timing.phase_doubt for block in blocks] == ["", ""]
    recorded = open_capture(folder).read(range(4)).received
    shown = np.concatenate([block.received for block in blocks])
    np.testing.assert_allclose(shown, recorded, rtol=0.01)


def test_a_server_lends_its_array_or_its_first_channel(configure, processes, new_path):
    config = load_config(configure(f"impairments: {{channels: {MISMATCH}}}"))
    server = processes.serve(config)
    remote = replace(
        config, radio=replace(config.radio, backend="remote", endpoint=server.endpoint)
    )
    here, there = (record_capture(each, new_path()) for each in (config, remote))
    assert here.metadata.checksums == there.metadata.checksums
    assert there.timing.phase_doubt == here.timing.phase_doubt != ""

    plain = replace(remote, array=None, scene=load_config().scene)
    assert record_capture(plain, new_path()).read([0]).channels == 1
    with pytest.raises(IsacError, match="give both the same antennas"):
        record_capture(replace(plain, array=Array((0, 0.05))), new_path())
