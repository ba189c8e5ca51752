"""The pass over all frames, where the compiled kernel can make it: averaging a recorded capture."""

from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

import numpy as np

from usrp_isac.capture.reader import Capture, StoredFrames
from usrp_isac.capture.samples import open_values
from usrp_isac.errors import CaptureError
from usrp_isac.kernel.maps import Chain, Sums
from usrp_isac.kernel.plan import can_plan
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.batches import run_batches
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.stream import Observations
from usrp_isac.radar.range_doppler import RangeDoppler

# Between batches a thread waits for the interpreter's lock, which a chore mostly holds.
_FRAMES_A_BATCH = 16


def stored_frames(observations: Observations) -> StoredFrames | None:
    """Return where the frames lie on disk, if the kernel can take them from there."""
    frames, waveform = observations.frames, observations.waveform
    # Not a subclass, which may change the frames as it loads them.
    if type(frames) is Capture and can_plan(waveform.fft_size, *waveform.grid_shape):
        return frames._stored()
    return None


def average(
    observations: Observations,
    stored: StoredFrames,
    transform: RangeDoppler,
    filters: Sequence[str],
    *,
    snr: float,
    kept: Sequence[int],
    chore: Callable[[], object] = lambda: None,
) -> Iterator[Integral]:
    """Return what `integrate` would for an `Average` of each filter, but for rounding."""
    weights = np.stack([FILTERS[name](stored.points, snr=snr) for name in filters])
    with open_values(stored.samples) as samples, open_values(stored.indices) as indices:
        kernel = Chain(stored, (samples, indices), transform, weights, kept)
        totals, best_looks = np.zeros(kernel.shape), np.zeros(len(filters))

        def collect(batch: range, sums: Sums) -> None:
            if sums.frames < len(batch):
                _name_damage(observations, batch[sums.frames])
            np.add(totals, sums.power, out=totals)
            np.maximum(best_looks, sums.best_looks, out=best_looks)

        run_batches(observations, kernel.sum, collect, longest=_FRAMES_A_BATCH, chore=chore)
    totals /= len(observations)
    return (
        Integral(kernel.as_map(total), kernel.spectra(number), len(observations), float(best_look))
        for number, (total, best_look) in enumerate(zip(totals, best_looks, strict=True))
    )


def _name_damage(observations: Observations, frame: int) -> NoReturn:
    """Read a frame that the kernel could not, since the reader can say what is wrong."""
    observations.frames.load(frame, np.empty(observations.waveform.grid_shape, np.complex64))
    raise CaptureError(
        f"{observations.name}: frame {frame} could not be read; "
        "check the disk, and that nothing is still changing the files"
    )
