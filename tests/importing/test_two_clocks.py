"""Sensing between two radios whose crystals differ, on continuous-time signals."""

import dataclasses
import functools
import json

import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform, process_capture

# A range cell of 75 m, and 50 ms in 40 frames.
NARROW = Waveform(sample_rate_hz=2.5e6, fft_size=80, subcarriers=64, cyclic_prefix=20, symbols=32)
GRIDS = physics.random_grids(NARROW, 40, np.random.default_rng(0))
TX = physics.sent_samples(GRIDS, NARROW)
SITE = ((0, 0, 0), (-12, 330, 0), (-30, 610, 3))
DWELL = {"coherent": True, "clutter": "static", "window": "hann", "filters": "wf"}


@functools.cache
def heard(paths=SITE, **clocks):
    rx = physics.between_radios(GRIDS, NARROW, paths, **clocks)
    return rx + physics.noise(len(rx), 0.03, np.random.default_rng(1))


@pytest.mark.parametrize(
    "clocks",
    [
        {"ppm": 20},
        {"ppm": -50},
        {"ppm": 50, "carrier_ppm": -7},
        {"ppm": 20, "wander_cycles": 2},
    ],
    ids=str,
)
def test_a_weak_mover_is_seen_as_with_one_clock(imported, clocks):
    one = process_capture(imported(TX, heard(ppm=0), NARROW), **DWELL).filters["wf"]
    capture = imported(TX, heard(**clocks), NARROW, remove_offset=True)
    (mover,) = process_capture(capture, **DWELL).filters["wf"].detections
    assert len(capture) == 40
    assert mover.velocity_mps == pytest.approx(3, abs=0.2)
    assert mover.range_m == pytest.approx(610, abs=5)
    assert mover.snr_db == pytest.approx(one.detections[0].snr_db, abs=1)
    assert capture.metadata.clock_offset_ppm == pytest.approx(clocks["ppm"], abs=0.1)
    if "wander_cycles" not in clocks:
        offset_hz = 3e3 * clocks.get("carrier_ppm", clocks["ppm"])
        assert capture.metadata.carrier_offset_hz == pytest.approx(offset_hz, abs=0.1)


@pytest.mark.parametrize("ppm", [-50, 50])
def test_one_crystals_clock_offset_is_known_as_well_as_its_carrier_offset(imported, ppm):
    """The carrier offset is measured to 0.1 Hz, which at 3 GHz is 0.00003 ppm."""
    capture = imported(TX, heard(((0, 0, 0),), ppm=ppm), NARROW, remove_offset=True)
    assert capture.metadata.clock_offset_ppm == pytest.approx(ppm, abs=1e-4)


def test_a_start_holds_for_the_first_frame_and_the_rest_follow(imported):
    rx = heard(((0, 400, 0),), ppm=50)
    result = process_capture(imported(TX, rx, NARROW, remove_offset=True, start=900), coherent=True)
    assert result.observations == 40
    assert [found.range_m for found in result.filters["wf"].detections] == pytest.approx(
        [400], abs=1
    )


def test_frames_whose_phases_are_unrelated_are_each_put_right(imported):
    rx, turns = heard(ppm=20).copy(), np.exp(2j * np.pi * np.random.default_rng(2).random(40))
    rx[900 : 900 + len(TX)] *= np.repeat(turns, NARROW.frame_samples)
    capture = imported(TX, rx, NARROW, remove_offset=True)
    assert capture.metadata.carrier_offset_hz == pytest.approx(60e3, abs=10)
    assert process_capture(capture).filters["wf"].peak.velocity_mps == pytest.approx(0, abs=0.5)


def test_an_offset_is_named_without_the_flag_and_a_walker_is_not(imported):
    warning = imported(TX, heard(ppm=3), NARROW).warnings[0]
    assert warning.code == "import.carrier_offset"
    assert "+9 kHz (+3 ppm)" in warning
    assert imported(TX, heard(((0, 300, 3),), ppm=0), NARROW, start=900).warnings == ()


@pytest.mark.parametrize(("options", "version"), [({}, 1), ({"remove_offset": True}, 2)])
def test_only_a_corrected_clock_needs_the_second_format(imported, options, version):
    meta = imported(TX, heard(ppm=3), NARROW, **options).path / "rx.sigmf-meta"
    assert json.loads(meta.read_text())["global"]["usrp_isac:format"].endswith(f"/{version}")


def test_the_papers_band_between_radios_12_ppm_apart(cli, tmp_path):
    """The path drifts by 1.9 samples within each frame."""
    waveform = Waveform(
        sample_rate_hz=125e6, fft_size=80, subcarriers=64, cyclic_prefix=20, symbols=1600
    )
    grids = physics.random_grids(waveform, 2, rng := np.random.default_rng(3))
    rx = physics.between_radios(grids, waveform, [(0, 0, 0), (-12, 22.3, 0)], ppm=12)
    np.save("rx.npy", rx + physics.noise(len(rx), 0.01, rng))
    np.save("grid.npy", grids.reshape(2, 1600, 64))
    (tmp_path / "w.yaml").write_text(json.dumps({"waveform": dataclasses.asdict(waveform)}))
    summary = cli.json(
        *[
            "import",
            "--tx-grid",
            "grid.npy",
            "--rx",
            "rx.npy",
            "--config",
            "w.yaml",
            "--remove-offset",
            "-o",
            "c",
        ]
    )
    assert summary["carrier_offset_hz"] == pytest.approx(36_000, abs=1)
    assert summary["clock_offset_ppm"] == pytest.approx(12, abs=0.05)
    found = cli.json("process", "c", "--coherent")["filters"]["wf"]["detections"]
    places = [(each["range_m"], each["velocity_mps"]) for each in found]
    np.testing.assert_allclose(places, [(0, 0), (22.3, 0)], atol=0.1)
