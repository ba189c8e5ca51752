"""The reference symbols, demodulated from the samples that another tool sent."""

from collections.abc import Iterator

import numpy as np

from usrp_isac import notices
from usrp_isac.errors import CaptureError, require, require_between
from usrp_isac.importing.formats import Request, arrays
from usrp_isac.importing.formats.recording import Recording, Span
from usrp_isac.importing.levels import measure_levels
from usrp_isac.importing.prefixes import prefix_misfit, prefix_places
from usrp_isac.ofdm.modem import demodulate_pairs, modulate
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, as_numbers, power
from usrp_isac.support.progress import Progress, silent

# An element this far under the mean power holds rounding error and no symbol. The weakest point
# of 4096-QAM is at 7e-4. Coarse integers raise the floor, at most to half of 64-QAM's weakest.
_UNUSED, _UNUSED_AT_MOST = 3e-4, 0.024
# The two innermost rings of a QAM are 7 dB apart.
_GAP = 7
_LONGEST_LOOP = 2**40


def samples_of_grid(request: Request, waveform: Waveform) -> Recording:
    """Return the samples of a file of symbols, shape ([frames,] symbols, subcarriers)."""
    grids, shape, path = arrays.open_array(request), waveform.grid_shape, request.path
    is_stacked = grids.ndim == 2 and grids.shape[1] == shape[1] and len(grids) % shape[0] == 0
    if not (grids.size and (is_stacked or grids.shape[1:] == shape)):
        is_turned = grids.shape[:1] == shape[1:]
        raise CaptureError(
            f"{path}: has the shape {grids.shape}, but the waveform has {shape[0]} symbols of "
            f"{shape[1]} subcarriers, nulls included; "
            + ("transpose it, " if is_turned else "check both, and give it ")
            + f"as ([frames,] {shape[0]}, {shape[1]})"
        )
    grids, data = grids.reshape(-1, *shape), request.scratch / "modulated"
    with data.open("xb") as file:
        for grid in grids:
            modulate(as_numbers(str(path), grid), waveform).astype("<c8").tofile(file)
    spans = (Span(range(len(grids) * waveform.frame_samples)),)
    return Recording(path, data, np.dtype("<f4"), spans, is_typed=True)


def _above_leakage(powers: RealArray, floor: float, mean: float) -> float:
    """Return a floor above what a transmit window leaks into empty elements, if that shows.

    Leakage has many levels, unlike a ring of a constellation, and all far under the symbols'.
    """
    is_weak = powers < _UNUSED_AT_MOST * mean
    weak, rest = powers[is_weak & (powers > floor)], powers[~is_weak]
    if len(weak) and len(rest) and 1.5 * weak.min() < weak.max() < rest.min() / _GAP:
        return float(np.sqrt(weak.max()) * np.sqrt(rest.min()))
    return floor


class SentFrames:
    """A file of the time samples that were sent, checked against a numerology.

    Frames are numbered on through repeats of the file, in both directions.

    Args:
        file: The samples.
        waveform: The numerology.
        first: The sample at which the first frame begins, if the file holds more than frames.
        loop_samples: After how many samples a loop repeats; by default, the file's length.
        progress: Told of the frames read.

    Attributes:
        extent: The file's samples that are frames.
        levels: The file's levels.
        distinct: After how many frames the file repeats itself; its length if it does not.
        active: Which symbols carry a signal, shape (frames, symbols).
        elements: How many resource elements each frame uses.
        first_sample: Where in the frames the first symbol that carries a signal begins.
        warnings: Signs that the numerology is not the file's.
    """

    def __init__(
        self,
        file: Recording,
        waveform: Waveform,
        first: int | None = None,
        loop_samples: int | None = None,
        progress: Progress = silent,
    ) -> None:
        self.file, self.waveform = file, waveform
        self.loop_samples = len(file) if loop_samples is None else loop_samples
        self.levels = measure_levels(file, progress)
        self.extent = self._extent(first, is_padded=(first, loop_samples) != (None, None))
        mean = self.levels.mean_power * waveform.fft_size / waveform.used.sum()
        # Rounding leaves step²/6 in each element, and 16 times that once in ten million.
        self._floor = float(np.clip(16 * file.step**2 / 6, _UNUSED * mean, _UNUSED_AT_MOST * mean))
        loudest = max(self.levels.loudest - self.extent.start, 0) // waveform.frame_samples
        powers = power(self._raw_grid(min(loudest, len(self) - 1)))
        self._floor = _above_leakage(powers, self._floor, mean)
        energies, counts, hashes = [], [], []
        for frame in range(len(self)):
            powers = power(grid := self._raw_grid(frame))
            energies.append(float(powers.sum(axis=1).sum(dtype=float)))
            counts.append(np.count_nonzero(powers > self._floor, axis=1))
            hashes.append(hash(grid.tobytes()))
            progress(f"demodulate {file.path.name}", frame + 1, len(self))
        self.active, self.elements = np.array(counts) > 0, np.sum(counts, axis=1)
        if not self.active.any():
            raise CaptureError(
                f"{file.path}: holds no signal on the configured subcarriers; check the file, "
                "--tx-datatype and the configuration"
            )
        self.distinct = next(
            period
            for period in range(1, len(self) + 1)
            if len(self) % period == 0 and hashes[period:] == hashes[:-period]
        )
        self._scale = np.float32(np.sqrt(self.elements.sum() / sum(energies)))
        frame = int(self.active.any(axis=1).argmax())
        self.first_sample = self.start(frame) + self.silence(frame)
        self.warnings = tuple(self._doubts(int(np.argmax(energies))))

    def __len__(self) -> int:
        return len(self.extent) // self.waveform.frame_samples

    @property
    def is_sparse(self) -> bool:
        """Whether most of the band's resource elements are unused or unknown."""
        return bool(self.elements.mean() < self.waveform.symbols * self.waveform.used.sum() / 2)

    def start(self, frame: int) -> int:
        """Return how many samples after the first frame another begins."""
        loops, within = divmod(frame, len(self))
        return loops * self.loop_samples + within * self.waveform.frame_samples

    def frame_at(self, sample: int) -> int:
        """Return the last frame that begins by so many samples after the first."""
        loops, within = divmod(sample, self.loop_samples)
        return loops * len(self) + min(within // self.waveform.frame_samples, len(self) - 1)

    def silence(self, frame: int) -> int:
        """Return how many samples of a frame come before its first symbol with a signal."""
        symbol = int(self.active[frame % len(self)].argmax())
        return int(self.waveform.body_starts[symbol] - self.waveform.prefixes[symbol])

    def samples(self, frame: int) -> ComplexArray:
        """Return one frame's time samples."""
        start = self.extent.start + self.start(frame % len(self))
        return self.file.read(start, self.waveform.frame_samples)

    def grid(self, frame: int) -> ComplexArray:
        """Return one frame's symbols: unit mean power where used, and exactly zero elsewhere."""
        grid = self._raw_grid(frame)
        if self.elements[frame % len(self)] < grid.size:
            grid[power(grid) <= self._floor] = 0
        grid *= self._scale
        return grid

    def _raw_grid(self, frame: int) -> ComplexArray:
        pairs = self.samples(frame).view(np.float32)
        grid: ComplexArray = demodulate_pairs(pairs, self.waveform)[0]
        grid[:, ~self.waveform.used] = 0
        return grid

    def _extent(self, first: int | None, *, is_padded: bool) -> range:
        file, length, first = self.file, self.waveform.frame_samples, first or 0
        if len(file.spans) > 1:
            raise CaptureError(f"{file.path}: has gaps; give the sent samples in one piece")
        if len(file) < length or (len(file) % length and not is_padded):
            raise CaptureError(
                f"{file.path}: holds {len(file)} samples, not whole frames of {length} (the sum of "
                f"fft_size + cyclic_prefix over the symbols); {self._padding_remedy()}"
            )
        require_between("--tx-start", first, 0, len(file) - length)
        require(
            length <= self.loop_samples <= _LONGEST_LOOP,
            f"--period is {self.loop_samples}; give a loop's samples, at least a frame's {length}",
        )
        return range(first, first + min(len(file) - first, self.loop_samples) // length * length)

    def _padding_remedy(self) -> str:
        """Look for the first frame near the first loud sample, where its prefixes fit best."""
        waveform, length = self.waveform, self.waveform.frame_samples
        samples = self.file.read(0, min(len(self.file), length + 2**20))
        loud = int((power(samples) > self.levels.mean_power / 100).argmax())
        reach = waveform.shortest_prefix
        starts = range(max(loud - reach, 0), min(loud + reach, len(samples) - length + 1))
        misfits = [prefix_misfit(samples[start : start + length], waveform) for start in starts]
        if min(misfits, default=1) > 0.05:
            return "check the configuration and --tx-datatype"
        return (
            f"its prefixes fit frames that begin at sample {starts[np.argmin(misfits)]}, so give "
            f"--tx-start {starts[np.argmin(misfits)]}"
        )

    def _doubts(self, frame: int) -> Iterator[str]:
        waveform, name, samples = self.waveform, self.file.path.name, self.samples(frame)
        if prefix_misfit(samples, waveform) > 0.4:
            yield notices.importing.prefix_mismatch(file=name)
        total = power(samples.astype(complex)).sum() - power(samples[prefix_places(waveform)]).sum()
        outside = total - power(self._raw_grid(frame)).sum()
        if outside > 0.05 * total:
            yield notices.importing.out_of_band(file=name, share=float(outside / total))
