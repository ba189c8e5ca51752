"""Running jobs on a Dask cluster. The client only connects to the scheduler, and never listens."""

import asyncio
import logging
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

from usrp_isac.errors import ConfigError, require
from usrp_isac.report.campaign.job import Job, Outcome, run_job

_ANSWER_S = 5
_FIRST_WORKER_S = 5
# Long enough for a cluster to restart its only worker.
_NEXT_WORKER_S = 20
_POLL_S = 0.5


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a client of a scheduler that has a worker, or raise `ConfigError` within seconds."""
    require(bool(address.strip()), "the scheduler's address is empty; give tcp://HOST:PORT")
    try:
        from distributed import Client
    except ImportError as error:
        raise ConfigError(
            "--scheduler needs Dask, which is not installed; install usrp-isac[cluster], as with "
            "`pip install '.[cluster]'` in the checkout"
        ) from error
    # Dask would log, with tracebacks, the same faults that are reported here.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        try:
            asyncio.run(asyncio.wait_for(_greet(address), _ANSWER_S))
            client = Client(address, timeout=_ANSWER_S, set_as_default=False)
        except Exception as error:
            raise ConfigError(
                f"{address}: no Dask scheduler answers ({str(error) or 'timed out'}); "
                "check that `dask scheduler` runs, and give its address as tcp://HOST:PORT"
            ) from error
        try:
            _await_worker(client, address, _FIRST_WORKER_S)
            yield client
        finally:
            with suppress(OSError, asyncio.TimeoutError):
                client.close(timeout=_ANSWER_S)
    finally:
        logger.setLevel(level)


def run_on_cluster(
    jobs: Sequence[Job], client: Any, address: str
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each job's index and outcome as it ends. Dask gives a dead worker's jobs to others."""
    executor = client.get_executor(pure=False)
    running = {executor.submit(run_job, job): index for index, job in enumerate(jobs)}
    while running:
        ended, _ = futures.wait(running, _POLL_S, futures.FIRST_COMPLETED)
        if not ended or any(future.cancelled() or future.exception() for future in ended):
            # The loss of the whole cluster is no capture's fault.
            _await_worker(client, address, _NEXT_WORKER_S)
        for future in ended:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(
                    error=f"the cluster gave up on it ({type(error).__name__}: {error}); check the "
                    "workers' logs and memory, and that they and the scheduler have usrp-isac"
                )
            yield running.pop(future), outcome


async def _greet(address: str) -> None:
    """Ask who listens. A client's own handshake waits for ever on a port that stays silent."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
        kind = (await peer.identity())["type"]
    require(kind == "Scheduler", f"a {kind} does")


def _await_worker(client: Any, address: str, patience_s: float) -> None:
    deadline = time.monotonic() + patience_s
    while True:
        try:
            if client.sync(client.scheduler.ncores, callback_timeout=2 * _ANSWER_S):
                return
        except Exception as error:
            raise ConfigError(
                f"{address}: the scheduler stopped answering; restart it and run this again, "
                "which does only what is missing"
            ) from error
        require(
            time.monotonic() < deadline,
            f"{address}: the scheduler has had no workers for {patience_s:g} s; start some with "
            f"`dask worker {address}` and run this again, which does only what is missing",
        )
        time.sleep(_POLL_S)
