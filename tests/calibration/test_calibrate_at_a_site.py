"""Calibration under a strong leak, on a radio written from the physics and on the simulator."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import firwin

from tests import physics
from usrp_isac import (
    Capture,
    Config,
    IsacError,
    Waveform,
    calibrate_radio,
    open_capture,
    process_capture,
)
from usrp_isac.calibration import calibrate
from usrp_isac.radio.protocol import Samples, Started

OVERSAMPLED = Waveform(
    sample_rate_hz=125e6, fft_size=640, subcarriers=512, cyclic_prefix=160, symbols=40
)
FULL_BAND = Waveform(
    fft_size=512, subcarriers=512, cyclic_prefix=128, symbols=40, null_subcarriers=(0,)
)
NARROW = Waveform(sample_rate_hz=25e6, fft_size=256, subcarriers=204, cyclic_prefix=64)
DELAY_SAMPLES = 140.3


def linear_phase(taps):
    lags = np.arange(len(taps)) - len(taps) // 2
    return lambda f: np.cos(2 * np.pi * np.outer(f, lags)) @ taps


CONVERTER = linear_phase(firwin(63, 0.9, window=("kaiser", 9)))
FILTERS = {
    "converter": CONVERTER,
    "drooping": lambda f: CONVERTER(f) * np.sinc(f) ** 2 * np.exp(0.2 * f + 0.6j * f**2),
    "narrow": linear_phase(firwin(31, 0.72)),
}


def leak(level_db):
    return [(0.45, level_db), (1.7, level_db - 9), (3.1, level_db - 20)]


@dataclasses.dataclass
class PhysicalRadio:
    """Paths of (range, level in dB), through a delay and a filter, in the frequency domain."""

    paths: list
    waveform: Waveform
    response: object
    snr_db: float

    @property
    def settings(self):
        return {"backend": "loopback"}

    def burst(self, blocks, length):
        sent = np.concatenate(list(blocks))
        f = np.fft.fftfreq(length)
        hz = self.waveform.carrier_hz + f * self.waveform.sample_rate_hz
        scene = sum(
            10 ** (db / 20) * np.exp(-4j * np.pi * hz * m / physics.C) for m, db in self.paths
        )
        radio = self.response(f) * np.exp(-2j * np.pi * f * DELAY_SAMPLES)
        received = np.fft.ifft(np.fft.fft(sent) * scene * radio) / sent[sent != 0].std()
        received += physics.noise(length, 10 ** (-self.snr_db / 10), np.random.default_rng(0))
        yield Started(0)
        pairs = (3000 / received.std() * received).view(float).reshape(-1, 2)
        yield Samples(0, pairs.round().astype(np.int16))

    def close(self):
        pass


@pytest.fixture
def measure(monkeypatch, new_path):
    """Returns a calibration on such a radio, and the error that it leaves in every range."""

    def measure(paths, range_m, *, waveform=OVERSAMPLED, response=CONVERTER, snr_db=15):
        radio = PhysicalRadio(paths, waveform, response, snr_db)
        monkeypatch.setattr(calibrate, "open_radio", lambda config, transmit: radio)
        config = Config(waveform=waveform, observations=2)
        found = calibrate_radio(config, new_path(".json"), range_m=range_m)
        return found, (
            found.delay_samples - DELAY_SAMPLES
        ) * physics.C / 2 / waveform.sample_rate_hz

    return measure


@pytest.mark.parametrize("waveform", [OVERSAMPLED, FULL_BAND], ids=["oversampled", "full"])
@pytest.mark.parametrize(("range_m", "leak_db"), [(15.4, -12), (15.4, 0), (41.3, 20), (8.2, 60)])
def test_the_reflector_is_measured_however_strong_the_leak(measure, waveform, range_m, leak_db):
    paths = [(range_m, 0), *leak(leak_db), (27.3, -10), (58, 4)]
    found, error_m = measure(paths, range_m, waveform=waveform)
    assert (error_m, found.warnings) == (pytest.approx(0, abs=0.02), ())


@pytest.mark.parametrize("name", FILTERS)
def test_the_response_is_the_radios_and_not_the_leaks(measure, name):
    paths = [(35.4, 0), *leak(40)]
    found, error_m = measure(paths, 35.4, waveform=FULL_BAND, response=FILTERS[name], snr_db=25)
    assert error_m == pytest.approx(0, abs=0.05)
    true = FILTERS[name](np.array(found.offsets_hz) / 100e6)
    true = true / np.median(abs(true)) * np.exp(-1j * np.angle(true.sum()))
    measured = 10 ** (np.array(found.gain_db) / 20) * np.exp(1j * np.array(found.phase_rad))
    assert physics.db(np.mean(abs(measured - true) ** 2)) < -35


def test_a_reflector_within_the_leaks_own_ringing_gets_a_warning(measure):
    # This filter's last tap echoes the leak 15 samples later, 2 cells from the reflector.
    paths = [(20.4, 0), *leak(40)]
    found, _ = measure(paths, 20.4, waveform=FULL_BAND, response=FILTERS["narrow"], snr_db=25)
    assert "may bend the response" in found.warnings[0]


@pytest.mark.parametrize(
    "others",
    [[(-6, 20), (0.3, 40)], [(0.3, -10), (30, -5)], [(0.3, 5), (40, 15)]],
    ids=["crosstalk before the leak", "a wall at twice the range", "a wall that is strongest"],
)
def test_other_strong_echoes_do_not_mislead(measure, others):
    found, error_m = measure([(15, 0), *others], 15)
    assert (error_m, found.warnings) == (pytest.approx(0, abs=0.02), ())


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        ([(15, 0), *leak(60)], {"snr_db": -22}, "the reflector stands 2. dB over the noise"),
        ([(22, 0), *leak(40)], {}, "may thus be the leak itself"),
        ([(30, 0), (0.3, -10)], {}, "lies 29.7 m behind another"),
        ([(15, 0), (12, -2), *leak(40)], {}, "either of two echoes, 3.0 m apart"),
        ([(15, 0), (27.4, -17)], {}, "either of two echoes, 12.4 m apart"),
        ([(15, 0), (0.3, 40)], {"waveform": NARROW}, "stand it 23 m away or more"),
    ],
)
def test_a_reflector_that_cannot_be_told_is_refused(measure, tmp_path, paths, options, message):
    with pytest.raises(IsacError, match=message):
        measure(paths, 15, **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("level_db", [-6, -20])
@pytest.mark.parametrize("behind_m", [1.12, 3, 6])
def test_a_near_scatterer_gets_a_warning(measure, behind_m, level_db):
    found, _ = measure([(15, 0), (15 + behind_m, level_db), *leak(40)], 15)
    (warning,) = found.warnings
    assert "a scatterer near the measured path may bend the response" in warning


@pytest.mark.parametrize(
    ("leak_paths", "warning"), [(leak(40), "may bend"), ([(0, -12)], "15.4 m behind another")]
)
def test_antennas_that_are_taken_for_a_cable_get_a_warning(measure, leak_paths, warning):
    (found,) = measure([(15.4, 0), *leak_paths], 0)[0].warnings
    assert warning in found


def test_a_lone_path_is_taken_at_its_word_with_one_reminder(measure, caplog):
    found, error_m = measure([(15, 0)], 15)
    assert (error_m, found.warnings) == (pytest.approx(0, abs=0.02), ())
    assert "may thus be the leak itself" in caplog.text


def test_the_simulators_leak_is_not_taken_for_its_reflector(cli):
    Path("a.yaml").write_text("""
observations: 4
scene:
  snr_db: 30
  targets: [{range_m: 15}]
  self_interference_db: 40
  impairments: {delay_s: 403e-9, rolloff_db: 6}
""")
    found = cli.json("calibrate", "a.yaml", "--range-m", 15, "-o", "cal.json")
    assert (found["delay_samples"], found["warnings"]) == (pytest.approx(40.3, abs=0.02), [])


def calibrated_on_the_leak(cli, rolloff_db, targets):
    """A capture of these targets, by a radio that was calibrated with a reflector in view."""
    for name, listed in (("a", "[{range_m: 15, corner_edge_m: 0.2}]"), ("b", targets)):
        Path(f"{name}.yaml").write_text(f"""
observations: 4
calibration: cal.json
waveform: {{null_subcarriers: [0]}}
scene:
  hardware: {{loss_db: 3, noise_figure_db: 15, isolation_db: 40}}
  targets: {listed}
  impairments: {{delay_s: 400e-9, rolloff_db: {rolloff_db}}}
""")
    assert cli.json("calibrate", "a.yaml", "--range-m", 0, "-o", "cal.json")["warnings"] == []
    cli.json("capture", "b.yaml", "-o", "b")
    return open_capture("b")


@pytest.mark.parametrize("rolloff_db", [20, 40])
def test_the_band_correction_plants_no_ghosts(cli, rolloff_db):
    for measured in process_capture(calibrated_on_the_leak(cli, rolloff_db, "[]")).filters.values():
        assert [found.range_m for found in measured.detections] == pytest.approx([0], abs=0.05)


def test_calibrating_costs_the_reflector_under_a_decibel(cli):
    capture = calibrated_on_the_leak(cli, 6, "[{range_m: 15, corner_edge_m: 0.2}]")

    def reflector_db(range_m, **changes):
        changed = Capture(capture.path, dataclasses.replace(capture.metadata, **changes))
        found = process_capture(changed, filters="rf").filters["rf"].detections
        (snr_db,) = (each.snr_db for each in found if abs(each.range_m - range_m) < 0.5)
        return snr_db

    assert reflector_db(15) > reflector_db(75, calibration=None) - 1
