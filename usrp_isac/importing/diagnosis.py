"""Naming why a recording does not match what was sent. A remedy is given once it has correlated."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from usrp_isac.importing.alignment import Match
from usrp_isac.importing.datatypes import best_reading, loudest_part, readings_of
from usrp_isac.importing.formats.recording import Recording, Span
from usrp_isac.importing.prefixes import likeness
from usrp_isac.importing.search import Found, Search
from usrp_isac.support.progress import silent


def offset_remedy(offset_hz: float) -> str:
    """Return the cause and the remedy for a carrier offset that hides the signal."""
    return f"has a carrier offset of about {offset_hz / 1e3:+.0f} kHz; add --remove-offset"


class Diagnosis:
    """Tries the usual mistakes on the loudest part of a recording.

    Each method returns a cause and its remedy, or None if that is not the cause.
    """

    def __init__(self, search: Search, loudest: int) -> None:
        self._search = replace(search, progress=silent)
        self._run = loudest_part(search, loudest)
        self.plain = self._try(self._search)

    def mistake(self) -> str | None:
        """Try them all."""
        return self.swapped() or self.offset() or self.reading() or self.sample_rate()

    def swapped(self) -> str | None:
        """Try I and Q the other way round, also together with a carrier offset."""
        received = self._search.received
        search = replace(self._search, received=replace(received, swapped=not received.swapped))
        cause = f"I and Q are swapped (or conjugated) in it or in {search.sent.file.path}; " + (
            "leave out --swap-iq" if received.swapped else "if in the recording, add --swap-iq"
        )
        if self._is_better(self._try(search)):
            return cause
        if search.has_offset or self.plain.match.significant or self.offset():
            return None
        found = self._try(replace(search, has_offset=True))
        return f"{cause}, and add --remove-offset" if self._is_better(found) else None

    def offset(self) -> str | None:
        """Try a carrier offset."""
        if self._search.has_offset or not self._is_better(self._shifted):
            return None
        return offset_remedy(self._shifted.match.shift * self._search.sent.waveform.sample_rate_hz)

    def reading(self, gain: float = 2) -> str | None:
        """Try other datatypes and numbers of channels, for a similarity `gain` times as high."""
        search = self._search
        if search.received.is_typed:
            return None
        sent, readings = [("", search.sent)], readings_of(search.received, "--")
        best = best_reading(sent, readings, repeat=search.repeat, has_offset=search.has_offset)
        if best is None or not self._is_better(best.found, gain):
            return None
        # A wider datatype skips samples, so a recording at twice the rate correlates in part.
        if best.found.match.similarity < 0.45 * self._resampled[1].similarity:
            return None
        return (
            f"correlates with {search.sent.file.path.name} when read otherwise; give {best.flags}"
        )

    def sample_rate(self) -> str | None:
        """Try the rate at which the recording's symbols have fft_size samples."""
        waveform, (lag, match) = self._search.sent.waveform, self._resampled
        if lag is None or self.plain.match.significant:
            return None
        cause = f"its symbols are {lag} samples long and not {waveform.fft_size}"
        if not match.significant:
            return f"{cause}; check its sample rate, datatype and channels, and fft_size"
        rate_hz = waveform.sample_rate_hz * lag / waveform.fft_size
        return (
            f"{cause}, as at a sample rate of {rate_hz / 1e6:.6g} MS/s and not "
            f"{waveform.sample_rate_hz / 1e6:.6g}; resample it to the sent file's rate"
        )

    @cached_property
    def _resampled(self) -> tuple[int | None, Match]:
        """A prefix's lag to its symbol's end if not fft_size, and the match at that rate."""
        from scipy.signal import resample_poly

        received, waveform = self._search.received, self._search.sent.waveform
        samples = received.read(self._run.start, len(self._run))
        if (lag := likeness(samples, waveform)[1]) is None:
            return None, Match(0, 0.0, significant=False)
        samples = resample_poly(samples, waveform.fft_size, lag).astype("<c8")
        with TemporaryDirectory() as folder:
            samples.tofile(data := Path(folder, "resampled"))
            run = range(len(samples))
            file = Recording(received.path, data, np.dtype("<f4"), (Span(run),))
            search = replace(self._search, received=file, has_offset=True)
            return lag, search.once([run], len(run)).match

    @cached_property
    def _shifted(self) -> Found:
        return self._try(replace(self._search, has_offset=True))

    def _try(self, search: Search) -> Found:
        return search.once([self._run], len(self._run))

    def _is_better(self, found: Found, gain: float = 2) -> bool:
        plain = self.plain.match
        return found.match.significant and (
            not plain.significant or found.match.similarity > gain * plain.similarity
        )
