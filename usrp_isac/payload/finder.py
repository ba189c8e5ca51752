"""Finding the frames in a recording, and following the sender's clocks from one to the next."""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.comm.frame import FrameCodec
from usrp_isac.comm.frame_receiver import MAX_DRIFT_PPM, Reception, synchronise
from usrp_isac.estimation.sync.offsets import MAX_PPM, Offsets, without_dc
from usrp_isac.estimation.sync.preamble import find_preambles
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.ofdm.modem import modulate_grid
from usrp_isac.support.arrays import ComplexArray

# Preambles are searched for in pieces of this many samples, or of eight preambles if that is more.
_SEARCH_SAMPLES = 2**16


@dataclass(frozen=True, eq=False)
class FoundFrame:
    """A frame in a recording.

    Attributes:
        reception: Its header and symbols; the delay counts from the first of `samples`.
        samples: The frame's, with a margin on both sides.
        origin: The first sample's index in the radio's stream.
        follows: Whether it came straight after the frame that was found before it.
    """

    reception: Reception
    samples: ComplexArray
    origin: int
    follows: bool

    @property
    def start(self) -> float:
        """Where its strongest path begins, in the radio's stream."""
        return self.origin + self.reception.offsets.delay_samples


class FrameFinder:
    """Yields each frame whose header can be read, holding about one frame in memory.

    Each frame is first looked for straight after the last, and otherwise by its preamble.

    Args:
        recording: The samples.
        codec: The frames' format.
        report: Told how much of the recording has been read, in percent.

    Attributes:
        unreadable: How many preambles were found without a header that could be read.
    """

    def __init__(
        self, recording: Recording, codec: FrameCodec, report: Callable[[int], None]
    ) -> None:
        self._report = report
        self._percent = 0
        self._recording = recording
        self._codec = codec
        self._waveform = codec.waveform
        self._starts = [span.global_index for span in recording.spans]
        self._stops = [span.global_index + len(span.samples) for span in recording.spans]
        # A codebook with a mean would put the same pulse into every symbol.
        pilots = codec.mean_pilots - codec.quadrant_means.mean() * (codec.mean_pilots != 0)
        length = self._waveform.body_starts[codec.layout.preamble_symbols - 1]
        length += self._waveform.fft_size
        self._preamble = modulate_grid(pilots, self._waveform)[:length].copy()
        self.unreadable = 0

    def __iter__(self) -> Iterator[FoundFrame]:
        found = self._search(self._starts[0] - self._waveform.symbol_samples)
        while found:
            yield found
            offsets = found.reception.offsets
            start = found.start + self._waveform.frame_samples / offsets.clock_ratio
            following = self._receive(replace(offsets, delay_samples=start), found.reception)
            # If samples were dropped unmarked, the next frame begins before this one should end.
            found = following or self._search(round(found.start) + len(self._preamble))

    def _search(self, position: int) -> FoundFrame | None:
        """Return the first frame that begins after this index in the stream."""
        waveform = self._waveform
        length = len(self._preamble)
        count = max(_SEARCH_SAMPLES, 8 * length)
        max_offset_hz = max(MAX_PPM * 1e-6 * waveform.carrier_hz, waveform.subcarrier_spacing_hz)
        while (span := bisect.bisect_right(self._stops, position + length)) < len(self._stops):
            position = max(position, self._starts[span] - length)
            for guess in find_preambles(
                self._read(position, count),
                self._preamble,
                sample_rate_hz=waveform.sample_rate_hz,
                max_offset_hz=max_offset_hz,
            ):
                # One near the end may be a sidelobe, and the next piece shows it whole.
                if guess.delay_samples < count - 2 * length:
                    if found := self._receive(guess + Offsets(position), None):
                        return found
                    self.unreadable += 1
            position += count - 2 * length
        return None

    def _receive(self, guess: Offsets, last: Reception | None) -> FoundFrame | None:
        """Return the frame near a guess, whose delay is an index in the stream, if there is one."""
        length = self._waveform.frame_samples
        margin = self._waveform.symbol_samples + math.ceil(MAX_DRIFT_PPM * 1e-6 * length)
        origin = round(guess.delay_samples) - margin
        samples = without_dc(self._read(origin, length + 2 * margin))
        if origin + 2 * margin >= self._stops[-1] or not samples.any():
            return None
        reception = synchronise(samples, self._codec, guess + Offsets(-origin), last)
        return FoundFrame(reception, samples, origin, last is not None) if reception else None

    def _read(self, start: int, count: int) -> ComplexArray:
        """Return samples by their index in the stream, with zeros where none was recorded."""
        share = (start + count - self._starts[0]) / (self._stops[-1] - self._starts[0])
        self._percent = min(max(self._percent, int(100 * share)), 100)
        self._report(self._percent)
        samples = np.zeros(count, np.complex64)
        first = bisect.bisect_right(self._stops, start)
        for number in range(first, bisect.bisect_left(self._starts, start + count)):
            low = max(start, self._starts[number])
            high = min(start + count, self._stops[number])
            lost = self._recording.spans[number].lost
            if high > low:
                samples[low - start : high - start] = self._recording.read(low - lost, high - low)
        return samples
