"""A capture made of decoded frames, with which a second radio senses by itself."""

import numpy as np

from usrp_isac.capture.metadata import Burst, Metadata
from usrp_isac.capture.reference import index_dtype
from usrp_isac.capture.writer import CaptureWriter
from usrp_isac.comm.frame import FrameCodec
from usrp_isac.comm.frame_receiver import Blocks
from usrp_isac.estimation.sync.offsets import demodulate_corrected, estimate_offsets
from usrp_isac.notices import captures
from usrp_isac.ofdm.modem import modulate_grid
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.payload.finder import FoundFrame


def passive_metadata(waveform: Waveform, advance: int) -> Metadata:
    """Return such a capture's metadata, with room for paths `advance` samples early."""
    return Metadata(
        waveform,
        datatype="cf32_le",
        reference="indices",
        advance_samples=advance,
        relative_ranges=True,
        warnings=(captures.synchronised_ranges(),),
    )


class PassiveRecorder:
    """Stores each frame with the symbols that its data stands for.

    The samples are those that the receiver would have got on the sender's clocks: the strongest
    path has no delay, no Doppler shift and the same phase in every frame.
    """

    def __init__(self, writer: CaptureWriter, codec: FrameCodec) -> None:
        self._writer, self._codec = writer, codec
        self._origin: float | None = None
        self._next = self._in_burst = self._stored = 0

    def add(self, frame: FoundFrame, blocks: Blocks | None) -> None:
        """Store a frame, unless a block failed: a wrong reference would raise the pedestal."""
        if blocks is None or not blocks.whole.all():
            self.close()
            return
        codec, reception, writer = self._codec, frame.reception, self._writer
        waveform, indices = codec.waveform, codec.encode(reception.header, blocks.data)
        sent = Symbols.indexed(codec.codebook.points, indices, waveform).grid()
        # With all symbols known, the offsets are far more precise than from the pilots.
        offsets = reception.offsets + estimate_offsets(
            reception.grid, sent, waveform, max_delay_samples=0, max_clock_ppm=0
        )
        grid = demodulate_corrected(frame.samples, waveform, offsets, advance=reception.advance)
        grid *= np.exp(-1j * np.angle(np.vdot(sent, grid)))

        self._origin = frame.start if self._origin is None else self._origin
        if not frame.follows:
            self.close()
        if self._in_burst == 0:
            # A reader begins this much before a burst.
            lead = np.zeros((writer.metadata.advance_samples, 2), "<f4")
            self._next = max(self._next, round((frame.start - self._origin) * offsets.clock_ratio))
            writer.add_samples(self._next, lead)
            self._next += len(lead)
        writer.add_symbols(indices.astype(index_dtype(codec.codebook)))
        writer.add_samples(self._next, modulate_grid(grid, waveform).view("<f4").reshape(-1, 2))
        self._next += waveform.frame_samples
        self._in_burst += 1
        self._stored += 1

    def close(self) -> None:
        """List the frames since the last break as a burst. More may be added afterwards."""
        if frames := self._in_burst:
            start = self._next - frames * self._codec.waveform.frame_samples
            self._writer.add_burst(Burst(start, frames, self._stored - frames))
        self._in_burst = 0
