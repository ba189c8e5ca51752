"""Checking that the frames placed in a recording hold the signal that was sent.

Levels are powers in a frame's matched-filter map, scaled so that an unrelated signal has a mean
of 1. So a path's level is its SNR after the frame's processing gain.
"""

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
from usrp_isac.notices import Notice
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS

# Whole maps are slow to make, so about this many frames are sampled to see if any path shows.
_PROBED_FRAMES = 16
# The threshold of chance holds for one map, and the best of those probed must pass it by this.
_BEST_OF_PROBES_MARGIN = 1.5

# A frame is taken for the sent one if this share of its OFDM signal matches, at zero delay.
# Pilots or a preamble alone give less. At no delay is less than the second share enough.
_MATCHED_SHARE = 0.5
_LEAST_MATCHED_SHARE = 0.1

# A match of more than this similarity cannot be the image of a much better one.
_CLEAR_SIMILARITY = 0.5
# A match is an image if one that is over half a subcarrier away is this many times as similar.
_IMAGE_GAIN = 3
_IMAGE_OFFSET_SUBCARRIERS = 0.5

# The strongest path of a site is seldom this fast, but two crystals half a ppm apart make it so.
_FASTEST_PATH_MPS = 75
_FASTEST_DELAY_RATE = 2 * _FASTEST_PATH_MPS / SPEED_OF_LIGHT_MPS
# The Cramér–Rao bound of a frequency measured for a time T is 0.39 / (T·√SNR). A shift must be
# nearly eight times that, in units of 1 / (T·√SNR), to be reported.
_SIGNIFICANT_SHIFT = 3
# The delays are known only to a bin of the map, so a drift must add up to this many range cells.
_SIGNIFICANT_DRIFT_CELLS = 2

# A repeat of the file shows at least this share of the path's level, and twice that of chance.
_REPEAT_SHARE = 0.5
_REPEAT_OVER_CHANCE = 2


class FrameValidation:
    """Checks placed frames against what was sent.

    A mistake of the user's raises `CaptureError`, with its remedy where one is found. Anything
    that leaves the frames usable is added to `warnings`.

    Args:
        search: The two files, and the user's options.
        start: The position that the user gave for a path of zero range, if any.
        loudest: The position of a sample in the recording's loudest part.
        is_loop: Whether the sent file repeats.
    """

    def __init__(self, search: Search, start: int | None, loudest: int, *, is_loop: bool) -> None:
        self._search = search
        self._start = start
        self._loudest = loudest
        self._is_loop = is_loop
        self._rx = search.received.path
        self._tx = search.sent.file.path
        # The strongest path's SNR and its delay in each frame, from the last `usable_frames`.
        self._path_snr = 0.0
        self._path_delays: dict[Slot, float] = {}
        self.warnings: list[Notice] = []

    def usable_frames(
        self,
        part: RecordingPart,
        correlator: Correlator,
        slots: list[Slot],
        anchor: Slot,
        *,
        at_given_start: bool,
    ) -> list[Slot]:
        """Check the frames of one part of the recording, and return those to import.

        Args:
            part: The part.
            correlator: Gives each frame's map.
            slots: The frames, in the order of time.
            anchor: The one in which the search found its best match.
            at_given_start: Whether the user's start placed the frames, so that no search has
                confirmed that they hold the signal.
        """
        probes = dict.fromkeys([anchor, *slots[:: len(slots) // _PROBED_FRAMES + 1]])
        peaks = {}
        summed_map = np.zeros(())
        for slot in probes:
            levels = correlator.levels(slot)
            peaks[slot] = float(levels.max())
            summed_map = summed_map + levels
        clearest = max(peaks, key=lambda slot: peaks[slot])
        self._path_snr = peaks[clearest]

        shows_in_one_map = peaks[clearest] > _BEST_OF_PROBES_MARGIN * correlator.chance()
        shows_in_mean_map = summed_map.max() / len(probes) > correlator.chance(len(probes))
        if shows_in_one_map or shows_in_mean_map:
            self._check_matched_share(correlator, clearest)
        elif at_given_start:
            self._explain_missing_path(correlator, clearest)
        usable = self._without_dropouts(correlator, slots, clearest)
        if not self._is_loop:
            self._check_for_repeats(part, correlator, clearest)
        return usable

    def require_no_image(self, part: RecordingPart, found: Found) -> None:
        """Refuse a faint match that is only an image, in frequency, of a clear one.

        Under a carrier offset of some subcarriers, a search without offsets can still find a
        sidelobe of the ambiguity function, at the wrong delay.
        """
        search = self._search
        match = found.match
        if search.has_offset or not match.significant or match.similarity > _CLEAR_SIMILARITY:
            return
        waveform = search.sent.waveform
        with_offset = replace(search, has_offset=True)
        best = with_offset.near(found.origin, found.sent_index, part.runs).match
        is_better = best.similarity > _IMAGE_GAIN * match.similarity
        if is_better and abs(best.shift) * waveform.fft_size > _IMAGE_OFFSET_SUBCARRIERS:
            self._refuse(offset_remedy(best.shift * waveform.sample_rate_hz))

    def check_for_two_clocks(self, shift: float) -> None:
        """Warn if the strongest path seems so fast that the radios likely have separate clocks.

        A path of range rate v has the Doppler shift 2·v·f_c / c, and its delay drifts by 2·v / c
        samples in a sample. Call this after `usable_frames`, which measures the delays.

        Args:
            shift: The path's frequency shift, in cycles a sample.
        """
        sent = self._search.sent
        waveform = sent.waveform
        offset_hz = shift * waveform.sample_rate_hz
        observed_s = waveform.frame_duration_s * sent.active.mean()
        significant_hz = _SIGNIFICANT_SHIFT / (observed_s * max(self._path_snr, 1) ** 0.5)
        if abs(offset_hz) > max(_FASTEST_DELAY_RATE * waveform.carrier_hz, significant_hz):
            offset_ppm = offset_hz / waveform.carrier_hz * 1e6
            self.warnings.append(
                notices.importing.carrier_offset(offset_hz=offset_hz, offset_ppm=offset_ppm)
            )
        elif len(self._path_delays) > 2:
            times = np.array([slot.global_index for slot in self._path_delays])
            delay_rate = np.polyfit(times - times[0], list(self._path_delays.values()), 1)[0]
            drift_cells = abs(delay_rate) * np.ptp(times) * waveform.subcarriers / waveform.fft_size
            if abs(delay_rate) > _FASTEST_DELAY_RATE and drift_cells > _SIGNIFICANT_DRIFT_CELLS:
                # A faster sender's frames arrive ever earlier.
                offset_ppm = float(-delay_rate * 1e6)
                self.warnings.append(notices.importing.clock_offset(offset_ppm=offset_ppm))

    def mistake_at_start(self) -> str | None:
        """Return why no path shows at the user's start, with the remedy, if a cause is found."""
        diagnosis = Diagnosis(self._search, self._loudest)
        if cause := diagnosis.any_mistake():
            return cause
        if not diagnosis.baseline.match.significant:
            return None
        return (
            f"shows no path near sample {self._start}, but one that begins at sample "
            f"{diagnosis.baseline.origin}; check --start, or leave it out"
        )

    def _check_matched_share(self, correlator: Correlator, slot: Slot) -> None:
        """Doubt a frame that holds a strong OFDM signal of which only a little is what was sent."""
        subcarriers = correlator.sent.waveform.subcarriers
        share = correlator.matched_share(slot)
        delay_cells = int(correlator.levels(slot).max(axis=0).argmax()) / PADDING
        # A long delay moves this part of each symbol out of its FFT window, and only the rest can
        # match. The share that is asked for falls with it, to nothing at half a symbol.
        outside = min(delay_cells, subcarriers - delay_cells) / subcarriers
        required = _MATCHED_SHARE * (1 - 2 * outside) ** 2 * (1 - outside)
        if share > max(required, _LEAST_MATCHED_SHARE):
            return
        diagnosis = Diagnosis(self._search, self._loudest)
        if cause := diagnosis.swapped_iq() or diagnosis.carrier_offset() or diagnosis.datatype():
            self._refuse(cause)
        self.warnings.append(
            notices.importing.partial_match(
                rx=self._rx.name, tx=self._tx.name, share=share, start=self._start
            )
        )

    def _explain_missing_path(self, correlator: Correlator, slot: Slot) -> None:
        """Refuse a start at which no path shows, unless the echo may just be too weak to see."""
        if cause := self.mistake_at_start():
            self._refuse(cause)
        if correlator.ofdm_share(slot):
            self._refuse(
                f"holds an OFDM signal that does not match {self._tx} from sample {self._start} "
                "on; check that they belong together, and --start"
            )
        self.warnings.append(notices.importing.no_echo(rx=self._rx.name, tx=self._tx.name))

    def _without_dropouts(
        self, correlator: Correlator, slots: Sequence[Slot], clearest: Slot
    ) -> list[Slot]:
        """Return all frames of a file sent once, or those frames during which a loop ran."""
        dropouts = find_dropouts(correlator, slots, clearest, self._search.progress)
        self._path_delays = dropouts.delays
        left_out = dropouts.empty if self._is_loop else set()
        # Noise, recorded while nothing was sent, is no sign of an overflow. These three are.
        misplaced = {slot for slot in dropouts.empty if correlator.ofdm_share(slot)}
        zeroed = {slot for slot in dropouts.empty - left_out if not correlator.samples(slot).any()}
        lost = dropouts.jumped | misplaced | zeroed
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
        """Warn if the sent file also shows just after, or just before, the pass that is used."""
        sent = correlator.sent
        origin = clearest.global_index - sent.start(clearest.frame)
        threshold = max(
            _REPEAT_SHARE * correlator.levels(clearest).max(),
            _REPEAT_OVER_CHANCE * correlator.chance(),
        )
        neighbours = [len(sent)]
        # Frames before a given start are never used, even with --repeat.
        if self._start is None:
            neighbours.append(-1)
        slots = [slot for slot in part.slots(origin, repeat=True) if slot.frame in neighbours]
        if any(correlator.levels(slot).max() > threshold for slot in slots):
            self.warnings.append(notices.importing.unused_repeats(file=self._tx.name))

    def _refuse(self, cause: str) -> NoReturn:
        raise CaptureError(f"{self._rx}: {cause}")
