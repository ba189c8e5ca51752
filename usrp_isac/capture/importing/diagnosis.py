"""Naming why a recording does not match the file that was sent."""

from dataclasses import replace

import numpy as np
import scipy.fft

from usrp_isac.capture.importing.search import Found, Search
from usrp_isac.support.arrays import power

_SAMPLES = 2**19
_SHIFTED_SAMPLES = 2**16


class Diagnosis:
    """Tries the usual mistakes on the loudest part of a recording.

    Each method returns a cause and its remedy, or None if that is not the cause.
    """

    def __init__(self, search: Search, loudest: int) -> None:
        self._search = replace(search, sent_limit=_SAMPLES)
        self._loudest = loudest
        self.plain = self._search.anywhere(self._around(_SAMPLES))

    def swapped(self) -> str | None:
        """Try I and Q the other way round."""
        received = self._search.received
        search = replace(self._search, received=replace(received, swapped=not received.swapped))
        if not self._is_better(search.anywhere(self._around(_SAMPLES))):
            return None
        return f"I and Q are swapped (or conjugated) in it or in {search.sent.file.path}; " + (
            "leave out --swap-iq" if received.swapped else "if in the recording, add --swap-iq"
        )

    def offset(self) -> str | None:
        """Try a carrier offset."""
        if self._search.has_offset:
            return None
        search = replace(self._search, has_offset=True, sent_limit=_SHIFTED_SAMPLES)
        found = search.once(self._around(_SHIFTED_SAMPLES), shifts=search.shifts())
        if not (self._is_better(found) and found.match.shift):
            return None
        offset_hz = found.match.shift * search.sent.waveform.sample_rate_hz
        return f"has a carrier offset of about {offset_hz / 1e3:+.0f} kHz; add --remove-offset"

    def sample_rate(self) -> str | None:
        """Measure how far a prefix lies from the end of its symbol, which should be fft_size."""
        waveform, (run,) = self._search.sent.waveform, self._around(_SAMPLES)
        samples = self._search.received.read(run.start, len(run)).astype(complex)
        spectrum = power(scipy.fft.fft(samples - samples.mean(), 2 * len(run)))
        likeness = np.abs(scipy.fft.ifft(spectrum))[: min(4 * waveform.fft_size + 1, len(run) // 2)]
        shortest = waveform.fft_size // 4
        if not waveform.cyclic_prefix or len(likeness) <= waveform.fft_size:
            return None
        lag = shortest + int(likeness[shortest:].argmax())
        if likeness[lag] <= max(6 * np.median(likeness), 2 * likeness[waveform.fft_size]):
            return None
        rate_hz = waveform.sample_rate_hz * lag / waveform.fft_size
        return (
            f"its symbols are {lag} samples long and not {waveform.fft_size}, as at a sample rate "
            f"of {rate_hz / 1e6:.3g} MS/s and not {waveform.sample_rate_hz / 1e6:.6g}; resample it "
            "to the sent file's rate"
        )

    def _is_better(self, found: Found) -> bool:
        plain = self.plain.match
        return found.match.significant and (
            not plain.significant or found.match.similarity > 2 * plain.similarity
        )

    def _around(self, count: int) -> list[range]:
        """Return about as many samples, without a gap, around the loudest."""
        frame = self._search.sent.waveform.frame_samples
        runs = [span.samples for span in self._search.received.spans if len(span.samples) >= frame]
        run = next((run for run in runs if self._loudest in run), max(runs, key=len))
        count = max(count, 4 * self._search.sent.waveform.symbol_samples)
        return [
            run[max(0, min(self._loudest - count // 2, run.stop - count) - run.start) :][:count]
        ]
