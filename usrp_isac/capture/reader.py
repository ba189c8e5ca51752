"""Reading the whole, trustworthy frames of a capture."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import overload

from usrp_isac.capture.checks import capture_warnings
from usrp_isac.capture.frames import StoredFrames
from usrp_isac.capture.metadata import DATA_FILE, META_FILE, Metadata, capture_folder, read_metadata
from usrp_isac.capture.reference import Reference
from usrp_isac.capture.samples import SampleFile
from usrp_isac.errors import CaptureError, require
from usrp_isac.notices import Notice
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.support.arrays import ComplexArray, RealArray
from usrp_isac.support.files import PathLike


@dataclass(frozen=True, eq=False)
class Frame:
    """One observation.

    Attributes:
        sent: The symbols X, shape (symbols, subcarriers), zero where none was sent.
        received: The demodulated echo Y, in the same shape.
        time_s: The time of the frame's middle, from the middle of the capture.
    """

    sent: ComplexArray
    received: ComplexArray
    time_s: float


class Capture(StoredFrames):
    """A capture: a sequence of the frames that are whole and unspoilt. `open_capture` gives one.

    An index gives a `Frame`, read from disk and calibrated. A slice gives a shorter capture.
    Of several receive channels a `Frame` has the first; `capture.channel(n)` chooses another.

    Attributes:
        path: Its folder.
        waveform: The numerology.
        codebook: What the symbols were drawn from; an import has none.
    """

    def __init__(self, folder: Path, metadata: Metadata | None = None) -> None:
        metadata = metadata or read_metadata(folder)
        self.path = folder
        self._samples = SampleFile(folder / DATA_FILE, metadata.datatype, metadata.channels)
        reference = Reference(folder, metadata)
        held = len(self._samples), reference.frames
        super().__init__(metadata, self._samples.pairs, reference.symbols, held, self._samples.path)
        self.codebook, self._usable = reference.codebook, len(self)

    def __repr__(self) -> str:
        source = self.codebook.name if self.codebook else "an import"
        return f"<Capture {str(self.path)!r}: {len(self)} frames of {source}>"

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> "Capture": ...
    def __getitem__(self, index: int | slice) -> "Frame | Capture":
        if isinstance(index, slice):
            require((index.step or 1) > 0, "frames stay in order of time; use a positive step")
            return self.only(index)
        require(hasattr(index, "__index__"), f"the index is {index!r:.40}; use a number or a slice")
        block, starts = self.read([index]), self.places["start"]
        time_s = float(starts[index] - (starts[0] + starts[-1]) / 2) / self.waveform.sample_rate_hz
        return Frame(block.sent[0], block.first_received[0], time_s)

    @property
    def notes(self) -> tuple[str, ...]:
        """The field log: what the user wrote down when the capture was made."""
        return self.metadata.notes

    @property
    def times_s(self) -> RealArray:
        """The time of each frame's middle, from the middle of the capture."""
        return self.timing.centred_s

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What a user of these frames must know. A slice has those of the whole capture."""
        return tuple(capture_warnings(self.metadata, self._usable))

    def head(self, frames: int) -> "Capture":
        """Return `capture[:frames]`."""
        return self[:frames]

    def location(self, index: int) -> tuple[SampleFile, int]:
        """Return the file of raw samples, and where in it a frame is read."""
        samples = replace(self._samples, channel=self.channels[0])
        return samples, int(self.places["position"][index])

    def load(self, index: int, received: ComplexArray) -> Symbols:
        """Fill `received` with a frame's Y, and return its X."""
        block = self.read([index])
        received[...] = block.first_received[0]
        return block.reference[0]


def open_capture(path: PathLike) -> Capture:
    """Open a capture for reading, by its folder or by either of its SigMF files."""
    require(isinstance(path, str | os.PathLike), f"the capture is {path!r:.40}; give its folder")
    folder = capture_folder(path)
    if not folder.exists():
        raise CaptureError(f"{folder}: no such capture; check the path")
    if not (folder / META_FILE).is_file():
        raise CaptureError(
            f"{folder}: is not a capture, which is a folder that holds {META_FILE}; "
            "give such a folder, or make one with `usrp-isac import`"
        )
    return Capture(folder)


def as_capture(capture: Capture | PathLike) -> Capture:
    """Return a capture as it is, or open the one at a path."""
    return capture if isinstance(capture, Capture) else open_capture(capture)
