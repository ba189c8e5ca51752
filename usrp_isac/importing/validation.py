"""Whether frames that have been placed can be trusted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from usrp_isac import notices
from usrp_isac.errors import CaptureError
from usrp_isac.importing.correlation import PADDING, Correlator, Slot
from usrp_isac.importing.diagnosis import Diagnosis, offset_remedy
from usrp_isac.importing.dropouts import find_dropouts
from usrp_isac.importing.placement import RecordingPart
from usrp_isac.importing.search import Found, Search
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS

_PROBES = 16
# The strongest path of a site is seldom this fast, but two crystals half a ppm apart make it so.
_FASTEST_MPS = 75


class FrameValidation:
    """Checks frames against what was sent; it refuses a mistake, and lists doubts in `warnings`."""

    def __init__(self, search: Search, start: int | None, loudest: int, *, is_loop: bool) -> None:
        self._search, self._start, self._loudest, self._loop = search, start, loudest, is_loop
        self._rx, self._tx = search.received.path, search.sent.file.path
        self._delays: dict[Slot, float] = {}
        self._snr = 0.0
        self.warnings: list[str] = []

    def sift(
        self,
        part: RecordingPart,
        correlator: Correlator,
        slots: list[Slot],
        anchor: Slot,
        *,
        is_placed: bool,
    ) -> list[Slot]:
        """Return the frames to use; `is_placed` if the user's start, and no search, placed them."""
        peaks, total = {}, np.zeros(())
        for slot in dict.fromkeys([anchor, *slots[:: len(slots) // _PROBES + 1]]):
            levels = correlator.levels(slot)
            peaks[slot], total = float(levels.max()), total + levels
        clearest = max(peaks, key=lambda slot: peaks[slot])
        self._snr = peaks[clearest]
        if peaks[clearest] > 1.5 * correlator.chance() or (
            total.max() / len(peaks) > correlator.chance(len(peaks))
        ):
            self._check_whole_match(correlator, clearest)
        elif is_placed:
            self._explain_absence(correlator, clearest)
        present = self._present(correlator, slots, clearest)
        if not self._loop:
            self._check_for_repeats(part, correlator, clearest)
        return present

    def require_no_image(self, part: RecordingPart, found: Found) -> None:
        """Refuse a faint match that is only what a carrier offset leaves of a clear one."""
        search, match = self._search, found.match
        if search.has_offset or not match.significant or match.similarity > 0.5:
            return
        shifted = replace(search, has_offset=True)
        best = shifted.near(found.origin, found.sent_index, part.runs).match
        waveform = search.sent.waveform
        if best.similarity > 3 * match.similarity and abs(best.shift) * waveform.fft_size > 0.5:
            self._refuse(offset_remedy(best.shift * waveform.sample_rate_hz))

    def name_offset(self, shift: float) -> None:
        """Warn if the strongest path's shift or drift is plainly that of another radio's clock."""
        waveform = self._search.sent.waveform
        offset_hz, fastest = shift * waveform.sample_rate_hz, 2 * _FASTEST_MPS / SPEED_OF_LIGHT_MPS
        # A frame measures a frequency to about 0.4 / √SNR of its Doppler cell.
        known_s = waveform.frame_duration_s * self._search.sent.active.mean()
        error_hz = 3 / (known_s * max(self._snr, 1) ** 0.5)
        if abs(offset_hz) > max(fastest * waveform.carrier_hz, error_hz):
            ppm = offset_hz / waveform.carrier_hz * 1e6
            self.warnings.append(
                notices.importing.carrier_offset(offset_hz=offset_hz, offset_ppm=ppm)
            )
        elif len(self._delays) > 2:
            times = np.array([slot.global_index for slot in self._delays])
            slope = np.polyfit(times - times[0], list(self._delays.values()), 1)[0]
            cells = abs(slope) * np.ptp(times) * waveform.subcarriers / waveform.fft_size
            if abs(slope) > fastest and cells > 2:
                self.warnings.append(notices.importing.clock_offset(offset_ppm=float(-slope * 1e6)))

    def _check_whole_match(self, correlator: Correlator, slot: Slot) -> None:
        """Doubt a strong OFDM signal of which only a little is what was sent."""
        waveform = correlator.sent.waveform
        share = correlator.matched_share(slot)
        cells = int(correlator.levels(slot).max(axis=0).argmax()) / PADDING
        # A long delay moves a part of each symbol out of its window, and the rest still matches.
        outside = min(cells, waveform.subcarriers - cells) / waveform.subcarriers
        if share > 0.5 * (1 - 2 * outside) ** 2 * (1 - outside) and share > 0.1:
            return
        diagnosis = Diagnosis(self._search, self._loudest)
        if cause := diagnosis.swapped() or diagnosis.offset() or diagnosis.reading():
            self._refuse(cause)
        self.warnings.append(
            notices.importing.partial_match(
                rx=self._rx.name, tx=self._tx.name, share=share, start=self._start
            )
        )

    def _explain_absence(self, correlator: Correlator, slot: Slot) -> None:
        """Refuse a start at which no path shows, unless the echo may just be too weak."""
        if cause := self.mistake_at_start():
            self._refuse(cause)
        if correlator.ofdm_share(slot):
            self._refuse(
                f"holds an OFDM signal that does not match {self._tx} from sample {self._start} "
                "on; check that they belong together, and --start"
            )
        self.warnings.append(notices.importing.no_echo(rx=self._rx.name, tx=self._tx.name))

    def mistake_at_start(self) -> str | None:
        """Return why no path shows at the user's start, if a cause can be found."""
        diagnosis = Diagnosis(self._search, self._loudest)
        if (cause := diagnosis.mistake()) or not diagnosis.plain.match.significant:
            return cause
        return (
            f"shows no path near sample {self._start}, but one that begins at sample "
            f"{diagnosis.plain.origin}; check --start, or leave it out"
        )

    def _present(self, correlator: Correlator, slots: Sequence[Slot], clearest: Slot) -> list[Slot]:
        """Return the frames to use: all of a file sent once, or those in which a loop ran."""
        dropouts = find_dropouts(correlator, slots, clearest, self._search.progress)
        self._delays = dropouts.delays
        left_out = dropouts.empty if self._loop else set()
        # Noise, recorded while nothing was sent, is no sign of an overflow. Zeros are.
        lost = dropouts.jumped | {slot for slot in dropouts.empty if correlator.ofdm_share(slot)}
        lost |= {slot for slot in dropouts.empty - left_out if not correlator.samples(slot).any()}
        if lost:
            self.warnings.append(
                notices.importing.path_lost(
                    file=self._rx.name,
                    lost=len(lost),
                    frames=len(slots),
                    first_sample=min(slot.position for slot in lost),
                    left_out=len(lost & left_out),
                )
            )
        return [slot for slot in slots if slot not in left_out]

    def _check_for_repeats(
        self, part: RecordingPart, correlator: Correlator, clearest: Slot
    ) -> None:
        sent = correlator.sent
        origin = clearest.global_index - sent.start(clearest.frame)
        least = max(correlator.levels(clearest).max() / 2, 2 * correlator.chance())
        beside = (len(sent), -1) if self._start is None else (len(sent),)
        if any(
            slot.frame in beside and correlator.levels(slot).max() > least
            for slot in part.slots(origin, repeat=True)
        ):
            self.warnings.append(notices.importing.unused_repeats(file=self._tx.name))

    def _refuse(self, cause: str) -> NoReturn:
        raise CaptureError(f"{self._rx}: {cause}")
