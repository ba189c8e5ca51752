"""The other half of an experiment: how much of a payload each group's own echo delivered."""

from dataclasses import dataclass
from typing import Any

from usrp_isac.capture.reader import Capture
from usrp_isac.notices import Notice, experiments
from usrp_isac.payload.decoder import NoFramesError, decode_recording
from usrp_isac.payload.delivery import Delivery
from usrp_isac.payload.source import PayloadFrames
from usrp_isac.support.progress import Progress


@dataclass(frozen=True, eq=False)
class PayloadResult:
    """A payload, as it was sent in a capture's frames and decoded from their echo.

    Attributes:
        sent: The frames that carried it.
        frames: How many were sent.
        delivery: What was decoded; None if no frame could be found.
    """

    sent: PayloadFrames
    frames: int
    delivery: Delivery | None

    @classmethod
    def measure(cls, sent: PayloadFrames, capture: Capture, progress: Progress) -> "PayloadResult":
        """Decode a capture as a receiver would that lacks its record of the sent symbols."""
        try:
            delivery = decode_recording(capture.path, None, progress=progress)
        except NoFramesError:
            delivery = None
        return cls(sent, capture.metadata.frames, delivery)

    @property
    def whole(self) -> bool:
        """Whether the whole file arrived."""
        return self.delivery is not None and self.delivery.whole

    @property
    def delivered_bits(self) -> int:
        """The payload in all blocks that were decoded, the file's repeats included."""
        return self.delivery.delivered_bits if self.delivery else 0

    @property
    def bits_per_element(self) -> float:
        """The delivered bits for each used element that was sent."""
        return self.delivered_bits / (self.frames * self.sent.elements)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Why less was delivered than was sent."""
        share = self.delivered_bits / (self.frames * self.sent.bits_per_frame)
        if share == 1:
            return ()
        lost = experiments.blocks_lost(
            share=1 - share,
            snr_db=self.delivery.snr_db if self.delivery else None,
            link_snr_db=self.sent.link_snr_db,
        )
        return (lost,)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that a group's JSON gives of its payload."""
        return self.sent.to_dict() | {
            "frames": self.frames,
            "delivered_bits": self.delivered_bits,
            "delivered_bits_per_element": round(self.bits_per_element, 4),
            "payload_whole": self.whole,
        }
