"""Timing acquisition: finding the sent frames in a recording by correlation.

This module chooses the templates, and where to look for them. `alignment.scan` correlates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.estimation.sync.ambiguity import Match, active_rows
from usrp_isac.estimation.sync.offsets import MAX_PPM
from usrp_isac.importing.alignment import TEMPLATE_SYMBOLS, scan
from usrp_isac.importing.correlation import Correlator, Slot
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.importing.sent import SentFrames
from usrp_isac.support.arrays import ComplexArray
from usrp_isac.support.progress import Progress, silent

# Bounds on the carrier offset that is searched, in subcarriers. The lower one allows for a carrier
# that is stated wrongly or not at all, and the upper one bounds the time.
_MIN_OFFSET_SUBCARRIERS = 8
_MAX_OFFSET_SUBCARRIERS = 64
# With shifts half a subcarrier apart, an offset between two of them loses at most 1.5 dB.
_SHIFTS_PER_SUBCARRIER = 2
# A long template gains 6 dB, for a weak echo.
_LONG_TEMPLATE_SYMBOLS = 4 * TEMPLATE_SYMBOLS
_MAX_TEMPLATE_SAMPLES = 2**19
# Most recordings begin near the transmission. So this many samples are searched first, and each
# further attempt goes this many times as far, which repeats only a seventh of the work.
_FIRST_REACH = 2**18
_REACH_GROWTH = 8
# No other part of a signal is this similar to the template, so the search can end.
_CLEAR_SIMILARITY = 0.7
# How many other frames vote on the frequency of a sparse reference's match.
_VOTERS = 6
# A frame with the same pilots but other data matches in less than this share of its power.
_WHOLE_FRAME_SHARE = 0.5
# The factor on the threshold of a match for a signal without a cyclic prefix. It allows for the
# error of the measured level of chance.
_BASE_MARGIN = 1.1


@dataclass(frozen=True)
class Found:
    """Where a sent sample arrives most strongly in the recording.

    Attributes:
        match: The correlation's peak, whose index counts the recording's samples.
        sent_index: The sent sample, counted from the start of the first frame.
    """

    match: Match
    sent_index: int

    @property
    def origin(self) -> int:
        """Where the first frame would begin, in samples of the recording; it may be negative."""
        return self.match.index - self.sent_index

    @property
    def merit(self) -> tuple[bool, float]:
        """A key by which to rank matches: significant ones first, and then by similarity."""
        return self.match.significant, self.match.similarity


@dataclass(frozen=True)
class Search:
    """A search for a sent file in a recording, over delay and carrier frequency offset.

    Each method takes `runs`, the ranges of the recording's samples that were received without a
    gap. A match lies wholly within one of them.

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
        """How many samples of each file the first attempt searches."""
        return max(_FIRST_REACH, 2 * self.sent.waveform.frame_samples)

    @property
    def offset_subcarriers(self) -> int:
        """The greatest carrier offset that is searched, in subcarrier spacings."""
        if not self.has_offset:
            return 0
        waveform = self.sent.waveform
        crystals = math.ceil(MAX_PPM * 1e-6 * waveform.carrier_hz / waveform.subcarrier_spacing_hz)
        return min(max(crystals, _MIN_OFFSET_SUBCARRIERS), _MAX_OFFSET_SUBCARRIERS)

    def anywhere(self, runs: Sequence[range]) -> Found:
        """Search ever farther, and return the first match of a whole frame, or else the best."""
        best = Found(Match(0, 0.0, significant=False), 0)
        for search, reach, symbols in self._attempts(runs):
            if symbols > TEMPLATE_SYMBOLS and best.match.significant:
                continue
            found = search.once(runs, reach, symbols)
            if found.match.significant:
                # Under a large offset the best match can be a neighbour of the true one.
                closer = self.confirmed(found.origin, found.sent_index, runs)
                if closer.match.significant:
                    found = closer
                if self._data_matches(found, runs):
                    return found
            best = max(best, found, key=lambda each: each.merit)
        return best

    def once(self, runs: Sequence[range], reach: int, symbols: int = TEMPLATE_SYMBOLS) -> Found:
        """Search for the start of each file in the other, since either may have begun first.

        Args:
            runs: The recording's runs of samples.
            reach: How many samples of each file to search.
            symbols: The length of the templates.
        """
        sent = self.sent
        longest = max(runs, key=len)
        sent_part = sent.extent[sent.first_sample :]
        count = min(len(sent_part), len(longest) // 2 + sent.waveform.symbol_samples // 2)

        template = self._template(sent.file, sent_part.start, count, symbols)
        end = runs[0].start + reach + count
        heads = [range(run.start, min(run.stop, end))[: reach + template.size] for run in runs]
        receiver_first = Found(self._scan(template, self.received, heads), sent.first_sample)
        holds_a_loop = self.repeat and len(heads[0]) >= sent.loop_samples + template.size
        is_clear = receiver_first.match.similarity >= _CLEAR_SIMILARITY
        if receiver_first.match.significant and (holds_a_loop or is_clear):
            return receiver_first

        template = self._template(self.received, longest.start, count, symbols)
        in_sent = self._scan(template, sent.file, [sent_part[: reach + template.size]])
        in_received = replace(in_sent, index=longest.start, shift=-in_sent.shift)
        sender_first = Found(in_received, in_sent.index - sent.extent.start)
        return max(receiver_first, sender_first, key=lambda each: each.merit)

    def near(self, origin: int, sent_index: int, runs: Sequence[range]) -> Found:
        """Search for some sent samples within one symbol of where they are expected.

        Args:
            origin: Where the first frame is thought to begin in the recording.
            sent_index: The first of the sent samples, counted from the start of that frame.
            runs: The recording's runs of samples.
        """
        sent_part = self.sent.extent[sent_index % self.sent.loop_samples :]
        expected = origin + sent_index
        symbol = self.sent.waveform.symbol_samples
        run = next((run for run in runs if expected in run), range(0))
        # The template leaves room before the run's end for the path's delay.
        remaining = run.stop - expected
        count = min(len(sent_part), max(remaining - symbol, remaining // 2))
        # A long template tells a sparse reference's images apart, and a short one bears drift.
        for symbols in (_LONG_TEMPLATE_SYMBOLS, TEMPLATE_SYMBOLS):
            template = self._template(self.sent.file, sent_part.start, count, symbols)
            first = max(run.start, expected - symbol)
            stop = min(run.stop, expected + symbol + template.size)
            match = self._scan(template, self.received, [range(first, stop)])
            if match.significant:
                break
        return Found(match, sent_index)

    def confirmed(self, origin: int, sent_index: int, runs: Sequence[range]) -> Found:
        """Search as `near` does, and let the neighbouring frames vote if the reference is sparse.

        A reference of scattered pilots gives each path images in frequency, and in one frame
        noise can lift an image over the path. So the match is returned whose frequency most
        frames share, to within one Doppler cell.
        """
        sent = self.sent
        length = sent.waveform.frame_samples
        frame = sent.frame_at(sent_index)
        voters = _VOTERS if sent.is_sparse else 0
        steps = sorted(range(-voters, voters + 1), key=abs)[1:]
        neighbours = [sent_index + sent.start(frame + step) - sent.start(frame) for step in steps]
        recorded = [
            index for index in neighbours if any(origin + index in run[:-length] for run in runs)
        ]
        votes = [self.near(origin, index, runs) for index in (sent_index, *recorded[:voters])]
        votes = [vote for vote in votes if vote.match.significant] or votes[:1]
        shifts = np.array([vote.match.shift for vote in votes])
        agree = np.abs(shifts - shifts[:, None]) < 1 / length
        return votes[int(agree.sum(axis=1).argmax())]

    def _attempts(self, runs: Sequence[range]) -> Iterator[tuple["Search", int, int]]:
        """Yield each search with its reach and its template's symbols, the quickest first."""
        reach = self.first_reach
        yield self, reach, TEMPLATE_SYMBOLS
        yield self, reach, _LONG_TEMPLATE_SYMBOLS
        while reach < max(runs[-1].stop - runs[0].start, len(self.sent.extent)):
            reach *= _REACH_GROWTH
            if self.has_offset:
                yield replace(self, has_offset=False), reach, TEMPLATE_SYMBOLS
            yield self, reach, TEMPLATE_SYMBOLS
        if reach > self.first_reach:
            yield replace(self, has_offset=False), reach, _LONG_TEMPLATE_SYMBOLS

    def _data_matches(self, found: Found, runs: Sequence[range]) -> bool:
        """Return whether a received frame has the sent one's data, and not just its pilots.

        The frame at the match is tested, or else the next one, whichever lies wholly within one of
        the `runs` of samples. If neither does, the answer is no.
        """
        length = self.sent.waveform.frame_samples
        first = self.sent.frame_at(found.sent_index)
        correlator = Correlator(self.sent, self.received, found.match.shift)
        for frame in (first, first + 1):
            position = found.origin + self.sent.start(frame)
            if any(run.start <= position <= run.stop - length for run in runs):
                slot = Slot(frame, position, position)
                return correlator.matched_share(slot) > _WHOLE_FRAME_SHARE
        return False

    def _scan(self, template: ComplexArray, file: Recording, runs: Sequence[range]) -> Match:
        """Return the best match of a template in a file, over all carrier offsets in question."""
        waveform = self.sent.waveform
        steps = _SHIFTS_PER_SUBCARRIER * self.offset_subcarriers
        shifts = np.arange(-steps, steps + 1) / (_SHIFTS_PER_SUBCARRIER * waveform.fft_size)
        # Where two unrelated OFDM signals line up, their prefixes correlate as the symbols' ends
        # do. That raises the variance by twice the prefix's share of the symbol.
        margin = _BASE_MARGIN + 2 * waveform.shortest_prefix / waveform.symbol_samples
        return scan(
            template, file, runs, shifts=list(shifts), margin=margin, progress=self.progress
        )

    def _template(self, file: Recording, start: int, count: int, symbols: int) -> ComplexArray:
        """Return a template from a file, shape (rows, samples in a mean symbol).

        Args:
            file: The sent file or the recording.
            start: The template's first sample.
            count: The most samples to take, though at least one row is taken.
            symbols: How many of the rows should hold a signal.
        """
        waveform = self.sent.waveform
        width = min(waveform.frame_samples // waveform.symbols, len(file) - start)
        rows = max(1, min(count, _MAX_TEMPLATE_SAMPLES) // width)
        # The recording is loud throughout, so it takes more rows to hold as much of what was sent.
        if file is self.received:
            symbols = math.ceil(symbols / self.sent.active.mean())
        template = file.read(start, rows * width).reshape(rows, -1)
        last_row = active_rows(template)[:symbols][-1]
        return template[: last_row + 1]
