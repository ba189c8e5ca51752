"""One burst in memory, and the frames in it that can be trusted."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from usrp_isac.acquisition.transmitter import SentFrame
from usrp_isac.capture.checks import radio_warnings
from usrp_isac.capture.frames import StoredFrames
from usrp_isac.capture.metadata import Burst, Fault, Metadata, Segment
from usrp_isac.live.batch import Batch, measure_level
from usrp_isac.notices import captures
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.radio.protocol import Event, Samples, Started
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import IntArray


class HeldBurst:
    """Keeps what goes to a radio and what comes back, and judges it when the burst is over.

    A fault of the transmitter may be reported after the samples that it spoilt, so no frame is
    known to be good any sooner.

    Attributes:
        tail: The samples of silence that must follow the frames, for the radio's own delay.
    """

    def __init__(self, metadata: Metadata, codebook: Codebook, frames: int) -> None:
        self._metadata, self._codebook, self._frames = metadata, codebook, frames
        waveform, calibration = metadata.waveform, metadata.calibration
        self.tail = calibration.shift(waveform) if calibration else 0
        length = frames * waveform.frame_samples + self.tail
        self._pairs = np.empty((length, 2 * metadata.channels), np.int16)
        self._indices: list[IntArray] = []
        self._segments: list[Segment] = []
        self._faults: list[Fault] = []
        self._start = self._held = self._tx_clipped = 0

    def sending(self, frames: Iterable[SentFrame]) -> Iterator[SentFrame]:
        """Pass frames on to a radio."""
        for frame in frames:
            self._indices.append(frame.indices)
            self._tx_clipped += frame.clipped
            yield frame

    def receiving(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass on a radio's events."""
        for event in events:
            if isinstance(event, Started):
                self._start = event.index
            elif isinstance(event, Samples):
                self._hold(event.index - self._start, event.pairs)
            else:
                self._faults.append(event)
            yield event

    def batch(self, most: int) -> Batch:
        """Return the burst that has ended, with up to `most` of its last good frames."""
        faults = (Fault(fault.kind, max(fault.index - self._start, 0)) for fault in self._faults)
        metadata = replace(
            self._metadata,
            segments=tuple(self._segments),
            bursts=(Burst(0, self._frames),),
            faults=tuple(faults),
        )
        good = StoredFrames(
            metadata,
            lambda position, count: self._pairs[position : position + count],
            self._symbols,
            (self._held, len(self._indices)),
        )
        warnings = list(radio_warnings(metadata))
        if self._tx_clipped:
            # Without the count the sentence is the same in every burst, and so is logged once.
            warnings.append(captures.tx_clipped())
        return Batch(
            frames=good.only(slice(-most, None)) if len(good) else None,
            observations=self._frames,
            lost=self._frames - len(good),
            faults=tuple(fault.kind for fault in self._faults),
            level=measure_level(np.array_split(self._pairs[: self._held], self._frames)),
            warnings=tuple(warnings),
            time_s=self._start / metadata.waveform.sample_rate_hz,
        )

    def _hold(self, index: int, pairs: IntArray) -> None:
        pairs, last = pairs[: max(len(self._pairs) - index, 0)], self._segments[-1:]
        lost = last[0].global_index - last[0].sample_start if last else None
        if len(pairs) and index - self._held != lost:
            self._segments.append(Segment(self._held, index))
        self._pairs[self._held :][: len(pairs)] = pairs
        self._held += len(pairs)

    def _symbols(self, numbers: IntArray) -> Symbols:
        indices = np.array([self._indices[number] for number in numbers])
        return Symbols.indexed(self._codebook.points, indices, self._metadata.waveform)
