"""A file to send, cut into the frames that carry it."""

import math
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.capture.samples import open_values, read_values
from usrp_isac.comm.frame import FrameCodec
from usrp_isac.comm.header import FRAME_NUMBERS, MAX_FILE_BYTES, Header
from usrp_isac.comm.rate_choice import choose_rate
from usrp_isac.errors import ConfigError, require, require_between
from usrp_isac.notices.wording import counted
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import IntArray
from usrp_isac.support.files import PathLike


@dataclass(frozen=True)
class Payload:
    """A file to carry in the symbols.

    Attributes:
        file: Its path.
        link_snr_db: The SNR on each used element at the receiver, which chooses the rate.
    """

    file: PathLike
    link_snr_db: float

    def __post_init__(self) -> None:
        require_between("the link's SNR in dB", self.link_snr_db, -10, 100)
        path = Path(self.file)
        require(path.exists(), f"{path}: no such file; check the payload's path")
        require(path.is_file(), f"{path}: is not a plain file; pack the payload into one")


class PayloadFrames:
    """The frames that carry a payload on one waveform and codebook.

    A frame depends on nothing but its number, so it can be sent again. Frames beyond those that
    the file needs repeat it, scrambled afresh, and a receiver takes each block wherever it can.

    Attributes:
        frames: How many frames the file needs.
        bits_per_frame: The payload in each, without pilots, header, CRC and parity.
        elements: The used elements in each.
        link_snr_db: The SNR for which their rate was chosen.
    """

    def __init__(self, payload: Payload, waveform: Waveform, codebook: Codebook) -> None:
        self._path, self._codec = Path(payload.file), FrameCodec(waveform, codebook)
        snr_db = payload.link_snr_db
        rate = choose_rate(self._codec, snr_db)
        if rate is None:
            raise ConfigError(
                f"{codebook.name} cannot carry a payload at {snr_db:g} dB in frames of this size; "
                "raise the link's SNR, or use more symbols in a frame or another codebook"
            )
        self._header = Header(self._codec.fingerprint, rate, 0, *length_and_crc(self._path))
        self.link_snr_db = snr_db
        self.frames = math.ceil(self._header.file_blocks / rate.blocks)
        self.bits_per_frame = 8 * rate.blocks * rate.block_bytes
        self.elements = waveform.symbols * int(waveform.used.sum())
        require(
            self._header.file_bytes <= MAX_FILE_BYTES and self.frames <= FRAME_NUMBERS,
            f"{self._path}: needs {self.frames:,} frames, too many to number; split the file",
        )

    def indices(self, frame: int) -> IntArray:
        """Return a frame's indices into the codebook, shape (symbols, subcarriers)."""
        header = replace(self._header, frame=frame % FRAME_NUMBERS)
        size, numbers = header.rate.block_bytes, np.array(header.block_numbers)
        blocks = np.zeros((len(numbers), size), np.uint8)
        for run in np.split(np.arange(len(numbers)), np.flatnonzero(numbers[1:] == 0) + 1):
            start = int(numbers[run[0]]) * size
            count = min(len(run) * size, header.file_bytes - start)
            data = read_values(self._path, np.dtype("u1"), start, count)
            blocks[run[0] :].ravel()[:count] = data
        return self._codec.encode(header, blocks)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that a command's JSON gives of its payload."""
        return {
            "payload_bytes": self._header.file_bytes,
            "payload_frames": self.frames,
            "payload_bits_per_frame": self.bits_per_frame,
        }

    def __str__(self) -> str:
        bits, waveform = self.bits_per_frame, self._codec.waveform
        return (
            f"{self._path} ({self._header.file_bytes:,} bytes) fills "
            f"{counted(self.frames, 'frame')}, at {bits / self.elements:.2f} bit on each "
            f"element or {bits / waveform.frame_duration_s / 1e6:.4g} Mbit/s"
        )


def fit_payload(
    payload: Payload | None, waveform: Waveform, codebook: Codebook, frames: int
) -> PayloadFrames | None:
    """Return a payload's frames, if there is one, and refuse to send only a part of it."""
    if payload is None:
        return None
    carried = PayloadFrames(payload, waveform, codebook)
    require(
        carried.frames <= frames,
        f"{payload.file}: needs {carried.frames} frames of {codebook.name} at this link SNR, and "
        f"only {frames} would be sent; raise observations, or the duration",
    )
    return carried


def length_and_crc(path: Path) -> tuple[int, int]:
    """Return a file's length in bytes and its CRC-32, reading it in pieces."""
    length = crc = 0
    with open_values(path) as file:
        while piece := file.read(2**18):
            length, crc = length + len(piece), zlib.crc32(piece, crc)
    return length, crc
