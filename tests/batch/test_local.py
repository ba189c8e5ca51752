import dataclasses
import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from usrp_isac.batch.fingerprint import Fingerprint
from usrp_isac.batch.job import Job
from usrp_isac.batch.local import run_locally
from usrp_isac.batch.run import process_campaign
from usrp_isac.settings import Settings


class InWorker:
    """Becomes a function's result on arriving in a worker."""

    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


@pytest.fixture
def job(record):
    return Job(Fingerprint.of(Path(record("a")).resolve()), None, Settings(), False, False)


def test_a_killed_workers_job_is_done_by_another(job):
    outcomes = run_locally([job, job], workers=1)
    first = next(outcomes)
    (worker,) = multiprocessing.active_children()
    worker.kill()
    assert [(i, "result.json" in got.files) for i, got in (first, *outcomes)] == [(0, 1), (1, 1)]
    assert not multiprocessing.active_children()


def test_a_job_that_kills_every_worker_fails_alone(job):
    outcomes = dict(run_locally([InWorker(os._exit, 7), job]))
    assert "died 2 times (exit code 7)" in outcomes[0].error
    assert "result.json" in outcomes[1].files


def test_a_worker_limits_its_threads_and_refuses_another_version(job, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4096")
    echo = dataclasses.replace(job, version=InWorker(os.getenv, "OPENBLAS_NUM_THREADS"))
    ((_, outcome),) = run_locally([echo])
    assert 1 <= int(outcome.error.split("install ")[1].split()[0]) <= os.cpu_count()


def test_a_killed_run_leaves_no_workers_and_is_taken_up_again(record, rows, wait_for):
    captures = [record(f"c{number}") for number in range(30)]
    command = [sys.executable, "-m", "usrp_isac", "batch", *captures, "-o", "out", "--no-plots"]
    with subprocess.Popen([*command, "--workers", "1"]) as run:
        try:
            wait_for(Path("out/c0/result.json").exists)
            children = psutil.Process(run.pid).children()
        finally:
            run.kill()

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert children
    wait_for(lambda: all(map(has_ended, children)))
    assert rows()[-1]["status"] == "pending"
    done = len(list(Path("out").glob("*/result.json")))
    counts = process_campaign(captures, "out", plots=False).counts
    assert counts == {"processed": 30 - done, "reused": done, "failed": 0}
