"""Running jobs on a Dask cluster. The client only connects to the scheduler, and never listens."""

import asyncio
import logging
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from usrp_isac.batch.job import Job, Outcome, run_job
from usrp_isac.errors import ConfigError, require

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
    with _quietly():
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
            # A client that has lost its scheduler closes itself, and closing it meanwhile can
            # fail in any way. That must not replace the run's result, or its error.
            with suppress(Exception):
                client.close(timeout=_ANSWER_S)


def run_on_cluster(
    jobs: Sequence[Job], client: Any, address: str
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each job's index and outcome as it ends. Dask gives a dead worker's jobs to others."""
    with _talking_to(address):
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
        with _talking_to(address):
            if client.sync(client.scheduler.ncores, callback_timeout=2 * _ANSWER_S):
                return
        require(
            time.monotonic() < deadline,
            f"{address}: the scheduler has had no workers for {patience_s:g} s; start some with "
            f"`dask worker {address}` and run this again, which does only what is missing",
        )
        time.sleep(_POLL_S)


@contextmanager
def _talking_to(address: str) -> Iterator[None]:
    """Report a lost scheduler. What Dask raises depends on how far it has got with noticing."""
    try:
        yield
    except Exception as error:
        raise ConfigError(
            f"{address}: the scheduler stopped answering; restart it and run this again, "
            "which does only what is missing"
        ) from error


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep Dask from logging, with tracebacks, the same faults that are reported here."""
    with ExitStack() as stack:
        # The client's logger has a level of its own.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield
