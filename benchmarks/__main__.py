"""Print the figures of docs/performance.md."""

import os
import platform
import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks import waits
from benchmarks.installs import INSTALLS
from benchmarks.race import PEER, Standing, make_job, race
from usrp_isac.kernel import library

_COUNT = click.IntRange(min=1)


@click.command()
@click.option(
    "--frames", type=_COUNT, multiple=True, default=(64, 640), help="Repeatable; 64 and 640."
)
@click.option("--rounds", type=_COUNT, default=9, help="Turns to take the median of; 9.")
@click.option("--race-only", is_flag=True, help="Leave out the transmitter and the commands.")
def main(frames: tuple[int, ...], rounds: int, race_only: bool) -> None:
    """Time the processor beside GNU Radio, numpy and the bare FFTs, and check that they agree."""
    print(_machine())
    if library.load() is None:
        print("There is no compiled kernel, so its rows are left out; see `usrp-isac doctor`.")
    with tempfile.TemporaryDirectory() as folder:
        jobs = {count: Path(folder, str(count)) for count in frames}
        for count, job in jobs.items():
            make_job(job, count)
            os.sync()
            with _watching_others():
                _print_race(count, race(job, frames=count, rounds=rounds))
        if race_only:
            return
        print(f"\nThe transmitter makes {waits.transmitter_rate(rounds):.0f} frames/s.")
        print(f"\n{'command, in seconds':36}" + "".join(f"{key:>18}" for key in INSTALLS))
        captures = {count: job / "capture" for count, job in jobs.items()}
        for name, seconds in waits.commands(captures, min(rounds, 5)).items():
            print(f"{name:36}" + "".join(f"{each:18.2f}" for each in seconds.values()))


@contextmanager
def _watching_others() -> Iterator[None]:
    """Print how busy other programs were, since they favour the contestant with most threads."""

    def their_seconds() -> float:
        user, nice, system = map(int, Path("/proc/stat").read_text().split()[1:4])
        return (user + nice + system) / os.sysconf("SC_CLK_TCK") - sum(os.times()[:4])

    start, before = time.perf_counter(), their_seconds()
    yield
    cores = max(their_seconds() - before, 0) / (time.perf_counter() - start)
    print(f"Other programs used {cores:.2f} cores meanwhile.")


def _machine() -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pyfftw"))
    return (
        f"{len(os.sched_getaffinity(0))} cores of {models[0] if models else platform.machine()}; "
        f"Python {platform.python_version()}, {libraries}"
    )


def _print_race(frames: int, standings: dict[str, Standing]) -> None:
    title = f"{frames} frames"
    print(f"\n{title:36}{'frames/s':>9}{'range':>12}{'× GNU Radio':>13}{'peak MB':>9}{'error':>8}")
    for name, standing in standings.items():
        rates = standing.rates
        spread = f"{min(rates):.0f}–{max(rates):.0f}"
        ratio = f"{standing.ratio(standings[PEER]):.2f}" if PEER in standings else "-"
        error = "-" if standing.error is None else f"{standing.error:.0e}"
        print(
            f"{name:36}{statistics.median(rates):9.0f}{spread:>12}{ratio:>13}"
            f"{standing.peak_mb:9.0f}{error:>8}"
        )
    if PEER not in standings:
        print("GNU Radio was not found; to race it, run: sudo apt install gnuradio")


if __name__ == "__main__":
    main(prog_name="scripts/benchmark")
