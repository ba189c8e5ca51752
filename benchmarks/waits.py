"""The rest of what users wait for: the transmitter, and whole commands."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.installs import INSTALLS, python_arguments
from usrp_isac import load_codebook, load_config
from usrp_isac.acquisition.transmitter import Transmitter

_FRAMES = 200


def transmitter_rate(rounds: int) -> float:
    """Return the frames a second that the transmitter makes, on one core."""
    config, rng = load_config("loopback"), np.random.default_rng(0)
    codebook = load_codebook("64qam-uniform")
    transmitter = Transmitter(config.waveform, codebook, backoff_db=config.backoff_db, rng=rng)

    def transmit() -> None:
        for _ in range(_FRAMES):
            transmitter.frame()

    return _FRAMES / _medians({"transmitter": transmit}, rounds)["transmitter"]


def commands(captures: dict[int, Path], rounds: int) -> dict[str, dict[str, float]]:
    """Return the seconds that each command takes from start to exit, for each install."""
    lines = {
        "--help": ["--help"],
        "process captures/example": ["process", str(Path("captures/example").resolve())],
        **{f"process, {n} frames": ["process", str(path)] for n, path in captures.items()},
        "run, with figures": ["run", "-o", "results"],
    }
    return {
        name: _medians({install: partial(_run, install, line) for install in INSTALLS}, rounds)
        for name, line in lines.items()
    }


def _run(install: str, arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *python_arguments(install, "usrp_isac.cli"), *arguments]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)


def _medians(jobs: dict[str, Callable[[], None]], rounds: int) -> dict[str, float]:
    """Run the jobs in turn, and return each one's median time."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}
