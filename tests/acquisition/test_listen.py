"""`listen`: signals written from the physics, and a tone through the real libuhd."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from tests import physics
from usrp_isac.estimation.spectrum import Spectrum

RATE, NOISE = 100e6, 1e-6
TIME = np.arange(2**21) / RATE
OFFSETS = np.fft.fftfreq(len(TIME), 1 / RATE)


def shaped_noise(response, seed):
    white = physics.noise(len(TIME), 1, np.random.default_rng(seed))
    return np.fft.ifft(np.fft.fft(white) * response)


def heard(signal):
    """Return the spectrum of a signal in noise, which rolls off by 20 dB in the outer fifth."""
    noise = shaped_noise(10 ** -np.clip((abs(OFFSETS) - 40e6) / 10e6, 0, 1), 0) * NOISE**0.5
    spectrum = Spectrum(carrier_hz=3e9, sample_rate_hz=RATE, bins=1024)
    for piece in np.array_split((signal + noise).astype(np.complex64), 37):
        spectrum.add(piece)
    return spectrum


def test_noise_alone_gives_its_floor_and_no_interferer():
    spectrum = heard(0)
    assert physics.db(spectrum.floor) == pytest.approx(physics.db(NOISE / 1024), abs=0.3)
    assert spectrum.interferers() == []


def test_a_tone_packets_and_the_los_leakage_are_told_apart():
    packets = shaped_noise(abs(OFFSETS + 25e6) < 10e6, 1) * (1e-3 / 0.2) ** 0.5
    packets *= TIME % (TIME[-1] / 2) < TIME[-1] / 8
    wide, tone, leak = heard(
        packets + 3e-3 * np.exp(2j * np.pi * 12.34e6 * TIME) + 1e-3
    ).interferers()
    assert (wide.kind, tone.kind, leak.kind) == ("wideband", "tone", "lo_leakage")
    assert (wide.frequency_hz, wide.bandwidth_hz) == pytest.approx((2975e6, 20e6), abs=0.3e6)
    assert (wide.duty_cycle, tone.duty_cycle) == pytest.approx((0.25, 1), abs=0.03)
    assert tone.frequency_hz == pytest.approx(3012.34e6, abs=2e3)
    levels = [each.level_dbfs for each in (wide, tone, leak)]
    assert levels == pytest.approx(physics.db(np.array([0.25e-3, 9e-6, 1e-6])), abs=0.2)


def test_a_tone_within_a_wide_signal_is_listed_beside_it():
    band = shaped_noise(abs(OFFSETS - 20e6) < 9e6, 1) * (1e-4 / 0.18) ** 0.5
    wide, tone = heard(band + 7e-3 * np.exp(2j * np.pi * 13.37e6 * TIME)).interferers()
    assert (wide.frequency_hz, wide.bandwidth_hz) == pytest.approx((3020e6, 18e6), abs=0.3e6)
    assert (tone.kind, tone.frequency_hz) == ("tone", pytest.approx(3013.37e6, abs=5e3))
    assert (wide.level_dbfs, tone.level_dbfs) == pytest.approx((-40, -43.1), abs=0.2)


def test_one_pulse_that_the_mean_hides_is_found():
    pulse = 4e-4 * np.exp(-2j * np.pi * 7e6 * TIME) * (abs(TIME - 0.01) < 1e-4)
    (found,) = heard(pulse).interferers()
    assert found.frequency_hz == pytest.approx(2993e6, abs=1e5)
    assert found.duty_cycle < 0.04


def test_a_recording_is_never_overwritten_and_bad_options_are_refused(cli):
    summary = cli.json("listen", "--duration", 0.002, "-o", "band.sigmf-meta")
    assert (summary["interferers"], summary["figure"]) == ([], "band.png")
    assert Path("band.png").read_bytes().startswith(b"\x89PNG")
    assert Path("band.sigmf-data").stat().st_size == 4 * 200_000
    assert "already exists" in cli.refusal("listen", "-o", "band")
    assert "--duration is 1e-06" in cli.refusal("listen", "--duration", 1e-6)
    assert "ends in .png" in cli.refusal("listen", "--plot", "band.txt")


@pytest.mark.uhd
@pytest.mark.parametrize("remote", [False, True])
def test_a_usrp_hears_a_tone_and_sends_nothing(emulator, cli, processes, remote):
    emulator.set_channel(tone_hz=-20e6, tone=0.01)
    emulator.inject("drop 100000")
    radio = emulator.radio
    config = processes.file({"radio": processes.serve({"radio": radio}).radio if remote else radio})
    summary = cli.json("listen", config, "--duration", 0.01, "-o", "band", "--no-plots")
    (tone,) = summary["interferers"]
    assert (tone["kind"], tone["subcarriers"]) == ("tone", [-205, -205])
    assert (tone["frequency_hz"] / 1e6, tone["level_dbfs"]) == pytest.approx((2980, -40), abs=0.02)
    assert summary["floor_dbfs_per_hz"] == pytest.approx(-60 - 80, abs=0.5)
    assert "1 × dropped" in summary["warnings"][0]
    assert summary["warning_codes"] == ["listen.stream_faults"]
    assert (emulator.state["bursts"], emulator.state["uploaded"]) == ([], 0)

    recording = sigmf.sigmffile.fromfile("band.sigmf-meta")
    recording.validate()
    _, after = json.loads(Path("band.sigmf-meta").read_text())["captures"]
    samples = recording.read_samples()
    time = np.arange(len(samples))
    time[after["core:sample_start"] :] += after["core:global_index"] - after["core:sample_start"]
    assert abs(np.mean(samples * np.exp(2j * np.pi * 0.2 * time))) == pytest.approx(0.01, rel=0.01)
    assert recording.get_annotations()[0]["core:label"] == "tone"
