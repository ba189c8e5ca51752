"""The reference symbols, demodulated from the samples that another tool sent."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from usrp_isac.capture.importing.formats.recording import Recording
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.modem import demodulate
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, power

# An element this far under the mean power holds rounding error and no symbol. The weakest point
# of 4096-QAM is at 7e-4. Coarse integers raise the floor, at most to half of 64-QAM's weakest.
_UNUSED, _UNUSED_AT_MOST = 3e-4, 0.024


class SentFrames:
    """A file of the time samples that were sent, checked against a numerology.

    Frames are numbered on through repeats of the file, in both directions.

    Attributes:
        file: The samples.
        waveform: The numerology.
        period: After how many frames the file repeats itself; its length if it does not.
        active: Which symbols carry a signal, shape (frames, symbols).
        warnings: Signs that the numerology is not the file's.
    """

    def __init__(self, file: Recording, waveform: Waveform) -> None:
        self.file, self.waveform = file, waveform
        if len(file.spans) > 1:
            raise CaptureError(f"{file.path}: has gaps; give the sent samples in one piece")
        if len(file) == 0 or len(file) % waveform.frame_samples:
            raise CaptureError(
                f"{file.path}: holds {len(file)} samples, not whole frames of "
                f"{waveform.frame_samples} (symbols × (fft_size + cyclic_prefix)); check the "
                "configuration and --tx-datatype, and that every symbol has the same prefix"
            )
        energies, hashes = [], []
        for frame in range(len(self)):
            grid = self._raw_grid(frame)
            energies.append(power(grid.astype(complex)).sum(axis=1))
            hashes.append(hash(grid.tobytes()))
        in_band = float(np.sum(energies))
        mean = in_band / (len(self) * waveform.symbols * waveform.used.sum())
        if mean < 1e-30:
            raise CaptureError(
                f"{file.path}: holds no signal on the configured subcarriers; check the file, "
                "--tx-datatype and the configuration"
            )
        self.period = next(
            period
            for period in range(1, len(self) + 1)
            if len(self) % period == 0 and hashes[period:] == hashes[:-period]
        )
        # Rounding leaves step²/6 in each element, and 16 times that once in ten million.
        self._floor = np.clip(16 * file.step**2 / 6, _UNUSED * mean, _UNUSED_AT_MOST * mean)
        used = np.array(
            [(power(self._raw_grid(frame)) > self._floor).sum(axis=1) for frame in range(len(self))]
        )
        self.active = used > 0
        self._scale = float(np.sqrt(used.sum() / in_band))
        self.warnings = tuple(self._doubts(int(np.sum(energies, axis=1).argmax())))

    def __len__(self) -> int:
        return len(self.file) // self.waveform.frame_samples

    @cached_property
    def first_sample(self) -> int:
        """Where the first symbol that carries a signal begins."""
        return int(self.active.argmax()) * self.waveform.symbol_samples

    def is_silent(self, frame: int) -> bool:
        """Return whether a frame carries nothing."""
        return not self.active[frame % len(self)].any()

    def samples(self, frame: int) -> ComplexArray:
        """Return one frame's time samples."""
        length = self.waveform.frame_samples
        return self.file.read(frame % len(self) * length, length)

    def grid(self, frame: int) -> ComplexArray:
        """Return one frame's symbols: unit mean power where used, and exactly zero elsewhere."""
        grid = self._raw_grid(frame)
        return np.where(power(grid) > self._floor, grid * self._scale, 0).astype("<c8")

    def _raw_grid(self, frame: int) -> ComplexArray:
        return np.asarray(demodulate(self.samples(frame), self.waveform)[0] * self.waveform.used)

    def _doubts(self, frame: int) -> Iterator[str]:
        waveform, name = self.waveform, self.file.path.name
        symbols = self.samples(frame).reshape(waveform.symbols, -1).astype(complex)
        prefix, tail = symbols[:, : waveform.cyclic_prefix], symbols[:, waveform.fft_size :]
        if power(prefix - tail).sum() > 0.4 * power(prefix + tail).sum():
            yield (
                f"in {name} the prefix is not a copy of the symbol's end; "
                "check fft_size and cyclic_prefix"
            )
        total = power(symbols[:, waveform.cyclic_prefix :]).sum()
        outside = total - power(self._raw_grid(frame)).sum()
        if outside > 0.05 * total:
            yield (
                f"{outside / total:.0%} of the power in {name} lies outside the configured "
                "subcarriers; check subcarriers and first_subcarrier"
            )
