"""Timing acquisition: finding the sent frames in a recording by correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.capture.alignment import TEMPLATE_SYMBOLS, Match, find, scan
from usrp_isac.capture.importing.formats.recording import Recording
from usrp_isac.capture.importing.sent import SentFrames
from usrp_isac.support.arrays import ComplexArray
from usrp_isac.support.progress import Progress, silent

MAX_OFFSET_SUBCARRIERS = 8

_TEMPLATE_SAMPLES = 2**19
# No other part of a signal is this much like the template.
_CLEAR = 0.7
_LOOP_PATIENCE = 2**22


@dataclass(frozen=True)
class Found:
    """Where in the recording a sample of the sent file arrives by the strongest path."""

    match: Match
    sent_index: int

    @property
    def origin(self) -> int:
        """Where the sent file would begin, in samples of the recording; it may be negative."""
        return self.match.index - self.sent_index


@dataclass(frozen=True)
class Search:
    """A search for a sent file in a recording.

    Attributes:
        sent: What to look for.
        received: Where to look.
        repeat: Whether it was sent in a loop, so that any one copy will do.
        has_offset: Whether a carrier offset may lie between the two.
        sent_limit: How many sent samples to look through, if not all.
        progress: Told of the pieces searched.
    """

    sent: SentFrames
    received: Recording
    repeat: bool = False
    has_offset: bool = False
    sent_limit: int | None = None
    progress: Progress = silent

    def anywhere(self, runs: Sequence[range]) -> Found:
        """Return the best match in runs of the recording, trying the quickest way first."""
        found = self.once(runs)
        if self.has_offset and found.match.significant:
            # Under a large offset the best unshifted match can be a neighbour of the true one.
            found = max(found, self.near(found.origin, found.sent_index, runs), key=_merit)
        if self.has_offset and not found.match.significant:
            found = self.once(runs, shifts=self.shifts())
        if not found.match.significant:
            # Longer rows bring a weak path out of the noise, if its frequency shift is small.
            found = self.once(runs, row_symbols=TEMPLATE_SYMBOLS)
        return found

    def once(
        self, runs: Sequence[range], *, shifts: Sequence[float] = (0.0,), row_symbols: int = 1
    ) -> Found:
        """Look for the start of each file in the other, since either may have begun first."""
        tx, rx, longest = self.sent.file, self.received, max(runs, key=len)
        loop = self.sent.period * self.sent.waveform.frame_samples
        part = range(self.sent.first_sample, len(tx))[: self.sent_limit]
        count = min(len(part), len(longest) // 2 + self.sent.waveform.symbol_samples // 2)
        match = scan(
            *(self._template(tx, part.start, count, row_symbols), rx, runs),
            shifts=shifts,
            enough=0 if self.repeat else _CLEAR,
            patience=max(2 * loop, _LOOP_PATIENCE) if self.repeat else 0,
            progress=self.progress,
        )
        early = Found(match, part.start)
        if match.significant and match.similarity >= _CLEAR:
            return early
        match = scan(
            *(self._template(rx, longest.start, count, row_symbols), tx, [part]),
            shifts=shifts,
            enough=_CLEAR,
            progress=self.progress,
        )
        late = Found(replace(match, index=longest.start, shift=-match.shift), match.index)
        return max(early, late, key=_merit)

    def near(self, origin: int, sent_index: int, runs: Sequence[range]) -> Found:
        """Look for the sent samples from an index on, within a symbol of where they should be."""
        waveform, tx = self.sent.waveform, self.sent.file
        start, width = origin + sent_index, waveform.symbol_samples
        run = next((run for run in runs if start in run), range(0))
        count = min(len(tx) - sent_index % len(tx), run.stop - start)
        template = self._template(tx, sent_index % len(tx), count, 1)
        within = range(
            max(run.start, start - width), min(run.stop - template.size + 1, start + width)
        )
        return Found(find(template, self.received, within=within, shifts=self.shifts()), sent_index)

    def shifts(self) -> list[float]:
        """Return the carrier offsets to try, in cycles a sample."""
        reach = MAX_OFFSET_SUBCARRIERS if self.has_offset else 0
        return list(np.linspace(-reach, reach, 4 * reach + 1) / self.sent.waveform.fft_size)

    def _template(self, file: Recording, start: int, count: int, row_symbols: int) -> ComplexArray:
        """Return up to `count` samples but at least a symbol, in rows of whole symbols."""
        symbol = self.sent.waveform.symbol_samples
        symbols = max(1, min(count, _TEMPLATE_SAMPLES) // symbol)
        row_symbols = min(row_symbols, symbols)
        rows = min(TEMPLATE_SYMBOLS, symbols // row_symbols)
        return file.read(start, rows * row_symbols * symbol).reshape(rows, -1)


def _merit(found: Found) -> tuple[bool, float]:
    return found.match.significant, found.match.similarity
