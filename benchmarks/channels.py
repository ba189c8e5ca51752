"""How much longer `process` takes for four receive channels than for one.

Run it as `python -m benchmarks.channels [FRAMES]`. At 640 frames it needs 2 GB in the temporary
folder.
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from usrp_isac import Array, load_config, process_capture, record_capture

_ROUNDS, _CHANNELS, _SPACING_M = 5, (1, 4), 0.05


def _record(folder: Path, channels: int, frames: int) -> Path:
    """Simulate the default scene, with its five paths."""
    array = Array(tuple(_SPACING_M * n for n in range(channels))) if channels > 1 else None
    config = replace(load_config("loopback"), observations=frames, array=array)
    return record_capture(config, folder / str(channels)).path


def _command(capture: Path) -> None:
    command = [sys.executable, "-m", "usrp_isac", "process", str(capture), "--json"]
    subprocess.run(command, check=True, capture_output=True)


def _seconds(work: Callable[[], object]) -> tuple[float, float]:
    """Return the time that passes, and the CPU's."""

    def now() -> tuple[float, float]:
        children = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        return time.perf_counter(), time.process_time() + children

    before, _, after = now(), work(), now()
    return after[0] - before[0], after[1] - before[1]


def main(frames: int = 640) -> None:
    """Print the medians of rounds in which one channel and four take turns."""
    print(f"{f'{frames} frames, in seconds':28}{'one':>8}{'four':>8}{'ratio':>8}{'of CPU':>8}")
    with tempfile.TemporaryDirectory() as folder:
        captures = [_record(Path(folder), channels, frames) for channels in _CHANNELS]
        for name, work in (("the command", _command), ("process_capture", process_capture)):
            rounds = [[_seconds(partial(work, each)) for each in captures] for _ in range(_ROUNDS)]
            one, four = (statistics.median(turn[n][0] for turn in rounds) for n in (0, 1))
            wall, cpu = (statistics.median(b[n] / a[n] for a, b in rounds) for n in (0, 1))
            print(f"{name:28}{one:8.2f}{four:8.2f}{wall:8.2f}{cpu:8.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
