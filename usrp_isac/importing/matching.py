"""Deciding which frames of a recording become observations."""

from typing import NoReturn

from usrp_isac import notices
from usrp_isac.capture.clock_track import ClockTrack
from usrp_isac.errors import CaptureError
from usrp_isac.importing.clock_fit import fit_clocks
from usrp_isac.importing.correlation import Correlator, Slot
from usrp_isac.importing.diagnosis import Diagnosis
from usrp_isac.importing.path_tracking import PathTracker
from usrp_isac.importing.placement import RecordingPart, carrier_offset, split_recording
from usrp_isac.importing.search import Found, Search
from usrp_isac.importing.validation import FrameValidation


class Matching:
    """The sent frames, placed in a recording and checked against it.

    Attributes:
        slots: The frames to use.
        shift: The mean carrier offset, in cycles a sample; 0 unless the search allows for one.
        clock_offset_ppm: The mean sample clock offset, likewise.
        tracks: How the two ran; none if a constant carrier offset is all there is.
        warnings: What a user of these frames must know.
    """

    def __init__(self, search: Search, start: int | None, *, loudest: int) -> None:
        self._search, self._start, self._loudest = search, start, loudest
        self._rx, self._tx = search.received.path, search.sent.file.path
        # A file of identical parts cannot be told from a loop of one.
        self._loop = search.repeat or (start is None and search.sent.distinct < len(search.sent))
        self._validation = FrameValidation(search, start, loudest, is_loop=self._loop)
        self.slots: list[Slot] = []
        self.tracks: list[ClockTrack] = []
        self.warnings = self._validation.warnings
        self.shift = self.clock_offset_ppm = 0.0
        # The strongest path's delay in samples, from a path of zero range.
        self._delay = 0.0

        parts = split_recording(search)
        if start is not None:
            parts = [part for part in parts if part.spans[-1].samples.stop > start]
            if not parts or start < parts[0].spans[0].samples.start:
                self._refuse_no_frame(start)
            self._place_at(parts.pop(0), start)
        missed = sum(not self._place_by_search(part) for part in parts)
        if not self.slots:
            self._refuse(
                Diagnosis(search, loudest).mistake()
                or f"does not correlate with {self._tx}, so it does not match what was sent; check "
                "that they belong together and their datatypes, or give --start for a weak echo"
            )
        if missed:
            self.warnings.append(notices.importing.parts_left_out(file=self._rx.name, parts=missed))

    def _place_at(self, part: RecordingPart, start: int) -> None:
        origin = part.global_index(start)
        slots = [slot for slot in part.slots(origin, repeat=self._loop) if slot.frame >= 0]
        if not slots:
            self._refuse_no_frame(start)
        for slot in slots[:: len(slots) // 4 + 1]:
            if (found := part.strongest_near(slot)).match.significant:
                self._delay = found.origin + self._search.sent.start(slot.frame) - slot.position
                break
        if self._search.has_offset and not found.match.significant:
            self._refuse(
                self._validation.mistake_at_start()
                or f"shows no path near sample {start} from which to measure a carrier offset of "
                f"up to {self._search.offset_subcarriers} subcarriers; check --start"
            )
        self._accept(part, slots, found, is_placed=True)

    def _place_by_search(self, part: RecordingPart) -> bool:
        """Place a stretch so that its strongest path has the same delay as in those before."""
        found = self._search.anywhere(part.runs)
        if not found.match.significant:
            return False
        slots = part.slots(part.origin(found) - round(self._delay), repeat=self._loop)
        if slots:
            self._accept(part, slots, found, is_placed=False)
        elif len(self._search.received.spans) == 1:
            self._refuse_no_frame(found.origin)
        return bool(slots)

    def _accept(
        self, part: RecordingPart, slots: list[Slot], found: Found, *, is_placed: bool
    ) -> None:
        """Check a stretch's frames, of which the one at the match holds the signal if any does."""
        search, shift, index = self._search, 0.0, found.match.index
        anchor = min(slots, key=lambda s: abs(s.position + search.sent.silence(s.frame) - index))
        self._validation.require_no_image(part, found)
        if found.match.significant:
            onwards = slots[slots.index(anchor) :]
            shift = carrier_offset(search, onwards, round(self._delay), found.match.shift)
        if search.has_offset:
            self.shift = self.shift if self.slots else shift
            slots = self._follow_clocks(part, anchor, shift, is_placed=is_placed) or slots
            anchor = min(slots, key=lambda slot: abs(slot.frame - anchor.frame))
        correlator = Correlator(search.sent, search.received, self.shift)
        self.slots += self._validation.sift(part, correlator, slots, anchor, is_placed=is_placed)
        if not search.has_offset:
            self._validation.name_offset(shift)

    def _follow_clocks(
        self, part: RecordingPart, anchor: Slot, shift: float, *, is_placed: bool
    ) -> list[Slot]:
        """Return the frames where the sender's clock has carried them; none if it is not known."""
        sent = self._search.sent
        origin = anchor.global_index - sent.start(anchor.frame)
        frames = part.frames(origin, repeat=self._loop)
        frames = {frame: index for frame, index in frames.items() if frame >= 0 or not is_placed}
        if not (sightings := PathTracker(part, frames).follow(anchor.frame, self._delay, shift)):
            self.warnings.append(notices.importing.clocks_not_followed())
            return []
        clocks, moved = fit_clocks(sightings, sent.waveform), 0
        if is_placed:
            self._delay = float(clocks.delay(origin))
        else:
            # The first frame keeps its true place as its index.
            moved = round(float(clocks.delay(sightings[0].start)) - self._delay)
        if not self.slots:
            self.shift, self.clock_offset_ppm = clocks.shift, clocks.clock_offset_ppm
        is_plain = clocks.is_steady and part.spans == list(self._search.received.spans)
        tracks = [] if is_plain else clocks.tracks(path_delay=self._delay, moved=moved)
        self.tracks += tracks
        slots = part.slots(origin + moved, repeat=self._loop, tracks=tracks)
        return [slot for slot in slots if slot.frame in frames and slot.global_index >= 0]

    def _refuse_no_frame(self, start: int) -> NoReturn:
        self._refuse(
            f"holds {len(self._search.received)} samples, so no whole frame of "
            f"{self._search.sent.waveform.frame_samples} begins at sample {start}; "
            "check --start, or record for longer"
        )

    def _refuse(self, cause: str) -> NoReturn:
        raise CaptureError(f"{self._rx}: {cause}")
