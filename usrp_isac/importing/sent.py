"""The reference symbols, demodulated from the samples that another tool sent."""

from collections.abc import Iterator

import numpy as np

from usrp_isac import notices
from usrp_isac.errors import CaptureError, require, require_between
from usrp_isac.importing.formats import Request, arrays
from usrp_isac.importing.formats.recording import Recording, Span
from usrp_isac.importing.levels import measure_levels
from usrp_isac.importing.prefixes import prefix_indices, prefix_mismatch
from usrp_isac.notices import Notice
from usrp_isac.ofdm.modem import demodulate_pairs, modulate
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, as_numbers, power
from usrp_isac.support.progress import Progress, silent

# A resource element under the threshold holds rounding error and no symbol. As a share of the mean
# power, it lies between about half of 4096-QAM's weakest point and half of 64-QAM's.
_LOWEST_THRESHOLD = 3e-4
_HIGHEST_THRESHOLD = 0.024
# The power of rounding error in an element passes this many times its mean once in ten million.
_ROUNDING_PEAK = 16
# A ring of a constellation has one power, but leakage has powers that differ by more than this.
_LEAKAGE_SPREAD = 1.5
# The two innermost rings of a QAM differ in power by 5, so a wider gap is not between two rings.
_LEAKAGE_GAP = 7

# The mismatch is 0 for true prefixes and 1 for unrelated samples. A transmit window raises it.
_WRONG_PREFIX_MISMATCH = 0.4
# A start is advised only where the prefixes are all but exact.
_EXACT_PREFIX_MISMATCH = 0.05
# Windowing and clipping put less than this share of the power outside the used subcarriers.
_OUT_OF_BAND_SHARE = 0.05
# Padding is under this share of the file's mean power, and is looked through for so many samples.
_PADDING_LEVEL = 0.01
_LONGEST_PADDING = 2**20
# This keeps the global indices of a loop's frames well within 64 bits.
_LONGEST_LOOP = 2**40


def samples_of_grid(request: Request, waveform: Waveform) -> Recording:
    """Modulate a file of symbols, shape ([frames,] symbols, subcarriers), into time samples.

    The frames may also be stacked, shape (frames × symbols, subcarriers). The samples are written
    to the request's scratch folder.
    """
    path = request.path
    symbols, subcarriers = waveform.grid_shape
    grids = arrays.open_array(request)
    is_stacked = grids.ndim == 2 and grids.shape[1] == subcarriers and len(grids) % symbols == 0
    if not (grids.size and (is_stacked or grids.shape[1:] == waveform.grid_shape)):
        is_transposed = grids.shape[:1] == (subcarriers,)
        remedy = "transpose it," if is_transposed else "check both, and give it"
        raise CaptureError(
            f"{path}: has the shape {grids.shape}, but the waveform has {symbols} symbols of "
            f"{subcarriers} subcarriers, nulls included; {remedy} as "
            f"([frames,] {symbols}, {subcarriers})"
        )
    grids = grids.reshape(-1, symbols, subcarriers)
    data = request.scratch / "modulated"
    with data.open("xb") as file:
        for grid in grids:
            modulate(as_numbers(str(path), grid), waveform).astype("<c8").tofile(file)
    spans = (Span(range(len(grids) * waveform.frame_samples)),)
    return Recording(path, data, np.dtype("<f4"), spans, is_typed=True)


class SentFrames:
    """The frames in a file of sent time samples, as samples and as symbols.

    Frames are numbered on through the repeats of a loop, in both directions: frame `len(self)` is
    the first of the second pass, and frame −1 is the last of the pass before.

    Args:
        file: The samples.
        waveform: The numerology.
        first: The position at which the first frame begins, if the file holds padding.
        loop_samples: After how many samples a loop repeats; by default, the file's length.
        progress: Told of the frames read.

    Attributes:
        extent: The positions in the file that belong to frames.
        levels: The file's levels.
        distinct_frames: After how many frames the file repeats itself; its length if it does not.
        active: Which symbols carry a signal, shape (frames, symbols).
        used_elements: How many resource elements each frame uses, shape (frames,).
        first_sample: Where the first symbol with a signal begins, counted from the first frame.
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
        self.file = file
        self.waveform = waveform
        self.loop_samples = len(file) if loop_samples is None else loop_samples
        self.levels = measure_levels(file, progress)
        is_padded = first is not None or loop_samples is not None
        self.extent = self._find_extent(first or 0, is_padded=is_padded)
        self._unused_threshold = self._find_unused_threshold()

        energies = []
        used_per_symbol = []
        hashes = []
        for frame in range(len(self)):
            grid = self._raw_grid(frame)
            powers = power(grid)
            energies.append(float(powers.sum(axis=1).sum(dtype=float)))
            used_per_symbol.append(np.count_nonzero(powers > self._unused_threshold, axis=1))
            hashes.append(hash(grid.tobytes()))
            progress(f"demodulate {file.path.name}", frame + 1, len(self))
        self.active = np.array(used_per_symbol) > 0
        self.used_elements = np.sum(used_per_symbol, axis=1)
        if not self.active.any():
            raise CaptureError(
                f"{file.path}: holds no signal on the configured subcarriers; check the file, "
                "--tx-datatype and the configuration"
            )

        self.distinct_frames = _shortest_period(hashes)
        self._to_unit_power = np.float32(np.sqrt(self.used_elements.sum() / sum(energies)))
        first_frame = int(self.active.any(axis=1).argmax())
        self.first_sample = self.start(first_frame) + self.leading_silence(first_frame)
        self.warnings = tuple(self._check_numerology(int(np.argmax(energies))))

    def __len__(self) -> int:
        return len(self.extent) // self.waveform.frame_samples

    @property
    def is_sparse(self) -> bool:
        """Whether most of the band's resource elements are unused or unknown, as with pilots."""
        all_elements = self.waveform.symbols * self.waveform.used.sum()
        return bool(self.used_elements.mean() < all_elements / 2)

    def start(self, frame: int) -> int:
        """Return the sample at which a frame begins, counted from the first frame."""
        loops, within = divmod(frame, len(self))
        return loops * self.loop_samples + within * self.waveform.frame_samples

    def frame_at(self, sample: int) -> int:
        """Return the last frame that begins at or before a sample, counted from the first frame."""
        loops, within = divmod(sample, self.loop_samples)
        return loops * len(self) + min(within // self.waveform.frame_samples, len(self) - 1)

    def leading_silence(self, frame: int) -> int:
        """Return how many samples of a frame come before its first symbol with a signal."""
        symbol = int(self.active[frame % len(self)].argmax())
        return int(self.waveform.body_starts[symbol] - self.waveform.prefixes[symbol])

    def samples(self, frame: int) -> ComplexArray:
        """Return a frame's time samples, shape (frame_samples,)."""
        position = self.extent.start + self.start(frame % len(self))
        return self.file.read(position, self.waveform.frame_samples)

    def grid(self, frame: int) -> ComplexArray:
        """Return a frame's symbols, shape (symbols, subcarriers).

        The used elements have unit mean power over the file, and the others are exactly zero.
        """
        grid = self._raw_grid(frame)
        if self.used_elements[frame % len(self)] < grid.size:
            grid[power(grid) <= self._unused_threshold] = 0
        grid *= self._to_unit_power
        return grid

    def _raw_grid(self, frame: int) -> ComplexArray:
        """Return a frame's symbols at the file's own scale, with only the nulls set to zero."""
        pairs = self.samples(frame).view(np.float32)
        grid: ComplexArray = demodulate_pairs(pairs, self.waveform)[0]
        grid[:, ~self.waveform.used] = 0
        return grid

    def _find_extent(self, first: int, *, is_padded: bool) -> range:
        """Return the positions of the whole frames from `first` on, within one pass of the loop."""
        file = self.file
        length = self.waveform.frame_samples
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
        frames = min(len(file) - first, self.loop_samples) // length
        return range(first, first + frames * length)

    def _padding_remedy(self) -> str:
        """Return advice for a file that is not whole frames: its `--tx-start`, if one is found.

        The first frame is looked for near the first loud sample, where its prefixes fit best.
        """
        waveform = self.waveform
        length = waveform.frame_samples
        samples = self.file.read(0, min(len(self.file), length + _LONGEST_PADDING))
        first_loud = int((power(samples) > _PADDING_LEVEL * self.levels.mean_power).argmax())
        starts = range(
            max(first_loud - waveform.shortest_prefix, 0),
            min(first_loud + waveform.shortest_prefix, len(samples) - length + 1),
        )
        mismatches = [prefix_mismatch(samples[start:][:length], waveform) for start in starts]
        if min(mismatches, default=1) > _EXACT_PREFIX_MISMATCH:
            return "check the configuration and --tx-datatype"
        best = starts[np.argmin(mismatches)]
        return f"its prefixes fit frames that begin at sample {best}, so give --tx-start {best}"

    def _find_unused_threshold(self) -> float:
        """Return the power at or under which a resource element counts as unused."""
        waveform = self.waveform
        mean_power = self.levels.mean_power * waveform.fft_size / waveform.used.sum()
        # Rounding I and Q to a step q leaves a mean power of q²/6 in each element.
        rounding = _ROUNDING_PEAK * self.file.quantisation_step**2 / 6
        threshold = float(
            np.clip(rounding, _LOWEST_THRESHOLD * mean_power, _HIGHEST_THRESHOLD * mean_power)
        )
        loudest_frame = max(self.levels.loudest - self.extent.start, 0) // waveform.frame_samples
        powers = power(self._raw_grid(min(loudest_frame, len(self) - 1)))
        return _raise_above_leakage(threshold, powers, mean_power)

    def _check_numerology(self, frame: int) -> Iterator[Notice]:
        """Yield a warning if a frame's prefixes or its band are not the waveform's."""
        name = self.file.path.name
        samples = self.samples(frame)
        if prefix_mismatch(samples, self.waveform) > _WRONG_PREFIX_MISMATCH:
            yield notices.importing.prefix_mismatch(file=name)
        # By Parseval's theorem, the symbols' bodies have the energy of all the FFT's bins.
        prefix_energy = power(samples[prefix_indices(self.waveform)]).sum()
        body_energy = power(samples.astype(complex)).sum() - prefix_energy
        out_of_band = body_energy - power(self._raw_grid(frame)).sum()
        if out_of_band > _OUT_OF_BAND_SHARE * body_energy:
            yield notices.importing.out_of_band(file=name, share=float(out_of_band / body_energy))


def _raise_above_leakage(threshold: float, powers: RealArray, mean_power: float) -> float:
    """Return a threshold above what a transmit window leaks into unused elements, if that shows.

    Leakage has many levels, unlike a ring of a constellation, and all are far under the symbols'.
    The new threshold is the geometric mean of the strongest leakage and the weakest symbol.

    Args:
        threshold: The power under which elements already count as unused.
        powers: The power of each element of a frame, shape (symbols, subcarriers).
        mean_power: The mean power of an element in the band.
    """
    is_weak = powers < _HIGHEST_THRESHOLD * mean_power
    weak = powers[is_weak & (powers > threshold)]
    symbols = powers[~is_weak]
    if not (len(weak) and len(symbols)):
        return threshold
    has_many_levels = weak.max() > _LEAKAGE_SPREAD * weak.min()
    is_far_under_symbols = weak.max() < symbols.min() / _LEAKAGE_GAP
    if has_many_levels and is_far_under_symbols:
        return float(np.sqrt(weak.max()) * np.sqrt(symbols.min()))
    return threshold


def _shortest_period(values: list[int]) -> int:
    """Return the length of the shortest list that gives these values when repeated whole."""
    return next(
        period
        for period in range(1, len(values) + 1)
        if len(values) % period == 0 and values[period:] == values[:-period]
    )
