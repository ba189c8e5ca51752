"""The compiled kernel and numpy must give one result, and meet damage alike."""

import dataclasses
import json
import os

import numpy as np
import pytest

from usrp_isac import Impairments, IsacError, Scene, Target, Waveform, process_capture
from usrp_isac.capture.calibration import Calibration
from usrp_isac.capture.reader import Capture
from usrp_isac.kernel import library
from usrp_isac.radio.simulator.impairments import Drop

WAVEFORM = Waveform(
    fft_size=320, subcarriers=250, null_subcarriers=(0,), cyclic_prefix=64, symbols=75
)
TARGETS = Target(15.4), Target(40, 30, -10)
CALIBRATION = Calibration(20.4, 100e6, (-5e7, 5e7), (-2, 1), (0.3, -0.1))
RECORDINGS = {
    "plain": {"scene": Scene(10, TARGETS)},
    "unsteady": {"scene": Scene(10, (Target(50.4, 4000),))},
    "calibrated": {
        "scene": Scene(10, TARGETS, impairments=Impairments(delay_s=20.4e-8)),
        "calibration": "calibration.json",
    },
    "with a gap": {
        "scene": Scene(10, TARGETS, impairments=Impairments(drops=(Drop(1.5e-3, 9e-6),)))
    },
}
OPTIONS = [
    {},
    {"window": "hann", "max_range_m": 90},
    {"coherent": True, "clutter": "static", "max_range_m": 90, "range_time": True},
]


def process_by(path, capture, **options):
    if path == "kernel" and not library.load():
        pytest.skip("there is no compiled kernel")
    with pytest.MonkeyPatch.context() as patch:
        if path != "kernel":
            patch.setattr(library, "load", lambda: None)
        return process_capture(capture, **options)


@pytest.mark.parametrize(
    ("recording", "options"),
    [*((name, options) for name in RECORDINGS for options in OPTIONS[:2]), ("plain", OPTIONS[2])],
)
def test_the_kernel_changes_only_the_rounding(simulate, monkeypatch, tmp_path, recording, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calibration.json").write_text(json.dumps(CALIBRATION.to_dict()))
    capture = simulate(waveform=WAVEFORM, observations=19, **RECORDINGS[recording])
    quick, plain = (process_by(each, capture, **options) for each in ("kernel", "numpy"))
    assert (quick.observations, quick.warnings) == (plain.observations, plain.warnings)
    assert (quick.observations < 19) == (recording == "with a gap")
    assert any("not steady" in line for line in quick.warnings) == (recording == "unsteady")
    assert quick.snr_in_db == pytest.approx(plain.snr_in_db, abs=1e-4)
    np.testing.assert_allclose(
        quick.interference.floors_dbfs, plain.interference.floors_dbfs, atol=0.02
    )
    for name, ours in quick.filters.items():
        theirs = plain.filters[name]
        assert not np.array_equal(ours.power, theirs.power), "the kernel was not used"
        np.testing.assert_allclose(ours.power, theirs.power, rtol=1e-4, atol=1e-3 * ours.pedestal)
        for found, other in zip(
            (ours.target, *ours.detections), (theirs.target, *theirs.detections), strict=True
        ):
            assert vars(found) == pytest.approx(vars(other), abs=1e-3)


def test_a_stored_carrier_offset_is_removed_from_the_map(simulate):
    capture = simulate()
    one_row_hz = 1 / capture.waveform.frame_duration_s
    shifted = Capture(
        capture.path, dataclasses.replace(capture.metadata, carrier_offset_hz=one_row_hz)
    )
    profile = process_capture(shifted).filters["rf"].power.max(axis=1)
    assert profile.argmax() == len(profile) // 2 + 1


@pytest.mark.parametrize("path", ["kernel", "numpy"])
def test_a_strong_target_just_beyond_the_map_casts_no_doubt_on_the_peak(simulate, path):
    capture = simulate(scene=Scene(20, (Target(15, 0, -10), Target(23 * 1.49896))))
    result = process_by(path, capture, max_range_m=29, filters="rf")
    assert result.filters["rf"].peak.range_m == pytest.approx(15, abs=0.1)
    assert result.warnings == ()


def test_damage_to_a_sampled_frame_names_its_file_once(simulate):
    capture = simulate()
    with (capture.path / "tx-indices.bin").open("r+b") as file:
        file.write(bytes([255]))
    with pytest.raises(IsacError, match="frame 0 names a point") as caught:
        process_capture(capture)
    assert str(caught.value).count(str(capture.path)) == 1


def name_a_missing_point(folder):
    with (folder / "tx-indices.bin").open("r+b") as file:
        file.seek(9 * 102_400 - 1)
        file.write(bytes([64]))


@pytest.mark.parametrize("path", ["kernel", "numpy"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (name_a_missing_point, "tx-indices.bin: frame 8 names a point"),
        (lambda folder: os.truncate(folder / "rx.sigmf-data", 10**6), "data: ends early"),
        (lambda folder: os.truncate(folder / "tx-indices.bin", 10**6), "bin: ends early"),
    ],
)
def test_damage_is_named_even_if_it_is_done_during_the_pass(
    simulate, monkeypatch, path, damage, message
):
    capture = simulate(waveform=Waveform(), observations=10)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with pytest.raises(IsacError, match=message):
        process_by(path, capture, progress=lambda *_: damage(capture.path))


@pytest.mark.parametrize("path", ["kernel", "numpy"])
@pytest.mark.parametrize("name", ["rx.sigmf-data", "tx-indices.bin"])
def test_a_file_that_has_gone_is_named(simulate, path, name):
    capture = simulate()
    (capture.path / name).unlink()
    with pytest.raises(IsacError, match=f"{name}: No such file"):
        process_by(path, capture, filters="rf")
