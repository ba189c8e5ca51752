import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from usrp_isac import Scene, Target


def test_field_options_reach_the_json_the_csv_the_mat_file_and_the_figures(cli, simulate):
    capture = simulate(scene=Scene(10, (Target(15), Target(24, 500, -10))))
    options = "--coherent --clutter STATIC --cfar CA --pfa 1e-9 --window hann --filter wf"
    extras = "--mat --range-time --spectrogram 24"
    document = cli.json("process", capture.path, "-o", "out", *options.split(), *extras.split())
    assert [document[key] for key in ("coherent", "cfar", "pfa")] == [True, "ca", 1e-9]
    (found,) = document["filters"]["wf"]["detections"]
    assert (found["range_m"], found["velocity_mps"]) == pytest.approx((24, 500), rel=0.01)
    (row,) = csv.DictReader(Path("out/detections.csv").read_text().splitlines())
    assert row == {"filter": "wf"} | {key: f"{value:.4f}" for key, value in found.items()}

    saved = loadmat("out/profiles.mat", squeeze_me=True)
    assert json.loads(saved["result_json"]) == document
    with np.load("out/profiles.npz") as arrays:
        assert {"wf_power", "range_time_power", "spectrogram_velocity_mps"} < set(arrays)
        for name, values in arrays.items():
            np.testing.assert_array_equal(saved[name], values.squeeze())
    extra_files = [Path("out", name) for name in ("range-time.png", "spectrogram.png")]
    assert all(path.exists() for path in extra_files)

    assert "2 detections under WF" in cli("process", capture.path, "-o", "out", "--no-plots").stdout
    assert not any(path.exists() for path in [*extra_files, Path("out/profiles.mat")])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pfa 0", "(pfa) is 0"),
        ("--pfa nan", "(pfa) is nan"),
        ("--cfar go", "use ca or os"),
        ("--clutter all", "use none or static"),
        ("--background nowhere", "nowhere: no such capture"),
        ("--mat", "add -o DIR"),
        ("--spectrogram 5000 -o out", "spectrogram's range in m is 5000"),
    ],
)
def test_a_bad_option_is_named(cli, simulate, options, message):
    assert message in cli.refusal("process", simulate().path, *options.split())
