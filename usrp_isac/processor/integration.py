"""The pass over all frames, which adds each filter's channel estimates into a map."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from usrp_isac.errors import require
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.batches import run_batches
from usrp_isac.processor.stream import Observations
from usrp_isac.radar.range_doppler import RangeDoppler, Workspace
from usrp_isac.radar.windows import window_weights
from usrp_isac.support.arrays import ComplexArray, RealArray, power

MAX_DWELL_BYTES = 4 * 2**30
# For each cell of a dwell's map: what a filter holds, and the copies made of one map at a time.
_BYTES_A_FILTER, _WORKING_BYTES = 12, 24
_FRAMES_A_BATCH = 4


@dataclass(frozen=True, eq=False)
class Integral:
    """What one filter makes of all the frames. Zero velocity is in the middle row.

    Attributes:
        power: The map, shape (velocities, ranges).
        spectra: The complex maps of some of its looks, shape (looks, velocities, ranges).
        looks: How many maps were averaged.
        best_look: The strongest cell that any of several held, among the columns that are shown.
    """

    power: RealArray
    spectra: ComplexArray
    looks: int = 1
    best_look: float = 0.0


class Average:
    """The mean of the frames' power maps, as in the paper, and the complex maps of those `kept`.

    Attributes:
        taper: The window that each frame is given.
    """

    def __init__(
        self, observations: Observations, transform: RangeDoppler, kept: Sequence[int]
    ) -> None:
        self._transform, self._looks, self.taper = transform, len(observations), transform.taper
        # The sums are laid out as the transform's output is, which spares a transpose a frame.
        cells = transform.workspace.cells
        self._total = np.zeros_like(cells, float)
        self._spectra = np.stack([cells] * len(kept))
        self._kept = dict(zip(kept, self._spectra, strict=True))
        self._batches: dict[range, tuple[RealArray, float]] = {}
        self._best_look = 0.0

    def add(self, index: int, workspace: Workspace, batch: range) -> None:
        """Add a frame's channel estimate to its batch, which one thread works through in order."""
        spectrum = workspace.spectrum()
        if index in self._kept:
            self._kept[index][...] = self._transform.centre(spectrum)
        look = power(spectrum)
        best = float(look[:, : self._transform.shown].max())
        if batch in self._batches:
            total, earlier = self._batches[batch]
            look, best = np.add(total, look, out=total), max(best, earlier)
        self._batches[batch] = look, best

    def close(self, batch: range) -> None:
        """Add a finished batch to the map, in double precision."""
        total, best = self._batches.pop(batch)
        self._total += total
        self._best_look = max(self._best_look, best)

    def finish(self) -> Integral:
        """Return the mean."""
        mean = np.ascontiguousarray(self._transform.centre(self._total / self._looks))
        return Integral(mean, self._spectra, self._looks, self._best_look)


class Dwell:
    """One map of back-to-back frames, with zeros in the place of those that were lost."""

    def __init__(self, observations: Observations, transform: RangeDoppler) -> None:
        self._slots, self.taper = observations.slots, transform.band_taper
        weights = dwell_weights(observations, transform.window)
        self._lines = np.zeros((*weights.shape, len(transform.range_cells)), np.complex64)
        self._weights = weights.ravel()

    def add(self, index: int, workspace: Workspace, batch: range) -> None:
        """Take one frame's channel estimate."""
        self._lines[self._slots[index]] = workspace.range_lines()

    def close(self, batch: range) -> None:
        """Do nothing, since each frame has a place of its own."""

    def finish(self) -> Integral:
        """Return the map, whose complex form takes over the dwell's memory."""
        size = len(self._weights)
        # Turning the phase puts zero velocity in the middle row without a copy.
        centring = np.exp(-2j * np.pi * (size // 2) * np.arange(size) / size)
        weights = centring * self._weights / np.linalg.norm(self._weights)
        lines = self._lines.reshape(size, -1)
        lines *= weights.astype(np.complex64)[:, None]
        spectrum = scipy.fft.ifft(lines, axis=0, norm="forward", overwrite_x=True)
        return Integral(power(spectrum), spectrum[None])


class _Weights:
    """A filter times a factor. It keeps its last weights, as frames share a codebook's points."""

    def __init__(self, name: str, snr: float, factor: float) -> None:
        self._filter, self._snr, self._factor = FILTERS[name], snr, np.float32(factor)
        self._last: tuple[ComplexArray, ComplexArray] | None = None

    def __call__(self, points: ComplexArray) -> ComplexArray:
        last = self._last
        if last is None or last[0] is not points:
            last = self._last = points, self._filter(points, snr=self._snr) * self._factor
        return last[1]


def integrate(
    observations: Observations,
    transform: RangeDoppler,
    maps: Mapping[str, Average | Dwell],
    *,
    snr: float,
    chore: Callable[[], object],
) -> None:
    """Add every frame to each filter's map. It is demodulated and windowed once for them all."""
    taper = next(iter(maps.values())).taper
    # A flat window is only a factor, which costs nothing in the filters' weights.
    flat = transform.window == "none"
    weights = {name: _Weights(name, snr, taper[0, 0].real if flat else 1) for name in maps}

    def work(batch: range) -> None:
        workspace = transform.workspace
        for index in batch:
            sent = observations.frames.load(index, workspace.received)
            if not flat:
                workspace.received *= taper
            for name, total in maps.items():
                sent.apply(weights[name], out=workspace.channel)
                workspace.channel *= workspace.received
                total.add(index, workspace, batch)

    def collect(batch: range, _: None) -> None:
        for total in maps.values():
            total.close(batch)

    run_batches(observations, work, collect, longest=_FRAMES_A_BATCH, chore=chore)


def dwell_weights(observations: Observations, window: str) -> RealArray:
    """Return the window over a whole dwell, shape (slots, symbols), zero for a lost frame."""
    slots, symbols = observations.slots, observations.waveform.symbols
    weights = window_weights(window, (int(slots[-1]) + 1) * symbols).reshape(-1, symbols)
    weights[~np.isin(np.arange(len(weights)), slots)] = 0
    return weights


def require_dwell_fits(observations: Observations, *, columns: int, filters: int) -> None:
    """Refuse a dwell that would take more than `MAX_DWELL_BYTES`."""
    frames = int(observations.slots[-1]) + 1
    cells = frames * observations.waveform.symbols * columns
    needed = cells * (filters * _BYTES_A_FILTER + _WORKING_BYTES)
    require(
        needed <= MAX_DWELL_BYTES,
        f"{observations.name}: a coherent dwell of {frames} frames and {columns} range cells needs "
        f"{needed / 2**30:.1f} GiB of memory, over the limit of {MAX_DWELL_BYTES // 2**30} GiB; "
        "give a shorter --max-range or a single --filter, or record fewer frames",
    )
