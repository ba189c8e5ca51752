"""One burst in memory, and the frames in it that can be trusted."""

from collections.abc import Iterable, Iterator

import numpy as np

from usrp_isac.capture.calibration import calibration_warnings
from usrp_isac.capture.metadata import Fault, Metadata
from usrp_isac.capture.reader import Frame
from usrp_isac.capture.reference import symbol_grid
from usrp_isac.capture.samples import full_scale
from usrp_isac.live.batch import Batch, measure_level
from usrp_isac.ofdm.modem import demodulate_into
from usrp_isac.radio.protocol import Event, Samples, Started
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import IntArray
from usrp_isac.transmitter import SentFrame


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
        self._pairs = np.zeros((frames * waveform.frame_samples, 2), np.int16)
        self._indices: list[IntArray] = []
        self._spans: list[slice] = []
        self._faults: list[Fault] = []
        self._start = self._tx_clipped = 0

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
                offset = event.index - self._start - self.tail
                first, end = max(offset, 0), min(offset + len(event.pairs), len(self._pairs))
                if first < end:
                    self._pairs[first:end] = event.pairs[first - offset : end - offset]
                    self._spans.append(slice(first, end))
            else:
                self._faults.append(event)
            yield event

    def batch(self, most: int) -> Batch:
        """Return the burst that has ended, with up to `most` of its last good frames."""
        metadata, good = self._metadata, self._good()
        warnings = [
            *metadata.warnings,
            *calibration_warnings(metadata.calibration, metadata.radio, metadata.waveform),
        ]
        if self._tx_clipped:
            warnings.append("transmitted samples are clipped; increase backoff_db")
        return Batch(
            frames=[self._frame(number) for number in good[-most:]],
            observations=self._frames,
            lost=self._frames - len(good),
            faults=tuple(fault.kind for fault in self._faults),
            level=measure_level(self._pairs[span] for span in self._spans),
            warnings=tuple(warnings),
        )

    def _good(self) -> list[int]:
        length = self._metadata.waveform.frame_samples
        starts = length * np.arange(self._frames)
        held = np.zeros(self._frames, int)
        for span in self._spans:
            held += (np.minimum(starts + length, span.stop) - np.maximum(starts, span.start)).clip(
                0
            )
        good = held == length
        for fault in self._faults:
            if fault.spoils_burst:
                good &= starts + length <= fault.index - self._start
        return [int(number) for number in np.flatnonzero(good)]

    def _frame(self, number: int) -> Frame:
        waveform, calibration = self._metadata.waveform, self._metadata.calibration
        pairs = self._pairs.reshape(self._frames, -1, 2)[number]
        received = np.empty(waveform.grid_shape, np.complex64)
        demodulate_into(received, pairs, waveform, full_scale=full_scale(pairs))
        if calibration:
            received *= calibration.weights(waveform)
        sent = symbol_grid(self._codebook.points, self._indices[number], waveform)
        return Frame(sent, received, number * waveform.frame_duration_s)
