import csv
import json
from pathlib import Path

import pytest

from usrp_isac import Scene, Target
from usrp_isac.cli import main


def test_each_result_is_that_of_process_and_a_bad_capture_stops_nothing(cli, simulate):
    near, far = (simulate(scene=Scene(10, (Target(r, -500),))).path for r in (15, 30))
    options = ["--filter", "RF", "--window", "hann", "--max-range", "60"]
    outcome = cli("batch", near, "gone", far, "-o", "out", "--json", *options)
    assert outcome.exit_code == 1
    assert "failed: gone: no such capture" in outcome.stderr
    first, bad, last = json.loads(outcome.stdout)["captures"]
    assert (bad["status"], bad["result"], bad["folder"]) == ("failed", None, None)
    for entry, capture in ((first, near), (last, far)):
        assert entry["result"] == json.loads(Path(entry["folder"], "result.json").read_text())
        alone = cli.json("process", capture, *options)["filters"]["rf"]
        assert entry["result"]["filters"]["rf"]["peak"] == pytest.approx(alone["peak"], abs=0.01)
        assert Path(entry["folder"], "map.png").is_file()

    again = cli("batch", near, far, "-o", "out", *options)
    assert again.exit_code == 0
    assert "2 captures: 0 processed, 2 reused, 0 failed" in again.stdout
    rows = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert [float(row["rf_range_m"]) for row in rows] == pytest.approx([15, 30], abs=0.1)
    assert [float(row["rf_velocity_mps"]) for row in rows] == pytest.approx([-500] * 2, abs=20)


def test_batch_takes_every_option_of_process():
    process, batch = ({p.name for p in main.commands[name].params} for name in ("process", "batch"))
    assert process - batch == {"capture"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--filter", "zf"], "no filter 'zf'"),
        (["--window", "kaiser"], "no window 'kaiser'"),
        (["--max-range", "-1"], "maximum range is -1"),
        (["--pfa", "0"], "(pfa) is 0"),
        (["--background", "nowhere"], "nowhere: no such capture"),
        (["--workers", "0"], "use 1 or more"),
        (["--workers", "2", "--scheduler", "inproc://none"], "drop it or --scheduler"),
        (["--scheduler", ""], "address is empty"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(cli, simulate, options, message):
    assert message in cli.refusal("batch", simulate().path, "-o", "out", *options)
    assert not Path("out").exists()
