"""Calibration, against a radio with a delay and a filter of its own."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from usrp_isac import Config, IsacError, Scene, Target, Waveform, process_capture
from usrp_isac import record_capture as record
from usrp_isac.calibration.calibrate import calibrate_radio
from usrp_isac.capture.calibration import Calibration, load_calibration
from usrp_isac.radio.simulator.radio import LoopbackRadio

METRES = physics.C / 2e8
# Symmetric about its middle tap, which is thus its delay: 1.0 at the carrier, 0.2 at the edges.
ROLL_OFF = np.array([-0.1, 0.2, 0.8, 0.2, -0.1])
WAVEFORM = Waveform(fft_size=256, subcarriers=256, cyclic_prefix=64, symbols=32)
FREQUENCIES = np.arange(-128, 128) / 256
RESPONSE = np.cos(2 * np.pi * np.outer(FREQUENCIES, np.arange(-2, 3))) @ ROLL_OFF


def site(*targets, delay=0.0, snr_db=20, **changes):
    """A radio's delay adds to every path, just as range does."""
    paths = tuple(Target(range_m + delay * METRES, gain_db=gain_db) for range_m, gain_db in targets)
    scene = Scene(snr_db=snr_db, targets=paths)
    return Config(**{"waveform": WAVEFORM, "observations": 8, "scene": scene} | changes)


@pytest.fixture
def filtering(monkeypatch):
    """Puts a filter into the simulated transmitter."""

    def install(taps):
        burst = LoopbackRadio.burst

        def filtered(radio, blocks, length):
            samples = np.convolve(np.concatenate(list(blocks)), taps)[:length]
            return burst(radio, [samples.astype(np.complex64)], length)

        monkeypatch.setattr(LoopbackRadio, "burst", filtered)

    return install


@pytest.fixture
def file(tmp_path):
    return str(tmp_path / "cal.json")


@pytest.mark.parametrize(
    ("delay", "numerology"),
    [
        (0, {}),
        (37.3, {}),
        (5000.72, {}),
        (91.5, {"subcarriers": 150, "first_subcarrier": -40, "null_subcarriers": (0,)}),
        (300.2, {"cyclic_prefix": 0}),
        (300.2, {"cyclic_prefix": 256}),
    ],
)
def test_any_delay_is_measured_and_taken_out(file, new_path, delay, numerology):
    common = {"delay": delay, "waveform": dataclasses.replace(WAVEFORM, **numerology)}
    found = calibrate_radio(site((2, 0), **common), file, range_m=2)
    assert found.delay_samples == pytest.approx(delay, abs=0.01)
    assert load_calibration(file) == found

    capture = record(site((15, 0), calibration=file, **common), new_path())
    Path(file).unlink()
    result = process_capture(capture.path, filters="rf")
    assert (result.observations, result.warnings) == (8, ())
    assert result.filters["rf"].peak.range_m == pytest.approx(15, abs=0.02)


def test_the_response_is_the_radios_and_not_the_sites(file, filtering):
    filtering(ROLL_OFF)
    found = calibrate_radio(
        site((15, 0), (0, -12), (27.4, -17), (44, -23), delay=50.4), file, range_m=15
    )
    assert found.delay_samples == pytest.approx(52.4, abs=0.01)
    assert found.warnings == ()
    measured = 10 ** (np.array(found.gain_db) / 20) * np.exp(1j * np.array(found.phase_rad))
    np.testing.assert_allclose(measured[2:-2], (RESPONSE / np.median(RESPONSE))[2:-2], atol=0.03)


def test_a_dispersive_radio_is_made_flat(file, filtering, new_path):
    filtering([0.2j, 1, -0.25, 0.1j])
    calibrate_radio(site((0, 0), delay=20), file, range_m=0)
    capture = record(site((0, 0), delay=20, snr_db=50, calibration=file), new_path())
    channel = np.mean([frame.received / frame.sent for frame in capture], axis=(0, 1))
    assert np.std(channel) < 0.01 * abs(channel.mean())


def test_a_dead_band_edge_is_not_amplified():
    gain_db = -80 * np.clip(abs(FREQUENCIES) * 10 - 4, 0, 1)
    calibration = Calibration(0, 1e8, tuple(FREQUENCIES * 1e8), tuple(gain_db), (0,) * 256)
    lift_db = physics.db(abs(calibration.weights(WAVEFORM)) ** 2)
    assert lift_db.max() <= 6
    np.testing.assert_allclose(lift_db[gain_db > -6], -gain_db[gain_db > -6], atol=1e-4)
    assert lift_db[0] < -60


def test_other_settings_are_named_in_a_warning(file, new_path):
    calibrate_radio(
        site((0, 0), waveform=dataclasses.replace(WAVEFORM, subcarriers=128)), file, range_m=0
    )
    retuned = dataclasses.replace(WAVEFORM, carrier_hz=2.4e9)
    (warning,) = record(site((15, 0), waveform=retuned, calibration=file), new_path()).warnings
    assert "carrier_hz was 3e+09 and is 2.4e+09, the band reaches 25 MHz further" in warning


@pytest.mark.parametrize(
    ("targets", "warning"),
    [([(0, 0), (15, -20)], "may thus be the leak"), ([(15, 0), (40, -3)], "only 3.0 dB weaker")],
)
def test_a_doubtful_path_is_repeated_by_every_capture(file, new_path, targets, warning):
    calibrate_radio(site(*targets, delay=40), file, range_m=15)
    (found,) = record(site((15, 0), calibration=file), new_path()).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (site(), "no echo correlates"),
        # One frame of 8192 elements gains 39.1 dB.
        (site((15, 0), snr_db=-8, observations=1), "a calibration needs 33 dB"),
        (site((3, 0)), "the strongest path lies at only 3.00 m"),
    ],
)
def test_a_measurement_that_cannot_be_right_is_not_saved(file, config, message):
    with pytest.raises(IsacError, match=message):
        calibrate_radio(config, file, range_m=15)
    assert not Path(file).exists()


def test_only_a_calibration_is_replaced(cli):
    Path("site.yaml").write_text("observations: 1\ncalibration: cal.json")
    assert "no such calibration" in cli.refusal("capture", "site.yaml", "-o", "a")
    assert not Path("a").exists()
    for range_m in (15, 12):
        document = cli.json("calibrate", "site.yaml", "--range-m", range_m, "-o", "cal.json")
        assert document.pop("warning_codes") == document["settings"].get("warning_codes", [])
        assert document == json.loads(Path("cal.json").read_text())
        assert document["delay_samples"] == pytest.approx((15 - range_m) / METRES, abs=0.01)
    refusal = cli.refusal("calibrate", "site.yaml", "--range-m", 15, "-o", "site.yaml")
    assert "is not a calibration" in refusal


def test_the_simulators_own_impairments_are_calibrated_away(cli):
    impairments = "{delay_s: 3.217e-6, rolloff_db: 12, phase_rad: 2, phase_noise_rad: 0.05}"
    for name, range_m in (("cable", 0), ("site", 15)):
        Path(f"{name}.yaml").write_text(
            "observations: 4\ncalibration: cal.json\n"
            f"scene: {{targets: [{{range_m: {range_m}}}], impairments: {impairments}}}"
        )
    found = cli.json("calibrate", "cable.yaml", "--range-m", 0, "-o", "cal.json")
    assert found["delay_samples"] == pytest.approx(321.7, abs=0.01)
    assert found["gain_db"][1] == pytest.approx(-12, abs=1.5)
    assert cli.json("capture", "site.yaml", "-o", "a")["warnings"] == []
    result = cli.json("process", "a", "--filter", "wf")
    assert result["filters"]["wf"]["peak"]["range_m"] == pytest.approx(15, abs=0.02)
