"""A capture's warnings, and how their codes are stored."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml
from matplotlib.figure import Figure

from tests import physics
from usrp_isac import Calibration, open_capture, plot, process_capture
from usrp_isac.capture.calibration import load_calibration
from usrp_isac.capture.metadata import META_FILE, write_metadata
from usrp_isac.notices import calibrating

FIXTURES = Path(__file__).parents[1] / "fixtures"


def kinds(warnings):
    return [(notice.code, notice.level) for notice in warnings]


def edited(capture, **keys):
    """Reopen a capture with keys of its metadata replaced, or removed if given as None."""
    path = capture.path / META_FILE
    document = json.loads(path.read_text())
    header = document["global"] | {f"usrp_isac:{key}": value for key, value in keys.items()}
    document["global"] = {key: value for key, value in header.items() if value is not None}
    path.write_text(json.dumps(document))
    return open_capture(capture.path)


@pytest.fixture
def relative(small, imported):
    grids = physics.random_grids(small.waveform, 2, np.random.default_rng(0))
    tx = physics.sent_samples(grids, small.waveform)
    return imported(tx, np.concatenate([np.zeros(50), tx, np.zeros(50)]), small.waveform)


@pytest.mark.parametrize(("asked", "warns"), [(3, False), (4, True), (None, True), ("3", True)])
def test_only_more_bursts_than_were_asked_for_are_a_warning(simulate, asked, warns):
    capture = simulate(frames_per_burst=3)
    capture = edited(capture, config=capture.metadata.config | {"frames_per_burst": asked})
    assert kinds(capture.warnings) == ([("capture.separate_bursts", "handled")] if warns else [])


def test_an_import_stores_that_its_ranges_are_relative_in_both_ways(relative):
    header = json.loads((relative.path / META_FILE).read_text())["global"]
    assert header["usrp_isac:format"] == "usrp-isac.capture/1"
    assert header["usrp_isac:relative_ranges"] is True
    assert header["usrp_isac:warning_codes"] == ["import.relative_ranges"]
    # Readers from before the codes go by these words.
    assert header["usrp_isac:warnings"][0].startswith("ranges are relative to the strongest path")


def test_the_field_alone_makes_ranges_relative(relative):
    assert edited(relative, warnings=[], warning_codes=[]).timing.relative
    assert not edited(relative, relative_ranges=None).timing.relative


def test_a_capture_from_before_the_codes_keeps_its_relative_ranges(relative):
    sentences = ["something else", str(relative.warnings[0])]
    old = edited(relative, warnings=sentences, warning_codes=None, relative_ranges=None)
    assert old.timing.relative
    assert list(old.warnings) == sentences
    assert kinds(old.warnings) == [("uncoded", "doubt"), ("import.relative_ranges", "handled")]


def test_a_calibrations_codes_pass_through_its_file_and_a_capture(simulate, new_path):
    doubt = calibrating.no_leak(range_m=15)
    calibration = Calibration(0, 100e6, settings={"backend": "loopback"}, warnings=(doubt,))
    path = new_path(".json")
    path.write_text(json.dumps(calibration.to_dict()))
    assert load_calibration(path) == calibration

    capture = simulate(calibration=str(path))
    assert capture.warnings == (f"calibration: {doubt}",)
    assert kinds(capture.warnings) == [("calibration.no_leak", "doubt")]
    write_metadata(capture.path, replace(capture.metadata, notes=("written again",)))
    assert kinds(open_capture(capture.path).warnings) == [("calibration.no_leak", "doubt")]


def test_a_calibration_with_codes_has_no_key_that_the_first_readers_refuse():
    released = json.loads((FIXTURES / "1" / "calibration.json").read_text())
    document = Calibration(0, 100e6, warnings=(calibrating.broadside_assumed(),)).to_dict()
    assert document.keys() == released.keys()
    assert document["format"] == released["format"]


def test_what_calibrate_prints_is_a_calibration_too(cli):
    Path("site.yaml").write_text("observations: 1")
    printed = cli.json("calibrate", "site.yaml", "--range-m", 12, "-o", "cal.json")
    assert printed["warning_codes"] == ["calibration.range_mismatch"]
    Path("printed.json").write_text(json.dumps(printed))
    assert kinds(load_calibration("printed.json").warnings) == [
        ("calibration.range_mismatch", "doubt")
    ]


def test_a_warning_is_saved_as_its_sentence(relative, tmp_path):
    (warning,) = relative.warnings
    for dump in (yaml.safe_dump, yaml.dump):
        assert yaml.safe_load(dump([warning])) == [warning]
    scipy.io.savemat(tmp_path / "w.mat", {"warning": warning})
    assert scipy.io.loadmat(tmp_path / "w.mat")["warning"].item() == warning
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        assert pickle.loads(pickle.dumps(warning, protocol)).code == "import.relative_ranges"


def test_the_axis_says_when_ranges_are_relative(relative):
    axes = plot.range_profile(process_capture(relative), Figure().add_subplot())
    assert axes.get_xlabel().startswith("Range from the strongest path (m)")


@pytest.mark.parametrize("first_frame", [0, 1])
def test_the_passes_of_a_padded_loop_are_no_warning(small, imported, first_frame):
    rng, waveform = np.random.default_rng(0), small.waveform
    loop = np.pad(physics.sent_samples(physics.random_grids(waveform, 2, rng), waveform), (0, 760))
    received = np.tile(loop, 3)[first_frame * waveform.frame_samples :]
    received = np.pad(received, 20) + physics.noise(len(received) + 40, 0.01, rng)
    capture = imported(loop, received, waveform, period=len(loop))
    assert len(capture.metadata.bursts) == 3
    assert kinds(capture.warnings) == [("import.relative_ranges", "handled")]
