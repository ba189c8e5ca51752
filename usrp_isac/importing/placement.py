"""Placing the sent frames in a recording, on either side of its gaps."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrp_isac.capture.clock_track import ClockTrack, arrivals
from usrp_isac.errors import CaptureError
from usrp_isac.importing.alignment import frequency_offset
from usrp_isac.importing.correlation import Correlator, Slot
from usrp_isac.importing.formats.recording import Span
from usrp_isac.importing.search import Found, Search
from usrp_isac.support.arrays import energy

MOST_DRIFT = 1e-4
_MOST_SLACK = 2**20
_OFFSET_SAMPLES, _OFFSET_FRAMES = 2**18, 8


@dataclass(frozen=True)
class RecordingPart:
    """Spans whose gaps are known to the sample, so that one origin places all their frames.

    The origin is the global index at which the first sent frame begins. It is negative if the
    recording began later. Frames are numbered from there, on through a loop's repeats.
    """

    search: Search
    spans: Sequence[Span]

    @property
    def runs(self) -> list[range]:
        """The samples of each span that can hold a frame, by their numbers in the file."""
        length = self.search.sent.waveform.frame_samples
        return [span.samples for span in self.spans if len(span.samples) >= length]

    def global_index(self, position: int) -> int:
        """Return where a sample of the file lies in the radio's stream."""
        return position + next(span.lost for span in self.spans if position in span.samples)

    def position(self, first: int, stop: int) -> int | None:
        """Return where in the file a range of global indices begins, if it is there whole."""
        span = self.spans[bisect.bisect_right(self.spans, first, key=lambda s: s.global_index) - 1]
        is_whole = span.global_index <= first and stop - span.lost <= span.samples.stop
        return first - span.lost if is_whole else None

    def frames(self, origin: int, *, repeat: bool) -> dict[int, int]:
        """Return the global index of each frame with a signal that drift may have brought in."""
        sent, last = self.search.sent, self.spans[-1]
        frames: dict[int, int] = {}
        extent = last.global_index + len(last.samples) - self.spans[0].global_index
        slack = min(int(MOST_DRIFT * extent) + 2, _MOST_SLACK)
        for span in self.spans:
            first = sent.frame_at(span.global_index - origin - slack)
            stop = sent.frame_at(span.global_index + len(span.samples) - origin + slack) + 1
            numbers = range(first, stop) if repeat else range(max(first, 0), min(stop, len(sent)))
            frames |= {n: origin + sent.start(n) for n in numbers if sent.elements[n % len(sent)]}
        return frames

    def slots(self, origin: int, *, repeat: bool, tracks: Sequence[ClockTrack] = ()) -> list[Slot]:
        """Return the frames that the recording holds whole, and that carry a signal."""
        frames = self.frames(origin, repeat=repeat)
        starts = np.array(list(frames.values()), np.int64)
        edges = arrivals(tracks, starts, self.search.sent.waveform.frame_samples).T.tolist()
        return [
            Slot(frame, position, index)
            for (frame, index), ends in zip(frames.items(), edges, strict=True)
            if (position := self.position(*ends)) is not None
        ]

    def origin(self, found: Found) -> int:
        """Return the origin that a match stands for.

        A preamble or pilots can match in every frame, so the whole of a frame decides which it is.
        """
        sent, index = self.search.sent, self.global_index(found.match.index)
        origin = index - found.sent_index
        slots = self.slots(origin, repeat=True)
        if not slots or sent.distinct == 1:
            return origin
        slot = min(slots, key=lambda slot: abs(slot.global_index - index))
        correlator = Correlator(sent, self.search.received, found.match.shift)
        # The match has settled the delay.
        best = max(1.001 * correlator.levels(slot, range(-2, 3)).max(), correlator.chance())
        own, following, moved = sent.grid(slot.frame), sent.grid(slot.frame + 1), 0
        is_unique = abs(np.vdot(own, following)) ** 2 < 20 * energy(following)
        if is_unique and best > 2 * correlator.chance():
            return origin
        for frame in range(sent.distinct):
            level = correlator.levels(slot._replace(frame=frame), range(-2, 3)).max()
            if level > best:
                best, moved = level, sent.start(slot.frame) - sent.start(frame)
        return origin + moved

    def strongest_near(self, slot: Slot) -> Found:
        """Return the strongest path within a symbol of a frame's beginning."""
        sent = self.search.sent
        first = sent.start(slot.frame)
        return self.search.confirmed(
            slot.position - first, first + sent.silence(slot.frame), self.runs
        )


def split_recording(search: Search) -> list[RecordingPart]:
    """Split a recording at each gap of unknown length, leaving out what cannot hold a frame."""
    received, length = search.received, search.sent.waveform.frame_samples
    groups: list[list[Span]] = [[]]
    for span in received.spans:
        if not span.exact:
            groups.append([])
        groups[-1].append(span)
    parts = [part for group in groups if (part := RecordingPart(search, group)).runs]
    if not parts:
        longest = max(len(span.samples) for span in received.spans)
        raise CaptureError(
            f"{received.path}: holds {longest} samples"
            f"{' at most between gaps' if len(received.spans) > 1 else ''}, less than a frame of "
            f"{length}; check that it is not cut short and its datatype, or configure fewer symbols"
        )
    return parts


def carrier_offset(search: Search, slots: Sequence[Slot], delay: int, near: float) -> float:
    """Return the frequency shift of the path `delay` samples into frames, in cycles a sample.

    It is sought within a subcarrier of `near`. Unlike a map's Doppler axis, the samples themselves
    do not repeat it at the symbol rate.
    """
    sent, received, waveform = search.sent, search.received, search.sent.waveform
    part = range(max(sent.silence(slots[0].frame), -delay), waveform.frame_samples - max(delay, 0))
    if not (part := part[:_OFFSET_SAMPLES]):
        return near
    pieces = (
        (
            sent.samples(slot.frame)[part.start : part.stop],
            received.read(slot.position + delay + part.start, len(part)),
        )
        for slot in slots[:_OFFSET_FRAMES]
    )
    return frequency_offset(pieces, near=near, reach=1 / waveform.fft_size)
