"""The pass over all frames, where the compiled kernel can make it: averaging a recorded capture."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from usrp_isac.capture.reader import Capture, StoredFrames
from usrp_isac.capture.samples import open_values
from usrp_isac.errors import CaptureError
from usrp_isac.kernel.plan import can_plan
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.batches import in_batches
from usrp_isac.processor.chain import Chain
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.observations import Observations
from usrp_isac.processor.range_doppler import RangeDoppler

# Between batches a thread waits for the interpreter's lock, which a chore mostly holds.
_FRAMES_A_BATCH = 16


def stored_frames(observations: Observations) -> StoredFrames | None:
    """Return where the frames lie on disk, if the kernel can take them from there."""
    frames, waveform = observations.frames, observations.waveform
    if isinstance(frames, Capture) and can_plan(waveform.fft_size, *waveform.grid_shape):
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
    chores: Sequence[Callable[[], object]] = (),
) -> Iterator[Integral]:
    """Return what `integrate` would for an `Average` of each filter, but for rounding."""
    weights = np.stack([FILTERS[name](stored.points, snr=snr) for name in filters])
    with open_values(stored.samples) as samples, open_values(stored.indices) as indices:
        kernel = Chain(stored, (samples, indices), transform, weights, kept)
        totals, best_looks = np.zeros(kernel.shape), np.zeros(len(filters))
        batches = in_batches(observations, kernel.sum, longest=_FRAMES_A_BATCH, chores=chores)
        for batch, (sound, sums, best) in batches:
            if sound < len(batch):
                # The reader names the damage.
                received = np.empty(stored.waveform.grid_shape, np.complex64)
                observations.frames.load(batch[sound], received)
                raise CaptureError(
                    f"{observations.name}: frame {batch[sound]} could not be read; "
                    "check the disk, and that nothing is still changing the files"
                )
            totals += sums
            np.maximum(best_looks, best, out=best_looks)
    totals /= len(observations)
    return (
        Integral(kernel.as_map(total), kernel.spectra(number), len(observations), float(best_look))
        for number, (total, best_look) in enumerate(zip(totals, best_looks, strict=True))
    )
