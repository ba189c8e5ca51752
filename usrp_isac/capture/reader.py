"""Reading the whole, trustworthy frames of a capture."""

import copy
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from usrp_isac.capture.calibration import calibration_warnings
from usrp_isac.capture.metadata import DATA_FILE, META_FILE, Metadata, read_metadata
from usrp_isac.capture.reference import SYMBOL_FILES, Reference, Symbols, index_dtype
from usrp_isac.capture.samples import SampleFile, full_scale, to_complex
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.modem import demodulate_into
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray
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


@dataclass(frozen=True, eq=False)
class StoredFrames:
    """Frames as a radio's recording holds them, for a reader that goes to the files itself.

    Attributes:
        waveform: The numerology.
        samples: The file of 16-bit I and Q.
        positions: The sample at which each frame begins in it.
        correction: What each demodulated subcarrier must be multiplied by; zero for a null.
        indices: The file that says which points were sent.
        numbers: Each frame's place in it.
        index_bytes: The width of an index.
        points: The codebook's.
    """

    waveform: Waveform
    samples: Path
    positions: IntArray
    correction: ComplexArray
    indices: Path
    numbers: IntArray
    index_bytes: int
    points: ComplexArray


class Capture:
    """A capture, as a sequence of the frames that are whole and unspoilt.

    Frames are read from disk as they are asked for, with the capture's calibration applied.
    Use `open_capture` to get one.
    """

    def __init__(self, folder: Path, metadata: Metadata | None = None) -> None:
        self.path = folder
        self.metadata = metadata or read_metadata(folder)
        self._samples = SampleFile(folder / DATA_FILE, self.metadata.datatype)
        self._reference = Reference(folder, self.metadata)
        calibration = self.metadata.calibration
        self._shift = calibration.shift(self.waveform) if calibration else 0
        self._weights = calibration.weights(self.waveform) if calibration else None
        if advance := self.metadata.advance_samples:
            # Reading early delays every path, which this turn of the phase takes back.
            turn = np.exp(2j * np.pi * advance * self.waveform.band / self.waveform.fft_size)
            self._weights = (turn if self._weights is None else turn * self._weights).astype("c8")
            self._shift -= advance
        self._numbers, self._starts, self._positions = self._locate()

    @property
    def waveform(self) -> Waveform:
        """The numerology."""
        return self.metadata.waveform

    @property
    def codebook(self) -> Codebook | None:
        """What the symbols were drawn from; an import has none."""
        return self._reference.codebook

    @cached_property
    def times_s(self) -> RealArray:
        """The time of each frame's middle, from the middle of the capture."""
        middle = (self._starts[0] + self._starts[-1]) / 2
        return np.asarray((self._starts - middle) / self.waveform.sample_rate_hz)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user of these frames must know."""
        metadata = self.metadata
        notes = [
            *metadata.warnings,
            *calibration_warnings(metadata.calibration, metadata.radio, self.waveform),
        ]
        if len(metadata.bursts) > 1:
            notes.append(
                f"the frames lie in {len(metadata.bursts)} bursts, which are not contiguous"
            )
        using = f"{len(self)} of {metadata.frames} frames are used"
        if metadata.faults:
            counts = Counter(fault.kind for fault in metadata.faults)
            listed = ", ".join(f"{count} × {kind}" for kind, count in counts.items())
            advice = "; if that recurs, run `usrp-isac doctor`, or lower frames_per_burst"
            lost = len(self) < metadata.frames
            notes.append(f"the stream had faults ({listed}); {using}{advice if lost else ''}")
        if not metadata.complete:
            notes.append(f"the recording was interrupted; {using}")
        elif len(self) < metadata.frames and all(f.kind == "late" for f in metadata.faults):
            notes.append(f"samples or symbols are missing, as in a file cut short; {using}")
        if metadata.tx_clipped_samples:
            notes.append(
                f"{metadata.tx_clipped_samples} transmitted samples were clipped, "
                "which raises the pedestal; increase backoff_db"
            )
        if metadata.rx_clipped_samples:
            notes.append(
                f"{metadata.rx_clipped_samples} received samples were clipped, "
                "which raises the pedestal; lower the receiver's gain"
            )
        return tuple(notes)

    def head(self, frames: int) -> "Capture":
        """Return the same capture with only its first frames, for a quick look."""
        part = copy.copy(self)
        vars(part).pop("times_s", None)
        part._numbers, part._starts = self._numbers[:frames], self._starts[:frames]
        part._positions = self._positions[:frames]
        return part

    def location(self, index: int) -> tuple[SampleFile, int]:
        """Return the file of raw samples, and where in it a frame is read."""
        return self._samples, int(self._positions[index])

    def load(self, index: int, received: ComplexArray) -> Symbols:
        """Fill `received` with a frame's Y, and return its X. Threads may call this at once."""
        waveform = self.waveform
        pairs = self._samples.pairs(int(self._positions[index]), waveform.frame_samples)
        if self.metadata.carrier_offset_hz:
            cycles = self.metadata.carrier_offset_hz / waveform.sample_rate_hz
            samples = to_complex(pairs)
            samples *= np.exp(
                -2j * np.pi * cycles * (self._starts[index] + np.arange(len(samples)))
            )
            pairs = samples.view(np.float32)
        demodulate_into(received, pairs, waveform, full_scale=full_scale(pairs))
        if self._weights is not None:
            received *= self._weights
        return self._reference.symbols(int(self._numbers[index]))

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: int) -> Frame:
        received = np.empty(self.waveform.grid_shape, np.complex64)
        return Frame(self.load(index, received).grid(), received, float(self.times_s[index]))

    def _stored(self) -> StoredFrames | None:
        """Describe the frames on disk, unless `load` does more to them than that can say."""
        metadata, codebook = self.metadata, self.codebook
        if codebook is None or metadata.datatype != "ci16_le" or metadata.carrier_offset_hz:
            return None
        used = self.waveform.used.astype(np.complex64)
        return StoredFrames(
            waveform=self.waveform,
            samples=self._samples.path,
            positions=self._positions,
            correction=used if self._weights is None else used * self._weights,
            indices=self.path / SYMBOL_FILES["indices"],
            numbers=self._numbers,
            index_bytes=index_dtype(codebook).itemsize,
            points=codebook.points.astype(np.complex64),
        )

    def _locate(self) -> IntArray:
        """Return rows of each usable frame's number of symbols, global index and file position."""
        metadata, length = self.metadata, self.waveform.frame_samples
        if not (metadata.segments and metadata.bursts):
            return np.empty((3, 0), int)
        bursts = metadata.bursts
        starts = np.concatenate([b.start + length * np.arange(b.frames) for b in bursts])
        numbers = np.concatenate([b.first_frame + np.arange(b.frames) for b in bursts])
        if metadata.repeat_frames:
            numbers %= metadata.repeat_frames

        in_file = np.array([segment.sample_start for segment in metadata.segments])
        in_stream = np.array([segment.global_index for segment in metadata.segments])
        ends = np.minimum([*in_file[1:], len(self._samples)], len(self._samples))
        segment = np.searchsorted(in_stream, starts + self._shift, side="right") - 1
        positions = in_file[segment] + starts + self._shift - in_stream[segment]

        usable = (segment >= 0) & (positions + length <= ends[segment])
        usable &= numbers < self._reference.frames
        began = np.repeat([burst.start for burst in bursts], [burst.frames for burst in bursts])
        for fault in metadata.faults:
            if fault.spoils_burst:
                usable &= (fault.index < began) | (starts + length <= fault.index)
        return np.stack([numbers, starts, positions])[:, usable]


def open_capture(path: PathLike) -> Capture:
    """Open a capture for reading, by its folder or by either of its SigMF files."""
    folder = Path(path)
    if folder.name in (META_FILE, DATA_FILE):
        folder = folder.parent
    if not folder.exists():
        raise CaptureError(f"{folder}: no such capture; check the path")
    if not (folder / META_FILE).is_file():
        raise CaptureError(
            f"{folder}: is not a capture, which is a folder that holds {META_FILE}; "
            "give such a folder, or make one with `usrp-isac import`"
        )
    return Capture(folder)
