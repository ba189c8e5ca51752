"""Deciding which frames of a recording become observations, and whether to trust them."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from usrp_isac.capture.importing.correlation import PADDING, Correlator, Slot
from usrp_isac.capture.importing.diagnosis import Diagnosis
from usrp_isac.capture.importing.dropouts import find_dropouts
from usrp_isac.capture.importing.placement import Stretch, carrier_offset, stretches
from usrp_isac.capture.importing.search import MAX_OFFSET_SUBCARRIERS, Search
from usrp_isac.errors import CaptureError

_PROBES = 16


class Matching:
    """The sent frames, placed in a recording and checked against it.

    Attributes:
        slots: The frames to use.
        shift: The carrier offset, in cycles a sample; 0 unless the search allows for one.
        warnings: What a user of these frames must know.
    """

    def __init__(self, search: Search, start: int | None, *, loudest: int) -> None:
        self._search, self._start, self._loudest = search, start, loudest
        self._rx, self._tx = search.received.path, search.sent.file.path
        # A file of identical parts cannot be told from a loop of one.
        self._loop = search.repeat or (start is None and search.sent.period < len(search.sent))
        self.slots: list[Slot] = []
        self.shift = 0.0
        self.warnings: list[str] = []
        self._delay = 0

        parts = stretches(search)
        if start is not None:
            parts = [part for part in parts if part.spans[-1].samples.stop > start]
            if not parts or start < parts[0].spans[0].samples.start:
                self._refuse_no_frame(start)
            self._place_at(parts.pop(0), start)
        missed = sum(not self._place_by_search(part) for part in parts)
        if not self.slots:
            diagnosis = Diagnosis(search, loudest)
            self._refuse(
                diagnosis.swapped()
                or diagnosis.offset()
                or diagnosis.sample_rate()
                or f"does not correlate with {self._tx}, so it does not match what was sent; check "
                "that they belong together and their datatypes, or give --start for a weak echo"
            )
        if missed:
            self.warnings.append(
                f"the sent signal was not found in {missed} of the parts between the gaps of "
                f"{self._rx.name}, which are left out"
            )

    def _place_at(self, part: Stretch, start: int) -> None:
        slots = part.slots(part.global_index(start), repeat=self._loop)
        slots = [slot for slot in slots if slot.frame >= 0]
        if not slots:
            self._refuse_no_frame(start)
        tried = []
        for slot in slots[:: len(slots) // 4 + 1]:
            tried.append((part.strongest_near(slot), slot))
            if tried[-1][0].match.significant:
                break
        found, slot = tried[-1]
        if found.match.significant:
            length = self._search.sent.waveform.frame_samples
            self._delay = found.origin + slot.frame * length - slot.position
        elif self._search.has_offset:
            self._refuse(
                self._mistake(Diagnosis(self._search, self._loudest))
                or f"shows no path near sample {start} from which to measure a carrier offset of "
                f"up to {MAX_OFFSET_SUBCARRIERS} subcarriers; check --start"
            )
        self._accept(part, slots, slot)

    def _place_by_search(self, part: Stretch) -> bool:
        """Place a stretch so that its strongest path has the same delay as in those before."""
        found = self._search.anywhere(part.runs)
        if not found.match.significant:
            return False
        slots = part.slots(part.origin(found) - self._delay, repeat=self._loop)
        if slots:
            self._accept(part, slots, min(slots, key=lambda s: abs(s.position - found.match.index)))
        elif len(self._search.received.spans) == 1:
            self._refuse_no_frame(found.origin)
        return bool(slots)

    def _accept(self, part: Stretch, slots: list[Slot], anchor: Slot) -> None:
        """Check a stretch's frames, one of which is known to hold the signal if any does."""
        search = self._search
        if search.has_offset and not self.slots:
            self.shift = carrier_offset(search, slots[slots.index(anchor) :], self._delay)
        correlator = Correlator(search.sent, search.received, self.shift)
        peaks, total = {}, np.zeros(())
        for slot in dict.fromkeys([anchor, *slots[:: len(slots) // _PROBES + 1]]):
            levels = correlator.levels(slot)
            peaks[slot], total = float(levels.max()), total + levels
        clearest = max(peaks, key=lambda slot: peaks[slot])
        if peaks[clearest] > 1.5 * correlator.chance() or (
            total.max() / len(peaks) > correlator.chance(len(peaks))
        ):
            self._check_whole_match(correlator, clearest)
        elif self._start is not None and not self.slots:
            self._explain_absence(correlator, clearest)
        self.slots += self._present(correlator, slots, clearest)
        if not self._loop:
            self._check_for_repeats(part, correlator, clearest)

    def _check_whole_match(self, correlator: Correlator, slot: Slot) -> None:
        """Doubt a strong OFDM signal of which only a little is what was sent."""
        waveform = correlator.sent.waveform
        share = correlator.coherence(slot) / max(correlator.ofdm_share(slot), 1e-9)
        cells = int(correlator.levels(slot).max(axis=0).argmax()) / PADDING
        # A long delay moves a part of each symbol out of its window, and the rest still matches.
        outside = min(cells, waveform.subcarriers - cells) / waveform.subcarriers
        if share > 0.5 * (1 - 2 * outside) ** 2 * (1 - outside) and share > 0.1:
            return
        diagnosis = Diagnosis(self._search, self._loudest)
        if cause := diagnosis.swapped():
            self._refuse(cause)
        self.warnings.append(
            f"{self._rx.name} "
            + (
                diagnosis.offset()
                or f"does not match {self._tx.name} but for about {share:.0%} of its signal, such "
                "as pilots or a preamble; check that they belong together, and --start"
            )
        )

    def _explain_absence(self, correlator: Correlator, slot: Slot) -> None:
        """Refuse a start at which no path shows, unless the echo may just be too weak."""
        if cause := self._mistake(Diagnosis(self._search, self._loudest)):
            self._refuse(cause)
        if correlator.ofdm_share(slot):
            self._refuse(
                f"holds an OFDM signal that does not match {self._tx} from sample {self._start} "
                "on; check that they belong together, and --start"
            )
        self.warnings.append(
            f"no echo of {self._tx.name} was found in {self._rx.name}: it is very weak, or the "
            "files do not match; check them and --start"
        )

    def _mistake(self, diagnosis: Diagnosis) -> str | None:
        if cause := diagnosis.swapped() or diagnosis.offset():
            return cause
        if not diagnosis.plain.match.significant:
            return diagnosis.sample_rate()
        return (
            f"shows no path near sample {self._start}, but one that begins at sample "
            f"{diagnosis.plain.origin}; check --start, or leave it out"
        )

    def _present(self, correlator: Correlator, slots: Sequence[Slot], clearest: Slot) -> list[Slot]:
        """Return the frames to use: all of a file sent once, or those in which a loop ran."""
        dropouts = find_dropouts(correlator, slots, clearest, self._search.progress)
        left_out = dropouts.empty if self._loop else set()
        # Noise, recorded while nothing was sent, is no sign of an overflow. Zeros are.
        lost = dropouts.jumped | {slot for slot in dropouts.empty if correlator.ofdm_share(slot)}
        lost |= {slot for slot in dropouts.empty - left_out if not correlator.samples(slot).any()}
        if lost:
            self.warnings.append(
                f"the strongest path is missing from {len(lost)} of {len(slots)} frames, first at "
                f"sample {min(slot.position for slot in lost)} of {self._rx.name}"
                f"{f', and {len(lost & left_out)} are left out' if lost & left_out else ''}; if "
                "samples were lost in an overflow, import the parts on either side separately"
            )
        return [slot for slot in slots if slot not in left_out]

    def _check_for_repeats(self, part: Stretch, correlator: Correlator, clearest: Slot) -> None:
        sent = correlator.sent
        origin = clearest.global_index - clearest.frame * sent.waveform.frame_samples
        least = max(correlator.levels(clearest).max() / 2, 2 * correlator.chance())
        beside = (len(sent), -1) if self._start is None else (len(sent),)
        if any(
            slot.frame in beside and correlator.levels(slot).max() > least
            for slot in part.slots(origin, repeat=True)
        ):
            self.warnings.append(f"{self._tx.name} was sent more than once; --repeat uses them all")

    def _refuse_no_frame(self, start: int) -> NoReturn:
        self._refuse(
            f"holds {len(self._search.received)} samples, so no whole frame of "
            f"{self._search.sent.waveform.frame_samples} begins at sample {start}; "
            "check --start, or record for longer"
        )

    def _refuse(self, cause: str) -> NoReturn:
        raise CaptureError(f"{self._rx}: {cause}")
