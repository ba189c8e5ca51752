"""The ways to process a job that race GNU Radio. Maps are in the transforms' own order."""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.worker import Lap, serve
from usrp_isac import (
    Waveform,
    load_config,
    measure_link,
    open_capture,
    process_capture,
    record_capture,
    track_capture,
)
from usrp_isac.processor.integration import average
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.support.arrays import RealArray
from usrp_isac.support.threads import in_order, thread_count

WAVEFORM = Waveform()


def whole_map(job: Path) -> Lap:
    """Do what `process --filter rf` does."""
    return _process(job, filters=("rf",), max_range_m=None)


def gated(job: Path) -> Lap:
    """Do what `process --max-range 384` does."""
    return _process(job, filters=("mf", "rf", "wf"), max_range_m=384)


def field(job: Path, **options: Any) -> Lap:
    """Do what `process --max-range 100 --window hann` does, with more options."""
    return _timed(
        partial(process_capture, job / "capture", max_range_m=100, window="hann", **options)
    )


def background(job: Path) -> Lap:
    """Do that with `--background`."""
    return field(job, background=job / "empty")


def imported(job: Path) -> Lap:
    """Do what `process --max-range 384` does to an import of floats, which has no codebook."""
    return _timed(partial(process_capture, job / "import", max_range_m=384))


def link(job: Path) -> Lap:
    """Do what `link` does."""
    return _timed(partial(measure_link, job / "capture"))


def track(job: Path) -> Lap:
    """Do what `track --max-range 100` does."""
    return _timed(partial(track_capture, job / "capture", max_range_m=100))


def simulate(job: Path) -> Lap:
    """Record the job's capture again, up to the moment when it is on the disk."""
    config = replace(load_config("loopback"), observations=len(open_capture(job / "capture")))
    with tempfile.TemporaryDirectory(dir=job) as folder:
        return _timed(partial(record_capture, config, folder))


def map_alone(job: Path) -> Lap:
    """Make only the reciprocal filter's map, as the peers do."""
    start, transform = time.perf_counter(), RangeDoppler(WAVEFORM)
    (integral,) = average(FrameStream.of(open_capture(job / "capture")), transform, ["rf"], 1)["rf"]
    seconds = time.perf_counter() - start
    shift = transform.velocity_cells[0], transform.range_cells[0]
    return seconds, np.roll(integral.power, shift, axis=(0, 1))


def textbook(job: Path) -> Lap:
    """Make the reciprocal filter's map as a short numpy script would."""
    start = time.perf_counter()
    total = np.zeros(WAVEFORM.grid_shape)
    frames = (job / "sent.cf32").stat().st_size // (8 * total.size)
    with (job / "sent.cf32").open("rb") as sent, (job / "rx.cf32").open("rb") as rx:
        for _ in range(frames):
            symbols = np.fromfile(sent, np.complex64, total.size).reshape(total.shape)
            samples = np.fromfile(rx, np.complex64, WAVEFORM.frame_samples).reshape(len(total), -1)
            channel = np.fft.fft(samples[:, WAVEFORM.cyclic_prefix :], norm="ortho") / symbols
            total += np.abs(np.fft.ifft2(channel, norm="ortho")) ** 2
    return time.perf_counter() - start, total / frames


def bare_ffts(job: Path) -> Lap:
    """Run only FFTW's three transforms of each frame, on as many threads as the processor uses."""
    import pyfftw

    frames = len(open_capture(job / "capture"))
    threads = thread_count(WAVEFORM.symbols * WAVEFORM.subcarriers)

    def plan() -> list[Callable[[], None]]:
        # Rows of an odd number of cache lines keep a column in the cache.
        shape = WAVEFORM.symbols, WAVEFORM.subcarriers + 8
        a, b = (pyfftw.zeros_aligned(shape, "c8")[:, :-8] for _ in range(2))
        c = pyfftw.zeros_aligned(WAVEFORM.grid_shape, "c8", "F")
        steps = (a, b, 1), (b, a, 1), (a, c, 0)
        return [pyfftw.FFTW(x, y, (axis,), flags=["FFTW_ESTIMATE"]).execute for x, y, axis in steps]

    plans = [plan() for _ in range(threads)]

    def work(thread: int) -> None:
        for _ in range(thread, frames, threads):
            for transform in plans[thread]:
                transform()

    start = time.perf_counter()
    list(in_order(work, range(threads), threads=threads))
    return time.perf_counter() - start, None


def _timed(work: Callable[[], object]) -> Lap:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start, None


def _process(job: Path, *, filters: tuple[str, ...], max_range_m: float | None) -> Lap:
    start = time.perf_counter()
    result = process_capture(job / "capture", filters=filters, max_range_m=max_range_m)
    seconds = time.perf_counter() - start
    power: RealArray = np.fft.ifftshift(result.filters["rf"].power, axes=0)
    below_zero = np.count_nonzero(result.range_m < 0)
    return seconds, power[:, below_zero:] if max_range_m else np.roll(power, -below_zero, axis=1)


CONTESTANTS: dict[str, Callable[[Path], Lap]] = {
    **{run.__name__: run for run in (whole_map, map_alone, gated, textbook, bare_ffts)},
    **{run.__name__: run for run in (background, imported, link, track, simulate)},
    "clutter": partial(field, clutter="static"),
    "dwell": partial(field, clutter="static", coherent=True),
    "leak": partial(field, cancel_leak_m=5),
}


def main() -> None:
    """Serve the contestant that the arguments NAME JOB MAP ask for."""
    name, folder, map_path = sys.argv[1:]
    serve(lambda: CONTESTANTS[name](Path(folder)), Path(map_path))
