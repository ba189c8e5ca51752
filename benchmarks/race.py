"""The processor beside its peers on one capture, each in its own process, taking turns."""

import dataclasses
import json
import shutil
import statistics
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.installs import python_arguments
from usrp_isac import import_recording, load_config, modulate, record_capture
from usrp_isac.kernel import library

PEER, REFERENCE = "GNU Radio, RF", "numpy script, RF"
_ENTRIES = {
    REFERENCE: ("textbook", "no kernel"),
    "RF": ("whole_map", "kernel"),
    "RF, the map alone": ("map_alone", "kernel"),
    "RF, no kernel": ("whole_map", "no kernel"),
    "3 filters to 384 m": ("gated", "kernel"),
    "3 filters to 384 m, no kernel": ("gated", "no kernel"),
    "import, 3 filters to 384 m": ("imported", "kernel"),
    "field: --cancel-leak": ("leak", "kernel"),
    "field: --background": ("background", "kernel"),
    "field: --clutter static": ("clutter", "kernel"),
    "field: --clutter static --coherent": ("dwell", "kernel"),
    "track": ("track", "kernel"),
    "link": ("link", "kernel"),
    "simulated capture to disk": ("simulate", "kernel"),
    "bare FFTs, FFTW": ("bare_ffts", "no kernel"),
}
_TOLERANCE = 1e-4


@dataclasses.dataclass(frozen=True)
class Standing:
    """How one contestant did.

    Attributes:
        rates: Frames a second, in each round.
        peak_mb: The most resident memory that its process held.
        error: Its map's greatest relative difference from the numpy script's, if it makes one.
    """

    rates: list[float]
    peak_mb: float
    error: float | None

    def ratio(self, other: "Standing") -> float:
        """Return the median of the rounds' ratios, which the machine's drift hardly moves."""
        return statistics.median(a / b for a, b in zip(self.rates, other.rates, strict=True))


def make_job(job: Path, frames: int) -> None:
    """Simulate the default capture and a background, copy it to raw files, and import those."""
    config = dataclasses.replace(load_config("loopback"), observations=frames)
    capture = record_capture(config, job / "capture")
    record_capture(dataclasses.replace(config, observations=64, seed=2), job / "empty")
    files = {name: job / f"{name}.cf32" for name in ("rx", "tx", "sent")}
    with ExitStack() as stack:
        rx, tx, sent = (stack.enter_context(path.open("wb")) for path in files.values())
        for index in range(frames):
            (samples, start), grid = capture.location(index), capture[index].sent
            rx.write(samples.read(start, capture.waveform.frame_samples).tobytes())
            tx.write(modulate(grid, capture.waveform).tobytes())
            sent.write(np.fft.ifftshift(grid, axes=1).tobytes())
    waveform = capture.waveform
    import_recording(job / "import", tx=files["tx"], rx=files["rx"], waveform=waveform, start=0)


def gnuradio_python() -> str | None:
    """Return an interpreter that has GNU Radio."""
    for python in filter(shutil.which, (sys.executable, "/usr/bin/python3")):
        probe = subprocess.run([python, "-c", "import gnuradio.gr"], capture_output=True)
        if probe.returncode == 0:
            return python
    return None


def race(job: Path, *, frames: int, rounds: int) -> dict[str, Standing]:
    """Return each contestant's standing; exit if their maps disagree."""
    python = gnuradio_python()
    commands = {PEER: [python, "-m", "benchmarks.gnuradio_chain"]} if python else {}
    for name, (contestant, install) in _ENTRIES.items():
        if library.load() is None and install == "kernel":
            continue
        arguments = python_arguments(install, "benchmarks.contestants")
        commands[name] = [sys.executable, *arguments, contestant]
    maps = {name: job / f"map-{number}.npy" for number, name in enumerate(commands)}
    with ExitStack() as stack:
        workers = {
            name: stack.enter_context(
                subprocess.Popen(
                    [*command, str(job), str(maps[name])],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    bufsize=0,
                )
            )
            for name, command in commands.items()
        }
        # The first round pays for imports and for filling the page cache, and is left out.
        _, *laps = [{n: _lap(n, w) for n, w in workers.items()} for _ in range(rounds + 1)]
    return {
        name: Standing(
            rates=[frames / lap[name]["seconds"] for lap in laps],
            peak_mb=laps[-1][name]["peak_mb"],
            error=_error(name, maps[name], maps[REFERENCE]) if maps[name].exists() else None,
        )
        for name in commands
    }


def _lap(name: str, worker: "subprocess.Popen[bytes]") -> dict[str, float]:
    assert worker.stdin
    assert worker.stdout
    worker.stdin.write(b"\n")
    if not (answer := worker.stdout.readline()):
        sys.exit(f"{name}: its process ended; see its error above")
    return dict(json.loads(answer))


def _error(name: str, path: Path, reference: Path) -> float:
    power = np.load(path)
    expected = np.load(reference)[:, : power.shape[1]]
    error = float((np.abs(power - expected) / np.maximum(expected, np.median(expected))).max())
    if not error < _TOLERANCE:
        sys.exit(f"{name}: its map differs from the numpy script's by {error:.1e}")
    return error
