"""Finding out why a recording does not match what was sent.

Each usual mistake is undone in turn, and the search is run again. A flag is advised only after
the files have been seen to correlate with it.
"""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.sync.ambiguity import Match
from usrp_isac.importing.datatypes import best_format, candidate_formats, loudest_part
from usrp_isac.importing.formats.recording import Recording, Span
from usrp_isac.importing.prefixes import prefix_autocorrelation
from usrp_isac.importing.search import Found, Search
from usrp_isac.support.progress import silent

# Where the files already correlate somewhat, a remedy must raise the similarity by this factor.
_CLEAR_GAIN = 2
# A wider datatype skips samples, so a recording at twice the rate correlates in part when read in
# it. A datatype is blamed only if it reaches this share of the similarity that resampling gives.
_SHARE_OF_RESAMPLED = 0.45


def offset_remedy(offset_hz: float) -> str:
    """Return the cause and the remedy for a carrier offset that hides the signal."""
    return f"has a carrier offset of about {offset_hz / 1e3:+.0f} kHz; add --remove-offset"


class _Resampling(NamedTuple):
    """The recording's own FFT size, if it is not the waveform's, and the match once resampled."""

    fft_size: int | None
    match: Match


class Diagnosis:
    """Tests the loudest part of a recording for the usual mistakes.

    Each method returns a cause and its remedy, worded to follow the file's name in an error
    message, or None if that is not the cause.

    Args:
        search: The search that failed, with the user's options.
        loudest: The position of a sample in the recording's loudest part.

    Attributes:
        baseline: What that search finds in this part with nothing changed.
    """

    def __init__(self, search: Search, loudest: int) -> None:
        self._search = replace(search, progress=silent)
        self._run = loudest_part(search, loudest)
        self.baseline = self._try(self._search)

    def any_mistake(self) -> str | None:
        """Test for every mistake, and return the first that is found."""
        return self.swapped_iq() or self.carrier_offset() or self.datatype() or self.sample_rate()

    def swapped_iq(self) -> str | None:
        """Test whether I and Q are swapped, alone or together with a carrier offset."""
        received = self._search.received
        search = replace(self._search, received=received.with_iq_swapped())
        remedy = "leave out --swap-iq" if received.swapped else "if in the recording, add --swap-iq"
        cause = f"I and Q are swapped (or conjugated) in it or in {search.sent.file.path}; {remedy}"
        if self._is_better(self._try(search)):
            return cause
        if search.has_offset or self.baseline.match.significant or self.carrier_offset():
            return None
        if self._is_better(self._try(replace(search, has_offset=True))):
            return f"{cause}, and add --remove-offset"
        return None

    def carrier_offset(self) -> str | None:
        """Test whether a carrier frequency offset hides the signal."""
        if self._search.has_offset or not self._is_better(self._found_with_offset):
            return None
        sample_rate_hz = self._search.sent.waveform.sample_rate_hz
        return offset_remedy(self._found_with_offset.match.shift * sample_rate_hz)

    def datatype(self, gain: float = _CLEAR_GAIN) -> str | None:
        """Test whether another datatype or channel count gives `gain` times the similarity."""
        search = self._search
        if search.received.is_typed:
            return None
        best = best_format(
            [("", search.sent)],
            candidate_formats(search.received, "--"),
            repeat=search.repeat,
            has_offset=search.has_offset,
        )
        if best is None or not self._is_better(best.found, gain):
            return None
        if best.found.match.similarity < _SHARE_OF_RESAMPLED * self._resampling.match.similarity:
            return None
        sent_name = search.sent.file.path.name
        return f"correlates with {sent_name} when read otherwise; give {best.flags}"

    def sample_rate(self) -> str | None:
        """Test whether the recording has another sample rate than the waveform."""
        waveform = self._search.sent.waveform
        fft_size = self._resampling.fft_size
        if fft_size is None or self.baseline.match.significant:
            return None
        cause = f"its symbols are {fft_size} samples long and not {waveform.fft_size}"
        if not self._resampling.match.significant:
            return f"{cause}; check its sample rate, datatype and channels, and fft_size"
        rate_hz = waveform.sample_rate_hz * fft_size / waveform.fft_size
        return (
            f"{cause}, as at a sample rate of {rate_hz / 1e6:.6g} MS/s and not "
            f"{waveform.sample_rate_hz / 1e6:.6g}; resample it to the sent file's rate"
        )

    @cached_property
    def _resampling(self) -> _Resampling:
        """Estimate the recording's FFT size from its prefixes, resample to match, and search."""
        # scipy.signal is slow to load, and only a failed import needs it.
        from scipy.signal import resample_poly

        received = self._search.received
        waveform = self._search.sent.waveform
        samples = received.read(self._run.start, len(self._run))
        fft_size = prefix_autocorrelation(samples, waveform).better_lag
        if fft_size is None:
            return _Resampling(None, Match(0, 0.0, significant=False))
        samples = resample_poly(samples, waveform.fft_size, fft_size).astype("<c8")
        run = range(len(samples))
        with TemporaryDirectory() as folder:
            data = Path(folder, "resampled")
            samples.tofile(data)
            file = Recording(received.path, data, np.dtype("<f4"), (Span(run),))
            search = replace(self._search, received=file, has_offset=True)
            return _Resampling(fft_size, search.once([run], len(run)).match)

    @cached_property
    def _found_with_offset(self) -> Found:
        return self._try(replace(self._search, has_offset=True))

    def _try(self, search: Search) -> Found:
        return search.once([self._run], len(self._run))

    def _is_better(self, found: Found, gain: float = _CLEAR_GAIN) -> bool:
        """Return whether a match is significant, and clearly better than the baseline."""
        if not found.match.significant:
            return False
        baseline = self.baseline.match
        return not baseline.significant or found.match.similarity > gain * baseline.similarity
