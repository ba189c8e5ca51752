"""Other tools' sample files: opening them, and reading the frames that they say were sent."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from usrp_isac.arrays import ComplexArray, power
from usrp_isac.capture.alignment import TEMPLATE_SYMBOLS
from usrp_isac.capture.samples import DATATYPES, SampleFile, file_size
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.modem import demodulate
from usrp_isac.ofdm.waveform import Waveform

_SUFFIXES = {".cf32": "cf32_le", ".fc32": "cf32_le", ".ci16": "ci16_le", ".sc16": "ci16_le"}

# An element this far under the mean power holds rounding error and no symbol. The weakest point
# of 4096-QAM is at 7e-4.
_UNUSED = 3e-4


def open_recording(path: Path, datatype: str | None, *, option: str) -> SampleFile:
    """Open a raw file of the given datatype, or of the one that its name tells.

    Args:
        path: The file.
        datatype: A SigMF name, or None.
        option: The flag that gives the datatype, for messages.
    """
    size = file_size(path)
    choices = f"give {option} as one of {', '.join(DATATYPES)}"
    name = datatype.lower() if datatype else _SUFFIXES.get(path.suffix.lower())
    if name is None:
        raise CaptureError(f"{path}: its name does not tell how its samples are stored; {choices}")
    if name not in DATATYPES:
        raise CaptureError(f"{path}: the datatype {datatype} is not known; {choices}")
    if size == 0:
        raise CaptureError(f"{path}: is empty; check how it was recorded or copied")
    return SampleFile(path, name)


def head(file: SampleFile, waveform: Waveform, start: int = 0) -> ComplexArray:
    """Return up to a frame of a file's symbols from `start` on, as a template to search for."""
    symbols = min(TEMPLATE_SYMBOLS, waveform.symbols)
    return file.read(start, symbols * waveform.symbol_samples).reshape(symbols, -1)


class SentFrames:
    """A file of the time samples that were sent, checked against a numerology.

    Attributes:
        file: The samples.
        warnings: Signs that the numerology is not the file's.
    """

    def __init__(self, file: SampleFile, waveform: Waveform) -> None:
        self.file, self._waveform = file, waveform
        if len(file) == 0 or len(file) % waveform.frame_samples:
            raise CaptureError(
                f"{file.path}: holds {len(file)} {file.datatype} samples, not whole frames "
                f"of {waveform.frame_samples} (symbols × (fft_size + cyclic_prefix)); "
                "check the configuration and --tx-datatype"
            )
        in_band = sum(float(power(grid).sum(dtype=float)) for grid in self._raw_grids())
        if in_band == 0:
            raise CaptureError(
                f"{file.path}: holds no signal on the configured subcarriers; check the file, "
                "--tx-datatype and the configuration"
            )
        self._floor = _UNUSED * in_band / (len(self) * waveform.symbols * waveform.used.sum())
        used = sum(np.count_nonzero(power(grid) > self._floor) for grid in self._raw_grids())
        self._scale = float(np.sqrt(used / in_band))
        self.warnings = tuple(self._doubts())

    def __len__(self) -> int:
        return len(self.file) // self._waveform.frame_samples

    def samples(self, frame: int) -> ComplexArray:
        """Return one frame's time samples."""
        length = self._waveform.frame_samples
        return self.file.read(frame * length, length)

    def grids(self) -> Iterator[ComplexArray]:
        """Yield each frame's symbols: unit mean power where used, and exactly zero elsewhere."""
        for grid in self._raw_grids():
            yield np.where(power(grid) > self._floor, grid * self._scale, 0).astype("<c8")

    def _raw_grids(self) -> Iterator[ComplexArray]:
        for frame in range(len(self)):
            yield demodulate(self.samples(frame), self._waveform) * self._waveform.used

    def _doubts(self) -> Iterator[str]:
        waveform, name = self._waveform, self.file.path.name
        symbols = self.samples(0).reshape(waveform.symbols, -1).astype(complex)
        prefix, tail = symbols[:, : waveform.cyclic_prefix], symbols[:, waveform.fft_size :]
        if power(prefix - tail).sum() > 0.4 * power(prefix + tail).sum():
            yield (
                f"in {name} the prefix is not a copy of the symbol's end; "
                "check fft_size and cyclic_prefix"
            )
        total = power(symbols[:, waveform.cyclic_prefix :]).sum()
        outside = total - power(next(self._raw_grids())).sum()
        if outside > 0.05 * total:
            yield (
                f"{outside / total:.0%} of the power in {name} lies outside the configured "
                "subcarriers; check subcarriers and first_subcarrier"
            )
