"""Placing the sent frames in a recording, on either side of its gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

from usrp_isac.capture.alignment import frequency_offset
from usrp_isac.capture.importing.correlation import Correlator, Slot
from usrp_isac.capture.importing.formats.recording import Span
from usrp_isac.capture.importing.search import Found, Search
from usrp_isac.errors import CaptureError

_OFFSET_SAMPLES, _OFFSET_FRAMES = 2**17, 8


@dataclass(frozen=True)
class Stretch:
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

    def slots(self, origin: int, *, repeat: bool) -> list[Slot]:
        """Return the frames that the recording holds whole, and that carry a signal."""
        sent, length = self.search.sent, self.search.sent.waveform.frame_samples
        slots = []
        for span in self.spans:
            first = -((origin - span.global_index) // length)
            stop = (span.global_index + len(span.samples) - origin) // length
            for frame in (
                range(first, stop) if repeat else range(max(first, 0), min(stop, len(sent)))
            ):
                if not sent.is_silent(frame):
                    index = origin + frame * length
                    slots.append(Slot(frame, index - span.lost, index))
        return slots

    def origin(self, found: Found) -> int:
        """Return the origin that a match stands for.

        A preamble or pilots can match in every frame, so the whole of a frame decides which it is.
        """
        sent, length = self.search.sent, self.search.sent.waveform.frame_samples
        index = self.global_index(found.match.index)
        origin = index - found.sent_index
        slots = self.slots(origin, repeat=True)
        if not slots or sent.period == 1:
            return origin
        slot = min(slots, key=lambda slot: abs(slot.global_index - index))
        correlator = Correlator(sent, self.search.received, found.match.shift)
        best, shift = max(1.001 * correlator.levels(slot).max(), correlator.chance()), 0
        for frame in range(sent.period):
            # The match has settled the delay.
            level = correlator.levels(slot._replace(frame=frame), range(-2, 3)).max()
            if level > best:
                best, shift = level, slot.frame - frame
        return origin + shift * length

    def strongest_near(self, slot: Slot) -> Found:
        """Return the strongest path within a symbol of a frame's beginning."""
        sent = self.search.sent
        first = slot.frame * sent.waveform.frame_samples
        silence = int(sent.active[slot.frame % len(sent)].argmax()) * sent.waveform.symbol_samples
        return self.search.near(slot.position - first, first + silence, self.runs)


def stretches(search: Search) -> list[Stretch]:
    """Split a recording at each gap of unknown length, leaving out what cannot hold a frame."""
    received, length = search.received, search.sent.waveform.frame_samples
    groups: list[list[Span]] = [[]]
    for span in received.spans:
        if not span.exact:
            groups.append([])
        groups[-1].append(span)
    parts = [part for group in groups if (part := Stretch(search, group)).runs]
    if not parts:
        longest = max(len(span.samples) for span in received.spans)
        raise CaptureError(
            f"{received.path}: holds {longest} samples"
            f"{' at most between gaps' if len(received.spans) > 1 else ''}, less than a frame of "
            f"{length}; check that it is not cut short and its datatype, or configure fewer symbols"
        )
    return parts


def carrier_offset(search: Search, slots: Sequence[Slot], delay: int) -> float:
    """Return the frequency shift, in cycles a sample, of the path `delay` samples into frames."""
    sent, received = search.sent, search.received
    skip = int(sent.active[slots[0].frame % len(sent)].argmax()) * sent.waveform.symbol_samples
    part = range(max(skip, -delay), sent.waveform.frame_samples - max(delay, 0))[:_OFFSET_SAMPLES]
    return (
        frequency_offset(
            (
                sent.samples(slot.frame)[part.start : part.stop],
                received.read(slot.position + delay + part.start, len(part)),
            )
            for slot in slots[:_OFFSET_FRAMES]
        )
        if part
        else 0.0
    )
