"""From a radio's raw samples to calibrated frames, for a capture on disk or a burst in memory."""

import copy
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.channel_phases import Phases, retake_phases
from usrp_isac.capture.clock_track import arrivals, track_of
from usrp_isac.capture.metadata import Metadata
from usrp_isac.capture.samples import (
    INT16_FULL_SCALE,
    full_scale,
    one_channel,
    read_rows,
    to_complex,
)
from usrp_isac.errors import require_between
from usrp_isac.kernel import InFile
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.modem import RawFrames, streams_from_file
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.timing import Timing
from usrp_isac.support.arrays import ComplexArray, IntArray, phasors

_Frames = TypeVar("_Frames", bound="StoredFrames")
_PLACE = np.dtype([(name, np.int64) for name in ("number", "start", "position", "burst", "length")])


class StoredFrames:
    """The frames that are whole and that no fault of the stream has spoilt.

    Args:
        metadata: Says where the frames lie, and how to correct them.
        pairs: Returns every channel's raw I and Q from a position on, for a count of samples.
        symbols: Returns the sent symbols of frames, by their numbers.
        held: How many samples and how many frames of symbols those two have.
        file: The file that `pairs` reads, if there is one.

    Attributes:
        places: Each frame's `number` of symbols, global `start`, `position`, `burst`, and
            `length` in the receiver's samples.
        margin: How many samples early the FFT window lies, besides the metadata's advance.
        correction: Each subcarrier's factor, for the calibration and an early FFT window, in
            the shape that `FrameBlock` gives.
        channels: Which of the stored receive channels are read.
    """

    def __init__(
        self,
        metadata: Metadata,
        pairs: Callable[[int, int], NDArray[Any]],
        symbols: Callable[[IntArray], Symbols],
        held: tuple[int, int],
        file: Path | None = None,
    ) -> None:
        # An import's X is too large for the long blocks that reading in the kernel is for.
        is_plain = (metadata.datatype, metadata.reference) == ("ci16_le", "indices")
        is_plain &= metadata.channels == 1
        is_plain &= not (metadata.carrier_offset_hz or metadata.clock_tracks)
        self._file = file if is_plain else None
        self.metadata, self.waveform = metadata, metadata.waveform
        self._pairs, self._symbols, self._held = pairs, symbols, held[0]
        calibration = metadata.calibration
        shift = calibration.shift(self.waveform) if calibration else 0
        self._band_gain = calibration.band_gain(self.waveform) if calibration else 1.0
        self.places = self._locate(shift - metadata.advance_samples, *held)
        self.channels, self._phases = range(metadata.channels), Phases()
        self.margin, self.correction = 0, self._correction(0)
        if metadata.channels > 1:
            radio = metadata.radio
            self._phases = retake_phases(metadata.array, calibration, radio, self.read, len(self))
            self.correction = self._correction(0)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def timing(self) -> Timing:
        """When the frames were sent."""
        return self._timing(self.places)

    @property
    def stay_in_file(self) -> bool:
        """Whether `read` leaves the samples for the kernel to read."""
        return self._file is not None and streams_from_file(self.waveform)

    def only(self: _Frames, frames: Sequence[int] | slice) -> _Frames:
        """Return some of the frames."""
        part = copy.copy(self)
        part.places = self.places[frames if isinstance(frames, slice) else list(frames)]
        return part

    def channel(self: _Frames, number: int) -> _Frames:
        """Return the same frames, with one of their receive channels."""
        require_between("the channel", number, 0, len(self.channels) - 1)
        one = copy.copy(self)
        one.channels = self.channels[number : number + 1]
        one.correction = one._correction(self.margin)
        return one

    def with_margin(self: _Frames, samples: int) -> _Frames:
        """Return the same frames, read with the FFT window this many samples into the prefix."""
        early = copy.copy(self)
        early.margin, early.correction = samples, self._correction(samples)
        return early

    def read(self, frames: Sequence[int]) -> FrameBlock:
        """Return frames by their indices, with their corrections. Threads may call this."""
        places = self.places[list(frames)]
        source: ComplexArray | RawFrames
        if self.metadata.clock_tracks:
            source = np.array([self._on_senders_clocks(place) for place in places])
            source *= self.correction
        else:
            source = self._samples_at(places)
        reference = self._symbols(places["number"])
        return FrameBlock(source, reference, self._timing(places), self.correction)

    def _samples_at(self, places: NDArray[Any]) -> RawFrames:
        waveform, length = self.waveform, self.waveform.frame_samples
        read = functools.partial(read_rows, self._pairs, places["position"], length)
        if self._file and self.stay_in_file:
            unread = InFile(self._file, places["position"], read)
            return RawFrames([unread], waveform, INT16_FULL_SCALE, self.margin)
        pairs = read()
        channels = [one_channel(pairs, number) for number in self.channels]
        if cycles := self.metadata.carrier_offset_hz / waveform.sample_rate_hz:
            turn = np.outer(phasors(-cycles * places["start"]), _ramp(-cycles, length)).ravel()
            channels = [(to_complex(each) * turn).view(np.float32) for each in channels]
        return RawFrames(channels, waveform, full_scale(channels[0]), self.margin)

    def _on_senders_clocks(self, place: Any) -> ComplexArray:
        start, position = int(place["start"]), int(place["position"])
        # The last window is rounded by itself, and may end a sample after the frame.
        count = min(int(place["length"]) + 1, self._held - position)
        pairs = self._pairs(position, count)
        channels = (to_complex(one_channel(pairs, number)) for number in self.channels)
        track = track_of(self.metadata.clock_tracks, start)
        return np.array([track.demodulate(c, self.waveform, start, self.margin) for c in channels])

    def _correction(self, margin: int) -> ComplexArray:
        waveform, calibration = self.waveform, self.metadata.calibration
        # Reading early delays every path, which this turn of the phase takes back.
        early = self.metadata.advance_samples + margin
        turn = np.exp(2j * np.pi * early * waveform.band / waveform.fft_size)
        if calibration is None:
            return np.asarray(turn, "c8")
        rows = np.array([turn * calibration.weights(waveform, n) for n in self.channels])
        if (turns_rad := self._phases.turns_rad) is not None:
            rows *= np.exp(-1j * turns_rad[self.channels, None])
        return np.asarray(rows[:, None] if len(rows) > 1 else rows[0], "c8")

    def _timing(self, places: NDArray[Any]) -> Timing:
        metadata, anew = self.metadata, np.diff(places["burst"]) > 0
        if len(metadata.bursts) > 1:
            anew |= np.diff(places["start"]) != self.waveform.frame_samples
        return Timing(
            self.waveform,
            (places["start"] - self.places["start"][:1]) / self.waveform.sample_rate_hz,
            tuple((np.flatnonzero(anew) + 1).tolist()),
            len(np.unique(places["number"])) if metadata.repeat_frames else 0,
            metadata.advance_samples,
            self.margin,
            self._band_gain,
            metadata.relative_ranges,
            tuple(metadata.array.positions_m[n] for n in self.channels) if metadata.array else (),
            self._phases.doubt,
        )

    def _locate(self, shift: int, samples: int, frames: int) -> NDArray[Any]:
        bursts, segments = self.metadata.bursts, self.metadata.segments
        if not (segments and bursts):
            return np.empty(0, _PLACE)
        length, counts = self.waveform.frame_samples, [burst.frames for burst in bursts]
        within = np.concatenate([np.arange(count) for count in counts])
        began = np.repeat([burst.start for burst in bursts], counts)
        starts, numbers = began + length * within, within.copy()
        numbers += np.repeat([burst.first_frame for burst in bursts], counts)
        numbers %= self.metadata.repeat_frames or numbers.max() + 1

        in_file, in_stream = np.transpose([(s.sample_start, s.global_index) for s in segments])
        ends = np.minimum([*in_file[1:], samples], samples)
        firsts, stops = arrivals(self.metadata.clock_tracks, starts, length) + shift
        segment = np.searchsorted(in_stream, firsts, side="right") - 1
        positions, lengths = in_file[segment] + firsts - in_stream[segment], stops - firsts

        usable = (segment >= 0) & (positions + lengths <= ends[segment]) & (numbers < frames)
        for fault in self.metadata.faults:
            if fault.spoils_burst:
                usable &= (fault.index < began) | (starts + length <= fault.index)
        columns = numbers, starts, positions, np.cumsum(within == 0), lengths
        return np.asarray(np.column_stack(columns).astype(np.int64).view(_PLACE)[usable, 0])


@functools.lru_cache(maxsize=1)
def _ramp(cycles: float, samples: int) -> ComplexArray:
    return phasors(cycles * np.arange(samples))
