"""Against real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import logging
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client

from usrp_isac import IsacError
from usrp_isac.batch import cluster
from usrp_isac.batch.run import process_campaign

# Even without a dashboard, Dask serves HTTP at the dashboard's address.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Dask:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments):
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=environment))
        return self.processes[-1]

    def add_worker(self, name):
        return self.start("worker", self.address, "--no-nanny", "--nthreads", "1", "--name", name)


@pytest.fixture
def dask(tmp_path_factory, wait_for):
    """A scheduler without workers, in a working directory of its own."""
    dask = Dask(tmp_path_factory.mktemp("dask"))
    file = dask.folder / "scheduler.json"
    try:
        dask.scheduler = dask.start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        dask.address = json.loads(file.read_text())["address"]
        with Client(dask.address, set_as_default=False) as dask.client:
            yield dask
    finally:
        for process in dask.processes:
            process.kill()
            process.wait()


@pytest.fixture
def spy(monkeypatch, caplog):
    """Shows the campaign's client and what it logs, and can make closing it raise an error."""
    spy = SimpleNamespace(client=None, error_on_close=None)

    class Watched(Client):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            spy.client = self

        def close(self, **options):
            was_open = self.status == "running"
            super().close(**options)
            if was_open and spy.error_on_close:
                raise spy.error_on_close

    monkeypatch.setattr("distributed.Client", Watched)
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    return spy


def listening(process):
    sockets = psutil.Process(process.pid).net_connections()
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


def test_a_campaign_survives_the_loss_of_a_worker(dask, record, rows, wait_for):
    victim, _ = dask.add_worker("victim"), dask.add_worker("survivor")
    ranges = [9, 12, 15, 18, 21, 24]
    captures = [record(f"día {range_m}/site", range_m) for range_m in ranges]
    os.truncate(Path(record("bad"), "rx.sigmf-data"), 0)
    dask.client.wait_for_workers(2, timeout=120)
    workers = dask.client.scheduler_info()["workers"]
    (address,) = (address for address in workers if workers[address]["name"] == "victim")
    assert [listening(process) for process in dask.processes] == [{"127.0.0.1"}] * 3

    command = [sys.executable, "-m", "usrp_isac", "batch", *captures, "bad", "-o", "out", "--json"]
    options = ["--no-plots", "--scheduler", dask.address]
    run = subprocess.Popen([*command, *options], stdout=subprocess.PIPE)
    dask.processes.append(run)
    wait_for(lambda: dask.client.processing()[address])
    victim.kill()
    assert listening(run) == set()
    document = json.loads(run.communicate(timeout=120)[0])

    assert (run.returncode, document["processed"], document["failed"]) == (1, 6, 1)
    assert [float(row["wf_range_m"]) for row in rows()[:-1]] == pytest.approx(ranges, abs=0.1)
    assert "no whole frame" in rows()[-1]["error"]
    assert len(dask.client.nthreads()) == 1
    assert process_campaign(captures, "out", plots=False).counts["reused"] == 6


def test_a_cluster_without_workers_is_an_error(dask, record, rows, monkeypatch):
    monkeypatch.setattr(cluster, "_FIRST_WORKER_S", 0.2)
    monkeypatch.setattr(cluster, "_NEXT_WORKER_S", 0.2)
    captures = [record("a")]
    with pytest.raises(IsacError, match="no workers"):
        process_campaign(captures, "out", scheduler=dask.address)
    assert not Path("out").exists()

    worker = dask.add_worker("only")
    dask.client.wait_for_workers(1, timeout=120)
    with pytest.raises(IsacError, match="no workers"):
        process_campaign(captures, "out", scheduler=dask.address, progress=lambda *_: worker.kill())
    assert rows()[0]["status"] == "pending"


@pytest.mark.parametrize("noticed", [False, True])
def test_a_lost_scheduler_is_one_clear_error(dask, record, rows, wait_for, spy, caplog, noticed):
    dask.add_worker("only")
    dask.client.wait_for_workers(1, timeout=120)
    dask.client.close()

    def lose_the_scheduler(*_):
        dask.scheduler.kill()
        if noticed:
            wait_for(lambda: spy.client.status == "closed")

    with pytest.raises(IsacError, match="stopped answering"):
        process_campaign([record("a")], "out", scheduler=dask.address, progress=lose_the_scheduler)
    assert rows()[0]["status"] == "pending"
    assert caplog.messages == []


def test_a_client_that_fails_to_close_changes_no_outcome(dask, record, spy, monkeypatch):
    monkeypatch.setattr(cluster, "_FIRST_WORKER_S", 0.2)
    spy.error_on_close = RuntimeError("Cannot change state of expiring Timeout")
    captures = [record("a")]
    with pytest.raises(IsacError, match="no workers"):
        process_campaign(captures, "out", scheduler=dask.address)

    dask.add_worker("only")
    dask.client.wait_for_workers(1, timeout=120)
    campaign = process_campaign(captures, "out", scheduler=dask.address, plots=False)
    assert campaign.counts["processed"] == 1


@pytest.mark.parametrize("listens", [False, True])
def test_a_port_without_a_scheduler_is_named(cli, record, monkeypatch, listens):
    monkeypatch.setattr(cluster, "_ANSWER_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        message = cli.refusal("batch", record("a"), "-o", "out", "--scheduler", address)
    assert f"{address}: no Dask scheduler answers" in message


def test_the_missing_extra_is_named(cli, record, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    message = cli.refusal("batch", record("a"), "-o", "out", "--scheduler", "inproc://none")
    assert "usrp-isac[cluster]" in message
