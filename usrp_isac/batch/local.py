"""Running jobs in processes on this host.

The standard library's pools will not do: when a worker dies they hang or fail every job, and when
the parent is killed its workers stay. Here each worker has one job at a time and a pipe of its own,
so either end sees the other go.

Workers import this module before they limit their threads, so it must not import numpy.
"""

import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import TYPE_CHECKING

from usrp_isac.support.threads import core_count

if TYPE_CHECKING:
    from usrp_isac.batch.job import Job, Outcome

_ATTEMPTS = 2
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def run_locally(
    jobs: Sequence["Job"], workers: int | None = None
) -> Generator[tuple[int, "Outcome"], None, None]:
    """Yield each job's index and outcome as it ends; by default, with a worker for each core."""
    from usrp_isac.batch.job import Outcome

    size = min(workers or core_count(), len(jobs))
    waiting, deaths = deque(range(len(jobs))), Counter[int]()
    idle: list[_Worker] = []
    busy: dict[_Worker, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < size:
                worker = idle.pop() if idle else _Worker(threads=max(1, core_count() // size))
                busy[worker] = waiting.popleft()
                # A worker that is already dead shows when its pipe is read.
                with suppress(OSError):
                    worker.pipe.send(jobs[busy[worker]])
            ready = wait([worker.pipe for worker in busy])
            worker = next(worker for worker in busy if worker.pipe in ready)
            index = busy[worker]
            try:
                outcome = worker.pipe.recv()
                idle.append(worker)
            except (EOFError, OSError):
                deaths[index] += 1
                outcome = Outcome(
                    error=f"its worker process died {_ATTEMPTS} times (exit code {worker.stop()}); "
                    "if memory ran out, lower --workers or --max-range"
                )
            del busy[worker]
            if worker in idle or deaths[index] == _ATTEMPTS:
                yield index, outcome
            else:
                waiting.append(index)
    finally:
        for worker in (*idle, *busy):
            worker.stop()


class _Worker:
    def __init__(self, *, threads: int) -> None:
        # A fork would inherit numpy's threads, and the other workers' pipes.
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, threads), daemon=True)
        self._process.start()
        theirs.close()

    def stop(self) -> int | None:
        self.pipe.close()
        self._process.terminate()
        self._process.join()
        return self._process.exitcode


def _serve(pipe: Connection, threads: int) -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for name in _THREAD_LIMITS:
        given = os.environ.get(name, "")
        if not (given.isdecimal() and 0 < int(given) < threads):
            os.environ[name] = str(threads)
    from usrp_isac.batch.job import run_job

    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_job(pipe.recv()))
