"""What a decoder delivered, and the figures of the link that carried it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from usrp_isac.comm.frame_receiver import Blocks
from usrp_isac.notices import warning_fields
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.payload.finder import FoundFrame

FORMAT = "usrp-isac.delivery/1"


@dataclass(frozen=True)
class Delivery:
    """The outcome of decoding a recording.

    Attributes:
        whole: Whether the file is the one that was sent, by the CRC of each block and of all.
        file: Where it is: under its own name if whole, and otherwise as `NAME.partial`. None if
            nothing was kept.
        payload_bytes: The length of the file that was sent.
        missing_bytes: Each missing range, as its first byte and the one after its last.
        blocks: How many blocks the file has.
        failed_blocks: How many of those were not decoded in any frame.
        frames: How many of the file's frames were found.
        payload_bits_per_frame: The payload in each.
        delivered_bits: The payload in all blocks that were decoded, the file's repeats included.
        snr_db: The signal over the noise on the used elements, as the pilots show it.
        carrier_offset_hz: The sender's carrier less the receiver's, with the path's Doppler shift.
        clock_offset_ppm: How much faster the sender's sample clock runs.
        capture: The capture that was made of the decoded frames, if any.
        warnings: What else a user must know.
    """

    whole: bool
    file: Path | None
    payload_bytes: int
    missing_bytes: tuple[tuple[int, int], ...]
    blocks: int
    failed_blocks: int
    frames: int
    payload_bits_per_frame: int
    delivered_bits: int
    snr_db: float
    carrier_offset_hz: float
    clock_offset_ppm: float
    capture: Path | None = None
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `decode --json` prints."""
        document = {"format": FORMAT} | vars(self) | warning_fields(self.warnings)
        for key, value in document.items():
            if isinstance(value, Path | float):
                document[key] = round(value, 3) if isinstance(value, float) else str(value)
        return document


class LinkTally:
    """Sums a link's figures over frames.

    Attributes:
        frames: How many were added.
        whole_frames: In how many every block held.
        whole_blocks: How many blocks held.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._length = waveform.frame_samples
        self.frames = self.whole_frames = self.whole_blocks = self._steps = 0
        self._snr = self._carrier_hz = self._clock_ppm = self._stepped = 0.0
        self._last = 0, 0.0

    def add(self, frame: FoundFrame, blocks: Blocks) -> None:
        """Count one frame."""
        offsets, number = frame.reception.offsets, frame.reception.header.frame
        if self.frames and frame.follows and number == self._last[0] + 1:
            self._steps += 1
            self._stepped += frame.start - self._last[1]
        self._last = number, frame.start
        self.frames += 1
        self.whole_frames += bool(blocks.whole.all())
        self.whole_blocks += int(blocks.whole.sum())
        self._snr += frame.reception.snr
        self._carrier_hz += offsets.carrier_offset_hz
        self._clock_ppm += offsets.clock_offset_ppm

    @property
    def snr(self) -> float:
        """The mean linear SNR."""
        return self._snr / self.frames

    @property
    def carrier_offset_hz(self) -> float:
        """The mean carrier offset."""
        return self._carrier_hz / self.frames

    @property
    def clock_offset_ppm(self) -> float:
        """The clock offset, from the spacing of successive frames or else the drift within each."""
        if self._steps:
            return (self._steps * self._length / self._stepped - 1) * 1e6
        return self._clock_ppm / self.frames
