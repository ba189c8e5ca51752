"""The header, from which a receiver learns a frame's rate and its place in the file."""

import math
import struct
from dataclasses import dataclass

from usrp_isac.comm.coded_modulation import Rate
from usrp_isac.comm.mapping import Cut, Labelling
from usrp_isac.errors import require

VERSION = 1
MAX_FILE_BYTES = 2**40 - 1
FRAME_NUMBERS = 2**24

_FIELDS = struct.Struct(">BHBBHH3s5sI")
HEADER_BYTES = _FIELDS.size


@dataclass(frozen=True)
class Header:
    """What each frame says of itself.

    Attributes:
        fingerprint: Tells the codebook from others.
        rate: The modulation and coding.
        frame: The frame's number, from 0.
        file_bytes: The file's length.
        file_crc: The CRC-32 of the whole file.
    """

    fingerprint: int
    rate: Rate
    frame: int
    file_bytes: int
    file_crc: int

    @property
    def file_blocks(self) -> int:
        """How many blocks the file fills; an empty file has one."""
        return max(math.ceil(self.file_bytes / self.rate.block_bytes), 1)

    @property
    def block_numbers(self) -> list[int]:
        """Which of the file's blocks this frame holds. After the last, the file begins again."""
        first = self.frame * self.rate.blocks
        return [(first + block) % self.file_blocks for block in range(self.rate.blocks)]

    def pack(self) -> bytes:
        """Return the header as it is sent."""
        rate, labelling = self.rate, self.rate.labelling
        return _FIELDS.pack(
            VERSION,
            self.fingerprint,
            labelling.matched << 4 | labelling.cut,
            labelling.bits << 4 | labelling.first_bits,
            rate.blocks,
            rate.block_bytes,
            self.frame.to_bytes(3, "big"),
            self.file_bytes.to_bytes(5, "big"),
            self.file_crc,
        )

    @classmethod
    def unpack(cls, data: bytes) -> "Header":
        """Return the header in bytes whose CRC has held."""
        version, fingerprint, kind, bits, blocks, size, frame, length, crc = _FIELDS.unpack(data)
        require(
            version == VERSION,
            f"the frames are of version {version}, and this decoder knows version {VERSION}; "
            "update usrp-isac",
        )
        rate = Rate(Labelling(bool(kind >> 4), Cut(kind % 16), bits >> 4, bits % 16), blocks, size)
        return cls(
            fingerprint, rate, int.from_bytes(frame, "big"), int.from_bytes(length, "big"), crc
        )
