"""Print the speed and memory of docs/payload.md: `python -m benchmarks.payload`."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.installs import python_arguments
from usrp_isac import Config
from usrp_isac.support.arrays import RealArray

CODEBOOK = "64qam-wf-t25"
_SIZES_MB = (1, 10)
_CARRIER_OFFSET_HZ = 60e3


@click.command()
@click.option("--rounds", type=click.IntRange(min=1), default=3, help="Turns to take the best of.")
def main(rounds: int) -> None:
    """Time `generate` and `decode` on files of 1 and 10 MB, at the SNR that the rate is for."""
    print("Mbit/s of one core's time, for the 9 MB between the two files; peak memory in MB.")
    print(f"{'':18}{'send':>8}{'decode':>8}{'send, 1 / 10 MB':>18}{'decode, 1 / 10 MB':>20}")
    for install, snr_db in (("kernel", 12), ("kernel", 16), ("kernel", 20), ("no kernel", 16)):
        small, large = (_measure(install, snr_db, size, rounds) for size in _SIZES_MB)
        send, decode = 8 * (_SIZES_MB[1] - _SIZES_MB[0]) / (large - small)[:, 0]
        peaks = [
            f"{one:.0f} / {ten:.0f}" for one, ten in zip(small[:, 1], large[:, 1], strict=True)
        ]
        title = f"{snr_db} dB, {install}"
        print(f"{title:18}{send:8.1f}{decode:8.1f}{peaks[0]:>18}{peaks[1]:>20}", flush=True)


def _measure(install: str, snr_db: float, size_mb: int, rounds: int) -> RealArray:
    """Return the least CPU seconds and peak megabytes, in a row for sending and for decoding."""
    with tempfile.TemporaryDirectory() as folder:
        sent, tx, rx, got = (Path(folder, name) for name in ("in", "tx.cf32", "rx.cf32", "out"))
        sent.write_bytes(np.random.default_rng(0).bytes(size_mb * 10**6))
        turns = []
        for _ in range(rounds if install == "kernel" else 1):
            sending = _run(
                install, "generate", "--payload", sent, "--link-snr-db", snr_db, "-o", tx
            )
            _receive(tx, rx, snr_db)
            turns.append([sending, _run(install, "decode", rx, "-o", got)])
            if got.read_bytes() != sent.read_bytes():
                raise click.ClickException("the file came back changed")
            tx.unlink()
            got.unlink()
    return np.asarray(np.min(turns, axis=0))


def _receive(tx: Path, rx: Path, snr_db: float) -> None:
    """Add a carrier offset and white noise."""
    config, rng, first = Config(), np.random.default_rng(0), 0
    noise = 10 ** (-(config.backoff_db + snr_db) / 20) / np.sqrt(2)
    cycles = _CARRIER_OFFSET_HZ / config.waveform.sample_rate_hz
    with tx.open("rb") as source, rx.open("wb") as sink:
        while count := len(samples := np.fromfile(source, "<c8", 2**16)):
            samples *= np.exp(2j * np.pi * cycles * np.arange(first, first + count))
            samples += noise * rng.standard_normal(2 * count).view(complex)
            sink.write(samples.tobytes())
            first += count


def _run(install: str, *arguments: object) -> tuple[float, float]:
    """Return a command's CPU seconds and peak megabytes."""
    # A child's own figure for its memory is its parent's until it outgrows that.
    report = (
        "import atexit, re, sys, time; atexit.register(lambda: print([time.process_time(), "
        r"int(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1]) / 1024]))"
    )
    flag, script = python_arguments(install, "usrp_isac.cli")
    line = [flag, f"{report}; {script}", *map(str, arguments), "--codebook", CODEBOOK]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, *line], capture_output=True, check=True, env=environment)
    seconds, megabytes = json.loads(done.stdout.splitlines()[-1])
    return seconds, megabytes


if __name__ == "__main__":
    main()
