import json
import os
import shutil
from pathlib import Path

import pytest

from usrp_isac import IsacError, process_capture
from usrp_isac.batch import local
from usrp_isac.batch.job import run_job
from usrp_isac.batch.run import process_campaign


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Starting workers takes longer than these jobs, and test_local.py covers it."""
    monkeypatch.setattr(
        local, "run_locally", lambda jobs, workers: (pair for pair in enumerate(map(run_job, jobs)))
    )


def batch(*captures, **options):
    return process_campaign(captures, "out", **{"plots": False} | options)


def reused(*captures, **options):
    return [entry.reused for entry in batch(*captures, **options).entries]


def test_namesakes_get_folders_of_their_own_and_keep_them(record, rows):
    places = {"mon/site": 9, "tue/site": 15, "old/tue/Site": 21, "mon-site": 27, "summary.csv": 33}
    batch(*(record(path, range_m) for path, range_m in places.items()))
    folders = {row["capture"]: row["folder"] for row in rows()}
    assert list(folders.values())[:4] == ["mon-site-2", "tue-site", "tue-Site-2", "mon-site"]
    for path, range_m in places.items():
        saved = json.loads(Path("out", folders[path], "result.json").read_text())
        assert saved["filters"]["wf"]["peak"]["range_m"] == pytest.approx(range_m, abs=0.1)
    assert reused("tue/site", "./tue/site/rx.sigmf-meta", "out") == [True]
    assert rows()[0]["folder"] == "tue-site"


def test_nothing_is_written_into_a_capture_or_a_users_folder(record, rows):
    before = sorted(Path(record("out/site")).iterdir())
    batch("out/site")
    assert (rows()[0]["folder"], sorted(Path("out/site").iterdir())) == ("out-site", before)
    with pytest.raises(IsacError, match="is a capture"):
        process_campaign(["out/site"], "out/site")


@pytest.mark.parametrize(
    "options",
    [{"filters": ["rf"]}, {"window": "hann"}, {"coherent": True}, {"pfa": 1e-4}, {"mat": True}],
)
def test_other_options_are_another_result(record, options):
    assert reused(record("a")) == [False]
    assert reused("a", window="NONE", filters=["MF", "rf", "wf"]) == [True]
    assert reused("a", **options) == [False]
    assert reused("a", **options) == [True]
    assert not list(Path("out/a").glob("*.stale"))


def test_a_capture_that_has_grown_is_done_again(record, rows):
    data = Path(record("a"), "rx.sigmf-data")
    samples = data.read_bytes()
    data.write_bytes(samples[: len(samples) // 2])
    batch("a", record("b"))
    assert int(rows()[0]["observations"]) < 8
    assert "cut short" in rows()[0]["warnings"]
    data.write_bytes(samples)
    assert reused("a", "b") == [False, True]
    assert (rows()[0]["observations"], rows()[0]["warnings"]) == ("8", "")


@pytest.mark.parametrize("changed", ["a", "empty"])
def test_a_change_that_keeps_size_and_date_is_seen(record, changed):
    batch(record("a"), background=record("empty", 30))
    assert reused("a", background="empty") == [True]
    data = Path(changed, "rx.sigmf-data")
    before = data.stat()
    data.write_bytes(data.read_bytes()[:-4] + bytes(4))
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert reused("a", background="empty") == [False]


@pytest.mark.parametrize("name", ["result.json", "profiles.npz"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("{}")])
def test_a_damaged_report_is_made_again(record, name, damage):
    batch(record("a"))
    damage(Path("out/a", name))
    assert reused("a") == [False]
    assert json.loads(Path("out/a/result.json").read_text()) == process_capture("a").to_dict()


def test_the_result_of_a_capture_that_now_fails_is_set_aside(record, rows):
    batch(record("a"), record("b"))
    shutil.rmtree("a")
    assert batch("a", "b").counts == {"processed": 0, "reused": 1, "failed": 1}
    assert (rows()[0]["wf_range_m"], rows()[0]["folder"]) == ("", "")
    assert [path.name for path in Path("out/a").glob("result*")] == ["result.json.stale"]
    batch(record("a", 24))
    assert float(rows()[0]["wf_range_m"]) == pytest.approx(24, abs=0.1)


def test_a_capture_that_changes_during_the_run_gets_no_result(record, rows):
    def meddle(stage, done, total):
        if done == 0:
            os.truncate("a/rx.sigmf-data", 30000)
            os.utime("b/rx.sigmf-data", (0, 0))

    batch(record("a"), record("b"), record("c"), progress=meddle)
    assert ["changed during the run" in row["error"] for row in rows()] == [True, True, False]


def test_an_interrupted_run_leaves_no_result_of_the_earlier_options(record, rows):
    def interrupt(stage, done, total):
        if done == 1:
            raise KeyboardInterrupt

    batch(record("a"), record("b"))
    with pytest.raises(KeyboardInterrupt):
        batch("a", "b", window="hann", progress=interrupt)
    assert [row["status"] for row in rows()] == ["ok", "pending"]
    assert not Path("out/b/result.json").exists()
    assert reused("a", "b", window="hann") == [True, False]


def test_names_and_messages_stay_text(record, rows):
    names = ["=1+1", "+a", "-b", "@SUM(A1)", " =c", "\t=d", "e\r=f", 'côte, "est"']
    batch(*map(record, names), "=gone")
    assert [row["capture"] for row in rows()] == [
        *("'=1+1", "'+a", "'-b", "'@SUM(A1)", "' =c", r"\t=d", r"e\r=f", 'côte, "est"', "'=gone")
    ]
    assert rows()[0]["folder"] == "'=1+1"
    assert rows()[-1]["error"].startswith("'=gone: no such capture")
    assert [row["status"] for row in rows()] == ["ok"] * 8 + ["failed"]
