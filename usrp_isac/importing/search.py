"""Timing acquisition: finding the sent frames in a recording by correlation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.estimation.sync.offsets import MAX_PPM
from usrp_isac.importing.alignment import TEMPLATE_SYMBOLS, Match, scan, sounding_rows
from usrp_isac.importing.correlation import Correlator, Slot
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.importing.sent import SentFrames
from usrp_isac.support.arrays import ComplexArray
from usrp_isac.support.progress import Progress, silent

_LEAST_SUBCARRIERS, _MOST_SUBCARRIERS = 8, 64
_LONG_TEMPLATE, _TEMPLATE_SAMPLES = 4 * TEMPLATE_SYMBOLS, 2**19
_FIRST_REACH, _GROWTH = 2**18, 8
# No other part of a signal is this much like the template.
_CLEAR = 0.7
_VOTERS = 6


@dataclass(frozen=True)
class Found:
    """Where in the recording a sent sample, counted from the first frame, arrives most strongly."""

    match: Match
    sent_index: int

    @property
    def origin(self) -> int:
        """Where the first frame would begin, in samples of the recording; it may be negative."""
        return self.match.index - self.sent_index

    @property
    def merit(self) -> tuple[bool, float]:
        """What makes one match better than another."""
        return self.match.significant, self.match.similarity


@dataclass(frozen=True)
class Search:
    """A search for a sent file in a recording.

    Attributes:
        sent: What to look for.
        received: Where to look.
        repeat: Whether it was sent in a loop, so that any one copy will do.
        has_offset: Whether a carrier offset may lie between the two.
        progress: Told of the pieces searched.
    """

    sent: SentFrames
    received: Recording
    repeat: bool = False
    has_offset: bool = False
    progress: Progress = silent

    @property
    def first_reach(self) -> int:
        """Through how many samples of each file to look first."""
        return max(_FIRST_REACH, 2 * self.sent.waveform.frame_samples)

    @property
    def offset_subcarriers(self) -> int:
        """The greatest carrier offset that is looked for."""
        waveform = self.sent.waveform
        crystals = math.ceil(MAX_PPM * 1e-6 * waveform.carrier_hz / waveform.subcarrier_spacing_hz)
        return self.has_offset * min(max(crystals, _LEAST_SUBCARRIERS), _MOST_SUBCARRIERS)

    def anywhere(self, runs: Sequence[range]) -> Found:
        """Return the first match of a whole frame, or else the best, looking ever further."""
        best = Found(Match(0, 0.0, significant=False), 0)
        for search, reach, symbols in self._attempts(runs):
            if symbols > TEMPLATE_SYMBOLS and best.match.significant:
                continue
            found = search.once(runs, reach, symbols)
            if found.match.significant:
                # Under a large offset the best match can be a neighbour of the true one.
                closer = self.confirmed(found.origin, found.sent_index, runs)
                found = closer if closer.match.significant else found
                if self._is_whole(found, runs):
                    return found
            best = max(best, found, key=lambda each: each.merit)
        return best

    def once(self, runs: Sequence[range], reach: int, symbols: int = TEMPLATE_SYMBOLS) -> Found:
        """Look for the start of each file in the other, since either may have begun first."""
        sent, longest = self.sent, max(runs, key=len)
        part = sent.extent[sent.first_sample :]
        count = min(len(part), len(longest) // 2 + sent.waveform.symbol_samples // 2)
        template = self._template(sent.file, part.start, count, symbols)
        heads = [range(run.start, min(run.stop, runs[0].start + reach + count)) for run in runs]
        heads = [run[: reach + template.size] for run in heads]
        early = Found(self._scan(template, self.received, heads), sent.first_sample)
        holds_a_loop = self.repeat and len(heads[0]) >= sent.loop_samples + template.size
        if early.match.significant and (holds_a_loop or early.match.similarity >= _CLEAR):
            return early
        template = self._template(self.received, longest.start, count, symbols)
        match = self._scan(template, sent.file, [part[: reach + template.size]])
        late = replace(match, index=longest.start, shift=-match.shift)
        return max(early, Found(late, match.index - sent.extent.start), key=lambda f: f.merit)

    def near(self, origin: int, sent_index: int, runs: Sequence[range]) -> Found:
        """Look for the sent samples from an index on, within a symbol of where they should be."""
        part = self.sent.extent[sent_index % self.sent.loop_samples :]
        start, width = origin + sent_index, self.sent.waveform.symbol_samples
        run = next((run for run in runs if start in run), range(0))
        # A long template tells a sparse reference's images apart, and a short one bears drift.
        # Either leaves room before the recording's end for the path's delay.
        count = min(len(part), max(run.stop - start - width, (run.stop - start) // 2))
        for symbols in (_LONG_TEMPLATE, TEMPLATE_SYMBOLS):
            template = self._template(self.sent.file, part.start, count, symbols)
            around = range(
                max(run.start, start - width), min(run.stop, start + width + template.size)
            )
            if (match := self._scan(template, self.received, [around])).significant:
                break
        return Found(match, sent_index)

    def confirmed(self, origin: int, sent_index: int, runs: Sequence[range]) -> Found:
        """Do as `near` does, but in one frame after another if the reference is sparse.

        In one frame, noise can lift an image over the path. So the frames vote on its frequency.
        """
        sent, length = self.sent, self.sent.waveform.frame_samples
        frame, reach = sent.frame_at(sent_index), _VOTERS * sent.is_sparse
        steps = sorted(range(-reach, reach + 1), key=abs)
        indices = [sent_index + sent.start(frame + step) - sent.start(frame) for step in steps[1:]]
        whole = [i for i in indices if any(origin + i in run[:-length] for run in runs)]
        votes = [self.near(origin, index, runs) for index in (sent_index, *whole[:reach])]
        votes = [each for each in votes if each.match.significant] or votes[:1]
        shifts = np.array([each.match.shift for each in votes])
        alike = np.abs(shifts - shifts[:, None]) < 1 / length
        return votes[int(alike.sum(axis=1).argmax())]

    def _attempts(self, runs: Sequence[range]) -> Iterator[tuple["Search", int, int]]:
        """Yield each search with its reach and its template's symbols, the quickest first."""
        reach = self.first_reach
        yield self, reach, TEMPLATE_SYMBOLS
        yield self, reach, _LONG_TEMPLATE
        while reach < max(runs[-1].stop - runs[0].start, len(self.sent.extent)):
            reach *= _GROWTH
            if self.has_offset:
                yield replace(self, has_offset=False), reach, TEMPLATE_SYMBOLS
            yield self, reach, TEMPLATE_SYMBOLS
        if reach > self.first_reach:
            yield replace(self, has_offset=False), reach, _LONG_TEMPLATE

    def _is_whole(self, found: Found, runs: Sequence[range]) -> bool:
        """Return whether the frame at a match is the sent one, and shares more than its pilots."""
        length, first = self.sent.waveform.frame_samples, self.sent.frame_at(found.sent_index)
        correlator = Correlator(self.sent, self.received, found.match.shift)
        for frame in (first, first + 1):
            position = found.origin + self.sent.start(frame)
            if any(run.start <= position <= run.stop - length for run in runs):
                return correlator.matched_share(Slot(frame, position, position)) > 0.5
        return False

    def _scan(self, template: ComplexArray, file: Recording, runs: Sequence[range]) -> Match:
        waveform, reach = self.sent.waveform, self.offset_subcarriers
        shifts = list(np.linspace(-reach, reach, 4 * reach + 1) / waveform.fft_size)
        # Where two unrelated OFDM signals line up, their prefixes make them more alike than noise.
        margin = 1.1 + 2 * waveform.shortest_prefix / waveform.symbol_samples
        return scan(template, file, runs, shifts=shifts, margin=margin, progress=self.progress)

    def _template(self, file: Recording, start: int, count: int, symbols: int) -> ComplexArray:
        """Return up to `count` samples but at least a row, with as many rows of signal as asked."""
        waveform = self.sent.waveform
        width = min(waveform.frame_samples // waveform.symbols, len(file) - start)
        rows = max(1, min(count, _TEMPLATE_SAMPLES) // width)
        # The recording is loud throughout, so it takes more rows to hold as much of what was sent.
        if file is self.received:
            symbols = math.ceil(symbols / self.sent.active.mean())
        template = file.read(start, rows * width).reshape(rows, -1)
        return template[: sounding_rows(template)[:symbols][-1] + 1]
