"""Calibrating an array, on a radio written from the physics whose phases are new at each tuning."""

import dataclasses
import json

import numpy as np
import pytest

from tests import physics
from usrp_isac import Array, Config, IsacError, Waveform, calibrate_radio, record_capture
from usrp_isac.acquisition import receiver
from usrp_isac.calibration import calibrate
from usrp_isac.capture.calibration import load_calibration
from usrp_isac.radio.protocol import Samples, Started

# The band lies off the carrier, so that a delay's phase differs at its middle.
WAVEFORM = Waveform(
    fft_size=256, subcarriers=180, first_subcarrier=-100, cyclic_prefix=96, symbols=20
)
POSITIONS_M = np.array([0.02, 0.07, -0.06, 0.11])
DELAYS, GAINS_DB = np.array([140.3, 143.9, 138.65, 140.0]), np.array([0, -3, 2, -8])
# Each path is a range, a level in dB and an azimuth.
LEAK = [(0.45, 15, 80), (1.7, 6, -40), (3.6, 0, 10)]
SITE = [*LEAK, (27.3, -10, -50), (58, 4, 5)]
REFLECTOR, SPLITTER, TARGET = (15.4, 0, 25), (1.0, 0, 0), (15.4, -5, -32)


class PhysicalArray:
    def __init__(self, paths, rng, settings, drift_rad, phases_rad):
        self.paths, self.rng, self.drift_rad = paths, rng, drift_rad
        self.settings = {"backend": "loopback", "channel_phases": "random", **settings}
        self.phases_rad = rng.uniform(-np.pi, np.pi, 4) if phases_rad is None else phases_rad

    def burst(self, blocks, length):
        sent, f = np.concatenate(list(blocks)), np.fft.fftfreq(length)
        hz, position_m = WAVEFORM.carrier_hz + f * WAVEFORM.sample_rate_hz, POSITIONS_M[:, None]
        scene = sum(
            10 ** (db / 20)
            * np.exp(-2j * np.pi * hz * (2 * m - position_m * np.sin(np.radians(deg))) / physics.C)
            for m, db, deg in self.paths
        )
        tilts = np.array([0.2, -0.3, 0, 0.1])[:, None]
        radio = np.exp(tilts * f - 2j * np.pi * f * DELAYS[:, None])
        radio *= (10 ** (GAINS_DB / 20) * np.exp(1j * self.phases_rad))[:, None]
        received = np.fft.ifft(np.fft.fft(sent) * scene * radio) / sent[sent != 0].std()
        # TX and RX wander apart in all channels alike, and one channel may drift by itself.
        received *= np.exp(0.3j * np.sin(np.arange(length) / 9000))
        received[1] *= np.exp(1j * self.drift_rad * np.arange(length) / length)
        received += physics.noise(received.shape, 0.03, self.rng)
        pairs = np.ascontiguousarray(2000 / received.std() * received.T).view(float)
        yield Started(0)
        yield Samples(0, pairs.round().astype(np.int16))

    def close(self):
        pass


class Bench:
    def __init__(self, monkeypatch, new_path):
        self.monkeypatch, self.new_path, self.file = monkeypatch, new_path, new_path(".json")
        self.config = Config(waveform=WAVEFORM, observations=4, array=Array(POSITIONS_M))
        self.rng, self.phases_rad = np.random.default_rng(0), None

    def tune(self, paths, drift_rad=0, **settings):
        radio = PhysicalArray(paths, self.rng, settings, drift_rad, self.phases_rad)
        for module in (calibrate, receiver):
            self.monkeypatch.setattr(module, "open_radio", lambda config, transmit: radio)

    def calibrate(self, paths, settings=(), **options):
        self.tune(paths, **dict(settings))
        return calibrate_radio(self.config, self.file, range_m=paths[0][0], **options)

    def capture(self, paths, array=None, **changes):
        self.tune(paths, **changes)
        array, file = array or self.config.array, str(self.file)
        config = dataclasses.replace(self.config, calibration=file, array=array)
        return record_capture(config, self.new_path())


@pytest.fixture
def bench(monkeypatch, new_path):
    return Bench(monkeypatch, new_path)


def assert_plane_wave(capture, range_m, _, azimuth_deg):
    """Check that an echo is equally strong in all channels, and has the phases of its direction."""
    block, k = capture.read(range(len(capture))), physics.subcarrier_indices(WAVEFORM)
    turns = np.hanning(len(k)) * np.exp(4j * np.pi * k * 100e6 / 256 * range_m / physics.C)
    echoes = (block.received / block.sent[:, None] @ turns).sum(axis=(0, 2))
    ahead_m = (POSITIONS_M - POSITIONS_M[0]) * np.sin(np.radians(azimuth_deg))
    assert capture.timing.phase_doubt == ""
    assert echoes / echoes[0] == pytest.approx(
        np.exp(2j * np.pi * ahead_m * 3e9 / physics.C), abs=0.04
    )


def test_each_channel_s_delay_and_gain_are_measured(bench):
    found = bench.calibrate([REFLECTOR, *SITE], azimuth_deg=25)
    assert [each.delay_samples for each in found.channels] == pytest.approx(DELAYS, abs=0.02)
    assert [each.level_db for each in found.channels] == pytest.approx(GAINS_DB, abs=0.25)
    assert found.warnings == ()
    assert json.loads(bench.file.read_text())["format"] == "usrp-isac.calibration/2"
    assert load_calibration(bench.file) == found


def test_the_leak_gives_the_phases_again_after_each_tuning(bench):
    bench.calibrate([REFLECTOR, *SITE], {"rx": {"gain_db": 10}}, azimuth_deg=25)
    for gain_db in (10, 20):
        assert_plane_wave(bench.capture([TARGET, *SITE], rx={"gain_db": gain_db}), *TARGET)


@pytest.mark.parametrize(
    ("paths", "changes", "reason"),
    [
        ([TARGET], {}, "too weak or has changed its shape"),
        ([TARGET, *SITE, (2.5, 8, -20)], {}, "has changed its shape"),
        ([TARGET, *SITE, (0.5, 5, -20)], {}, "dB between two channels"),
        ([TARGET, *SITE], {"drift_rad": 0.5}, "phases that vary by"),
        ([TARGET, *SITE], {"carrier_hz": 3.1e9}, "carrier_hz was 3e+09 and is 3.1e+09"),
        ([TARGET, *SITE], {"array": Array(2 * POSITIONS_M)}, "antennas in other positions"),
    ],
    ids=["no leak", "someone near", "another leak", "drift", "carrier", "positions"],
)
def test_stale_phases_are_withheld(bench, paths, changes, reason):
    bench.calibrate([REFLECTOR, *SITE], {"carrier_hz": 3e9}, azimuth_deg=25)
    assert reason in bench.capture(paths, **changes).timing.phase_doubt


def test_a_splitter_s_phases_hold_only_on_a_radio_that_keeps_them(bench, caplog):
    bench.phases_rad = np.array([1, -2, 3, 0.5])
    assert bench.calibrate([SPLITTER], {"rx": {"gain_db": 10}}).fixed_path is None
    assert "has no fixed path" in caplog.text
    assert "has no fixed path" in bench.capture([TARGET, *SITE]).timing.phase_doubt
    vouched = Array(POSITIONS_M, repeatable_phases=True)
    assert_plane_wave(bench.capture([TARGET, *SITE], vouched), *TARGET)
    assert bench.capture([TARGET, *SITE], vouched, rx={"gain_db": 20}).timing.phase_doubt


def test_a_coupler_that_stays_is_the_fixed_path(bench):
    bench.calibrate([SPLITTER], fixed_path=True)
    assert_plane_wave(bench.capture([TARGET, SPLITTER]), *TARGET)


def test_a_reflector_of_unstated_azimuth_is_doubted(bench):
    assert "--azimuth-deg" in bench.calibrate([REFLECTOR, *SITE]).warnings[-1]


def test_a_calibration_for_other_channels_is_refused(bench):
    bench.calibrate([SPLITTER])
    with pytest.raises(IsacError, match="is of 4 channels, but 2"):
        bench.capture([TARGET], Array((0, 0.05)))


def test_an_azimuth_needs_an_array(cli):
    options = "--range-m", 15, "--azimuth-deg", 10, "-o", "cal.json"
    assert "add array.positions_m" in cli.refusal("calibrate", "loopback", *options)
