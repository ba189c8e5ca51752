"""The ways to process a job that race GNU Radio. Maps are in the transforms' own order."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.worker import Lap, serve
from usrp_isac import Waveform, open_capture, process_capture
from usrp_isac.ofdm.fft import Fft, buffer
from usrp_isac.processor import compiled
from usrp_isac.processor.stream import Observations
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.support.arrays import RealArray, keep_freed_memory
from usrp_isac.support.threads import in_order, thread_count

WAVEFORM = Waveform()


def whole_map(job: Path) -> Lap:
    """Do what `process --filter rf` does."""
    return _process(job, filters=("rf",), max_range_m=None)


def gated(job: Path) -> Lap:
    """Do what `process --max-range 384` does."""
    return _process(job, filters=("mf", "rf", "wf"), max_range_m=384)


def map_alone(job: Path) -> Lap:
    """Make only the reciprocal filter's map, as the peers do."""
    keep_freed_memory()
    start = time.perf_counter()
    observations = Observations.of_capture(open_capture(job / "capture"))
    transform = RangeDoppler(WAVEFORM, window="none", max_range_m=None)
    stored = compiled.stored_frames(observations)
    assert stored, "the race leaves this out where there is no kernel"
    (integral,) = compiled.average(observations, stored, transform, ["rf"], snr=1, kept=())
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
    """Run only FFTW's three transforms of each frame, planned and threaded as numpy's path does."""
    frames = len(open_capture(job / "capture"))
    threads = thread_count(WAVEFORM.symbols * WAVEFORM.subcarriers)

    def work(thread: int) -> None:
        workspace = RangeDoppler(WAVEFORM, window="none", max_range_m=None).workspace
        body = buffer(*WAVEFORM.grid_shape, scratch=1)
        demodulate = Fft(body, workspace.channel, axis=1, inverse=False)
        body[...] = 0
        for _ in range(thread, frames, threads):
            demodulate()
            workspace.spectrum()

    keep_freed_memory()
    start = time.perf_counter()
    list(in_order(work, range(threads), threads=threads))
    return time.perf_counter() - start, None


def _process(job: Path, *, filters: tuple[str, ...], max_range_m: float | None) -> Lap:
    start = time.perf_counter()
    result = process_capture(job / "capture", filters=filters, max_range_m=max_range_m)
    seconds = time.perf_counter() - start
    power: RealArray = np.fft.ifftshift(result.filters["rf"].power, axes=0)
    below_zero = np.count_nonzero(result.range_m < 0)
    return seconds, power[:, below_zero:] if max_range_m else np.roll(power, -below_zero, axis=1)


CONTESTANTS: dict[str, Callable[[Path], Lap]] = {
    run.__name__: run for run in (whole_map, map_alone, gated, textbook, bare_ffts)
}


def main() -> None:
    """Serve the contestant that the arguments NAME JOB MAP ask for."""
    name, folder, map_path = sys.argv[1:]
    serve(lambda: CONTESTANTS[name](Path(folder)), Path(map_path))
