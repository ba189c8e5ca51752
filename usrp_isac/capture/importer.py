"""Making a capture from another tool's recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from usrp_isac.capture.alignment import Match, find, frequency_offset
from usrp_isac.capture.metadata import Burst, Metadata
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.recording import SentFrames, head, open_recording
from usrp_isac.capture.samples import SampleFile, file_size
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.errors import CaptureError, require
from usrp_isac.files import PathLike
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.progress import Progress, silent

MAX_OFFSET_SUBCARRIERS = 8
_COPY_SAMPLES = 2**20
_OFFSET_SAMPLES, _OFFSET_FRAMES = 2**17, 8


def import_recording(
    output: PathLike,
    *,
    tx: PathLike,
    rx: PathLike,
    waveform: Waveform,
    datatype: str | None = None,
    tx_datatype: str | None = None,
    start: int | None = None,
    repeat: bool = False,
    remove_offset: bool = False,
    progress: Progress = silent,
) -> Capture:
    """Make a capture from raw files of sent and received samples.

    The received samples are copied as they are; the start and the carrier offset are stored beside
    them and applied on reading.

    Args:
        output: The capture's folder, which must be new or empty.
        tx: The time samples that were sent, as whole frames.
        rx: The recording.
        waveform: The numerology of both.
        datatype: `cf32_le` or `ci16_le`, where the name of `rx` does not tell or tells wrong.
        tx_datatype: The same for `tx`.
        start: The index in `rx` at which a path of zero range begins. None puts the strongest
            path at zero range.
        repeat: Whether `tx` was sent in a loop.
        remove_offset: Take the strongest path's frequency shift for a carrier offset between
            two radios, and not for Doppler.
        progress: Told of the search and the copy.
    """
    require(start is None or start >= 0, f"the start is {start}; use a sample index of 0 or more")
    folder = Path(output)
    received = open_recording(Path(rx), datatype, option="--datatype")
    sent = SentFrames(open_recording(Path(tx), tx_datatype, option="--tx-datatype"), waveform)
    check_destination(folder, file_size(received.path) + 8 * len(sent.file))
    copies = [
        (at, min(_COPY_SAMPLES, len(received) - at))
        for at in range(0, len(received), _COPY_SAMPLES)
    ]
    # A list, so that every piece is checked before anything is written.
    if not any([received.pairs(*piece).any() for piece in copies]):  # noqa: C419
        raise CaptureError(f"{received.path}: holds only zeros; check how it was recorded")

    pair = _Pair(sent, received, waveform, repeat, remove_offset)
    warnings = list(sent.warnings)
    if start is None:
        origin = pair.find_origin(progress)
        frames = pair.whole_frames(origin, from_first=not repeat)
        warnings.append(
            f"ranges are relative to the strongest path, which begins at sample "
            f"{origin + frames.start * waveform.frame_samples} of the recording; "
            "import with --start for true ranges"
        )
    else:
        origin, frames = start, pair.whole_frames(start, from_first=True)
    if repeat:
        frames = pair.while_sending(origin, frames)

    first = origin + frames.start * waveform.frame_samples
    metadata = Metadata(
        waveform=waveform,
        datatype=cast(Any, received.datatype),
        reference="grid",
        bursts=(Burst(first, len(frames), first_frame=frames.start % len(sent)),),
        repeat_frames=len(sent) if repeat else 0,
        carrier_offset_hz=pair.carrier_offset_hz(origin, frames) if remove_offset else 0.0,
        warnings=tuple(warnings),
    )
    with CaptureWriter(folder, metadata) as writer:
        for grid in sent.grids():
            writer.add_symbols(grid)
        for done, (at, count) in enumerate(copies, 1):
            writer.add_samples(at, received.pairs(at, count))
            progress(f"copy {received.path.name}", done, len(copies))
    return Capture(folder)


@dataclass(frozen=True)
class _Pair:
    """A sent and a received file.

    The origin is the index in the recording at which the first sent frame begins. It is negative
    if the recording began later. Frames are numbered from there, on through a loop's repeats.
    """

    sent: SentFrames
    received: SampleFile
    waveform: Waveform
    repeat: bool
    has_offset: bool

    def __post_init__(self) -> None:
        if len(self.received) < self.waveform.frame_samples:
            raise CaptureError(
                f"{self.received.path}: holds {len(self.received)} samples, less than a frame of "
                f"{self.waveform.frame_samples}; check --datatype, or configure fewer symbols"
            )

    def find_origin(self, progress: Progress) -> int:
        """Return the origin of the strongest path."""
        match = self._search([0.0], progress)
        if self.has_offset and not match.significant:
            match = self._search(self._shifts(), progress)
        if not match.significant:
            raise CaptureError(
                f"{self.received.path}: does not correlate with {self.sent.file.path}; check that "
                "they belong together and their datatypes, or give --start for a very weak echo"
            )
        origin, length = match.index, self.waveform.frame_samples
        if self.has_offset:
            # Under a large offset the best unshifted match can be a neighbour of the true one.
            frame = max(-(origin // length), 0)
            closer = self._near(origin + frame * length, frame)
            if closer.similarity > match.similarity:
                match, origin = closer, closer.index - frame * length
        # Where the sent frames are alike, the best match may be any of them: go to the first.
        while not self.repeat and self._near(origin - length, 0).similarity > match.similarity / 2:
            origin -= length
        return origin

    def whole_frames(self, origin: int, *, from_first: bool) -> range:
        """Return the frames that the recording holds whole."""
        length = self.waveform.frame_samples
        first, stop = -(origin // length), (len(self.received) - origin) // length
        frames = range(
            max(first, 0) if from_first else first,
            stop if self.repeat else min(stop, len(self.sent)),
        )
        if not frames:
            raise CaptureError(
                f"{self.received.path}: holds {len(self.received)} samples, so no whole frame of "
                f"{length} begins at sample {origin}; check --start, or record for longer"
            )
        return frames

    def while_sending(self, origin: int, frames: range) -> range:
        """Drop the frames at either end that were recorded while the loop was not running."""
        length = self.waveform.frame_samples

        def similarity(frame: int) -> float:
            return self._near(origin + frame * length, frame).similarity

        enough = (
            max(
                map(
                    similarity,
                    [min(max(0, frames[0]), frames[-1]), *frames[:: len(frames) // 8 + 1]],
                )
            )
            / 4
        )
        first = next(frame for frame in frames if similarity(frame) >= enough)
        last = next(frame for frame in reversed(frames) if similarity(frame) >= enough)
        return range(first, last + 1)

    def carrier_offset_hz(self, origin: int, frames: range) -> float:
        """Return the strongest path's frequency shift."""
        length = self.waveform.frame_samples
        start = origin + frames[0] * length
        match = self._near(start, frames[0])
        if not match.significant:
            raise CaptureError(
                f"{self.received.path}: shows no path near sample {start} from which to measure a "
                f"carrier offset of up to {MAX_OFFSET_SUBCARRIERS} subcarriers; check --start"
            )
        count = min(length, _OFFSET_SAMPLES, len(self.received) - match.index)
        starts = range(match.index, len(self.received) - count + 1, length)[:_OFFSET_FRAMES]
        pieces = (
            (self.sent.samples(frame % len(self.sent))[:count], self.received.read(at, count))
            for frame, at in zip(frames, starts, strict=False)
        )
        return frequency_offset(pieces) * self.waveform.sample_rate_hz

    def _search(self, shifts: Sequence[float], progress: Progress) -> Match:
        """Look for the start of each file in the other, since either may have begun first."""
        tx, rx = self.sent.file, self.received
        early = find(head(tx, self.waveform), rx, shifts=shifts, progress=progress)
        late = find(head(rx, self.waveform), tx, shifts=shifts, progress=progress)
        late = Match(-late.index, late.similarity, late.significant)
        return max(early, late, key=lambda match: (match.significant, match.similarity))

    def _near(self, start: int, frame: int) -> Match:
        """Look for a frame within a symbol of where it should begin."""
        width = self.waveform.symbol_samples
        template = head(
            self.sent.file, self.waveform, frame % len(self.sent) * self.waveform.frame_samples
        )
        within = range(start - width, start + width)
        return find(template, self.received, within=within, shifts=self._shifts())

    def _shifts(self) -> list[float]:
        reach = MAX_OFFSET_SUBCARRIERS if self.has_offset else 0
        return list(np.linspace(-reach, reach, 4 * reach + 1) / self.waveform.fft_size)
