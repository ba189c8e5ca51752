"""Working out where each sent frame lies in a recording, on either side of its gaps.

A position counts the samples in the file. A global index counts those in the radio's stream,
including any that were lost in a gap.
"""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrp_isac.capture.clock_track import ClockTrack, arrivals
from usrp_isac.errors import CaptureError
from usrp_isac.estimation.sync.ambiguity import frequency_offset
from usrp_isac.estimation.sync.offsets import MAX_PPM
from usrp_isac.importing.correlation import Correlator, Slot
from usrp_isac.importing.formats.recording import Span
from usrp_isac.importing.search import Found, Search
from usrp_isac.support.arrays import energy

MAX_DRIFT = 2 * MAX_PPM / 1e6
"""The greatest slope of a path's delay that is allowed for: twice the crystals' tolerance."""

# A damaged global index can claim a huge gap, so the drift allowed for has a limit.
_MAX_DRIFT_SAMPLES = 2**20
# The bins of the map about zero delay, in which a path lies once a match has placed its frame.
_NEAR_ZERO_DELAY = range(-2, 3)
# Another sent frame must correlate this much better than the match's own, so that a tie stays.
_TIE_RATIO = 1.001
# For unrelated frames a and b of unit power, |aᴴb|² / ‖b‖² is exponential with a mean of 1. It
# passes this limit with a probability of exp(−20), so frames that do share pilots or a preamble.
_UNRELATED_LIMIT = 20
# A level of this many times the threshold of chance is surely a path.
_SURE_OVER_CHANCE = 2
# The first estimate of the carrier offset reads no more than this, to be quick on any waveform.
_OFFSET_FRAMES = 8
_OFFSET_SAMPLES_PER_FRAME = 2**18


@dataclass(frozen=True)
class RecordingPart:
    """A part of a recording within which the length of every gap is known to the sample.

    So one number, the origin, places all its frames. The origin is the global index at which the
    first sent frame begins, and is negative if the recording began later. Frames are numbered from
    there, on through the repeats of a loop.

    Attributes:
        search: The two files, and the user's options.
        spans: The part's runs of samples without a gap, in the order of time.
    """

    search: Search
    spans: Sequence[Span]

    @property
    def runs(self) -> list[range]:
        """The positions of each span that is long enough to hold a frame."""
        frame_samples = self.search.sent.waveform.frame_samples
        return [span.samples for span in self.spans if len(span.samples) >= frame_samples]

    def global_index(self, position: int) -> int:
        """Return the global index of the sample at a position in this part."""
        return position + next(span.lost for span in self.spans if position in span.samples)

    def position(self, first: int, stop: int) -> int | None:
        """Return the position of the global indices [first, stop), or None if any is missing."""
        following = bisect.bisect_right(self.spans, first, key=lambda span: span.global_index)
        span = self.spans[following - 1]
        is_whole = span.global_index <= first and stop - span.lost <= span.samples.stop
        return first - span.lost if is_whole else None

    def frames(self, origin: int, *, repeat: bool) -> dict[int, int]:
        """Return, by its number, the global index of each frame that may lie in this part.

        The indices assume one clock. Frames just outside the part are included, since a sample
        clock offset may move them in. Frames that carry no signal are not.
        """
        sent = self.search.sent
        last = self.spans[-1]
        duration = last.global_index + len(last.samples) - self.spans[0].global_index
        margin = min(int(MAX_DRIFT * duration) + 2, _MAX_DRIFT_SAMPLES)
        frames = {}
        for span in self.spans:
            first = sent.frame_at(span.global_index - origin - margin)
            stop = sent.frame_at(span.global_index + len(span.samples) - origin + margin) + 1
            if not repeat:
                first = max(first, 0)
                stop = min(stop, len(sent))
            for frame in range(first, stop):
                if sent.used_elements[frame % len(sent)]:
                    frames[frame] = origin + sent.start(frame)
        return frames

    def slots(self, origin: int, *, repeat: bool, tracks: Sequence[ClockTrack] = ()) -> list[Slot]:
        """Return the frames that carry a signal and that this part holds whole.

        Args:
            origin: The global index at which the first sent frame begins.
            repeat: Whether the file was sent in a loop.
            tracks: The delay that a sample clock offset adds over time, if there is one.
        """
        frames = self.frames(origin, repeat=repeat)
        starts = np.array(list(frames.values()), np.int64)
        extents = arrivals(tracks, starts, self.search.sent.waveform.frame_samples).T.tolist()
        slots = []
        for (frame, global_index), (first, stop) in zip(frames.items(), extents, strict=True):
            position = self.position(first, stop)
            if position is not None:
                slots.append(Slot(frame, position, global_index))
        return slots

    def origin(self, found: Found) -> int:
        """Return the origin that a search's match implies.

        A search uses only some symbols, and a preamble or pilots match in every frame. So where
        the frames have anything in common, the whole received frame is correlated with each sent
        one, and the best decides which it is.
        """
        sent = self.search.sent
        match_index = self.global_index(found.match.index)
        origin = match_index - found.sent_index
        slots = self.slots(origin, repeat=True)
        if not slots or sent.distinct_frames == 1:
            return origin
        slot = min(slots, key=lambda slot: abs(slot.global_index - match_index))
        correlator = Correlator(sent, self.search.received, found.match.shift)

        def level_as(frame: int) -> float:
            return float(correlator.levels(slot._replace(frame=frame), _NEAR_ZERO_DELAY).max())

        best_level = max(_TIE_RATIO * level_as(slot.frame), correlator.chance())
        own_grid = sent.grid(slot.frame)
        next_grid = sent.grid(slot.frame + 1)
        are_unrelated = abs(np.vdot(own_grid, next_grid)) ** 2 < _UNRELATED_LIMIT * energy(
            next_grid
        )
        if are_unrelated and best_level > _SURE_OVER_CHANCE * correlator.chance():
            return origin

        best_frame = slot.frame
        for frame in range(sent.distinct_frames):
            level = level_as(frame)
            if level > best_level:
                best_level = level
                best_frame = frame
        return origin + sent.start(slot.frame) - sent.start(best_frame)

    def strongest_near(self, slot: Slot) -> Found:
        """Return the strongest path that begins within a symbol of a frame's position."""
        sent = self.search.sent
        frame_start = sent.start(slot.frame)
        first_symbol = frame_start + sent.leading_silence(slot.frame)
        return self.search.confirmed(slot.position - frame_start, first_symbol, self.runs)


def split_recording(search: Search) -> list[RecordingPart]:
    """Split a recording at each gap of unknown length, and drop the parts too short for a frame."""
    received = search.received
    groups: list[list[Span]] = [[]]
    for span in received.spans:
        if not span.exact:
            groups.append([])
        groups[-1].append(span)
    parts = [RecordingPart(search, group) for group in groups]
    parts = [part for part in parts if part.runs]
    if not parts:
        longest = max(len(span.samples) for span in received.spans)
        between_gaps = " at most between gaps" if len(received.spans) > 1 else ""
        raise CaptureError(
            f"{received.path}: holds {longest} samples{between_gaps}, less than a frame of "
            f"{search.sent.waveform.frame_samples}; check that it is not cut short and its "
            "datatype, or configure fewer symbols"
        )
    return parts


def carrier_offset(search: Search, slots: Sequence[Slot], delay: int, near: float) -> float:
    """Return a path's frequency shift in cycles a sample, by data-aided estimation.

    The received samples times the conjugate of the sent ones are a tone at that shift. Unlike the
    Doppler axis of a map, this tone is not ambiguous at the symbol rate.

    Args:
        search: The two files.
        slots: Frames that show the path; the first few are used.
        delay: The path's delay, in samples after a frame's position.
        near: A rough shift, in cycles a sample. The result is sought within a subcarrier of it.
    """
    sent = search.sent
    waveform = sent.waveform
    # These sent samples carry a signal, and arrive within their own frame.
    first = max(sent.leading_silence(slots[0].frame), -delay)
    stop = min(waveform.frame_samples - max(delay, 0), first + _OFFSET_SAMPLES_PER_FRAME)
    if stop <= first:
        return near
    pieces = (
        (
            sent.samples(slot.frame)[first:stop],
            search.received.read(slot.position + delay + first, stop - first),
        )
        for slot in slots[:_OFFSET_FRAMES]
    )
    return frequency_offset(pieces, near=near, reach=1 / waveform.fft_size)
