"""Deciding which samples of a recording are which sent frame.

The recording is split at each gap of unknown length. The frames of each part are then placed, at
the user's start or by a search; moved with the sender's clock, if it has its own; and validated.
"""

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

# After a given start, the path is looked for in up to this many frames, since one may be faded.
_FRAMES_TRIED_AT_START = 4


class Matching:
    """The sent frames, placed in a recording and checked against it.

    Args:
        search: The two files, and the user's options.
        start: The position at which a path of zero range begins. None puts the strongest path at
            zero range.
        loudest: The position of a sample in the recording's loudest part.

    Attributes:
        slots: The frames to import, in the order of time.
        shift: The mean carrier frequency offset, in cycles a sample; 0 unless it is to be removed.
        clock_offset_ppm: The mean sample clock offset; 0 unless it is to be removed.
        tracks: The delay and the phase that the two offsets cause over time. There are none if a
            constant carrier offset describes the recording.
        warnings: What a user of these frames must know.

    Raises:
        CaptureError: If no frame can be placed, or the files do not match.
    """

    def __init__(self, search: Search, start: int | None, *, loudest: int) -> None:
        sent = search.sent
        self._search = search
        self._rx = search.received.path
        # A search cannot tell a file that repeats itself from a loop of its first part.
        self._is_loop = search.repeat or (start is None and sent.distinct_frames < len(sent))
        self._validation = FrameValidation(search, start, loudest, is_loop=self._is_loop)
        # The strongest path's delay in samples, counted from a path of zero range.
        self._path_delay = 0.0

        self.slots: list[Slot] = []
        self.shift = 0.0
        self.clock_offset_ppm = 0.0
        self.tracks: list[ClockTrack] = []
        self.warnings = self._validation.warnings

        parts = split_recording(search)
        if start is not None:
            parts = [part for part in parts if part.spans[-1].samples.stop > start]
            if not parts or start < parts[0].spans[0].samples.start:
                self._refuse_no_frame(start)
            self._place_at_start(parts.pop(0), start)
        parts_left_out = 0
        for part in parts:
            if not self._place_by_search(part):
                parts_left_out += 1

        if not self.slots:
            self._refuse(
                Diagnosis(search, loudest).any_mistake()
                or f"does not correlate with {sent.file.path}, so it does not match what was sent; "
                "check that they belong together and their datatypes, or give --start for a weak "
                "echo"
            )
        if parts_left_out:
            self.warnings.append(
                notices.importing.parts_left_out(file=self._rx.name, parts=parts_left_out)
            )

    def _place_at_start(self, part: RecordingPart, start: int) -> None:
        """Place a part's frames from the user's start on, and measure the path's delay there."""
        search = self._search
        origin = part.global_index(start)
        slots = [slot for slot in part.slots(origin, repeat=self._is_loop) if slot.frame >= 0]
        if not slots:
            self._refuse_no_frame(start)
        for slot in slots[:: len(slots) // _FRAMES_TRIED_AT_START + 1]:
            found = part.strongest_near(slot)
            if found.match.significant:
                self._path_delay = found.origin + search.sent.start(slot.frame) - slot.position
                break
        if search.has_offset and not found.match.significant:
            self._refuse(
                self._validation.mistake_at_start()
                or f"shows no path near sample {start} from which to measure a carrier offset of "
                f"up to {search.offset_subcarriers} subcarriers; check --start"
            )
        self._add_frames(part, slots, found, at_given_start=True)

    def _place_by_search(self, part: RecordingPart) -> bool:
        """Place a part's frames by correlation, and return whether it holds any.

        The strongest path gets the delay that it had in the parts before, or zero in the first.
        """
        found = self._search.anywhere(part.runs)
        if not found.match.significant:
            return False
        slots = part.slots(part.origin(found) - round(self._path_delay), repeat=self._is_loop)
        if slots:
            self._add_frames(part, slots, found, at_given_start=False)
        elif len(self._search.received.spans) == 1:
            self._refuse_no_frame(found.origin)
        return bool(slots)

    def _add_frames(
        self, part: RecordingPart, slots: list[Slot], found: Found, *, at_given_start: bool
    ) -> None:
        """Estimate the offsets in a part's frames, validate the frames, and keep the usable ones.

        Args:
            part: The part.
            slots: Its frames, where they would lie if the radios shared a clock.
            found: The best match in it, which need not be significant at a given start.
            at_given_start: Whether the user's start placed the frames.
        """
        search = self._search
        self._validation.require_no_image(part, found)

        def distance_to_match(slot: Slot) -> int:
            return abs(slot.position + search.sent.leading_silence(slot.frame) - found.match.index)

        # If any frame holds the signal, this one does.
        anchor = min(slots, key=distance_to_match)
        shift = 0.0
        if found.match.significant:
            onwards = slots[slots.index(anchor) :]
            shift = carrier_offset(search, onwards, round(self._path_delay), found.match.shift)
        if search.has_offset:
            if not self.slots:
                self.shift = shift
            slots = self._track_clocks(part, anchor, shift, at_given_start=at_given_start) or slots
            anchor = min(slots, key=lambda slot: abs(slot.frame - anchor.frame))

        correlator = Correlator(search.sent, search.received, self.shift)
        self.slots += self._validation.usable_frames(
            part, correlator, slots, anchor, at_given_start=at_given_start
        )
        if not search.has_offset:
            self._validation.check_for_two_clocks(shift)

    def _track_clocks(
        self, part: RecordingPart, anchor: Slot, shift: float, *, at_given_start: bool
    ) -> list[Slot]:
        """Estimate the two radios' clock offsets over a part, from the strongest path.

        Args:
            part: The part.
            anchor: A frame that shows the path.
            shift: The path's frequency shift in that frame, in cycles a sample.
            at_given_start: Whether the user's start placed the frames.

        Returns:
            The frames at the positions to which the sample clock offset has moved them, or none
            if the path is too weak to track.
        """
        sent = self._search.sent
        origin = anchor.global_index - sent.start(anchor.frame)
        frames = part.frames(origin, repeat=self._is_loop)
        if at_given_start:
            frames = {frame: index for frame, index in frames.items() if frame >= 0}
        measurements = PathTracker(part, frames).track(anchor.frame, self._path_delay, shift)
        if not measurements:
            self.warnings.append(notices.importing.clocks_not_followed())
            return []

        fit = fit_clocks(measurements, sent.waveform)
        index_shift = 0
        if at_given_start:
            self._path_delay = float(fit.delay(origin))
        else:
            # The search fixed the delay at the anchor. Renumber the frames so that it holds at
            # the first one, whose global index is then where it really lies.
            index_shift = round(float(fit.delay(measurements[0].start)) - self._path_delay)
        if not self.slots:
            self.shift = fit.shift
            self.clock_offset_ppm = fit.clock_offset_ppm

        is_whole_recording = part.spans == list(self._search.received.spans)
        tracks = []
        if not (fit.is_constant_carrier_offset and is_whole_recording):
            tracks = fit.tracks(path_delay=self._path_delay, index_shift=index_shift)
        self.tracks += tracks
        slots = part.slots(origin + index_shift, repeat=self._is_loop, tracks=tracks)
        return [slot for slot in slots if slot.frame in frames and slot.global_index >= 0]

    def _refuse_no_frame(self, start: int) -> NoReturn:
        self._refuse(
            f"holds {len(self._search.received)} samples, so no whole frame of "
            f"{self._search.sent.waveform.frame_samples} begins at sample {start}; "
            "check --start, or record for longer"
        )

    def _refuse(self, cause: str) -> NoReturn:
        raise CaptureError(f"{self._rx}: {cause}")
