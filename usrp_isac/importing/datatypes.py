"""Finding the datatype and the number of channels under which a file correlates."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats import raw
from usrp_isac.importing.formats.recording import Recording, Span
from usrp_isac.importing.levels import measure_levels
from usrp_isac.importing.prefixes import likeness
from usrp_isac.importing.search import Found, Search
from usrp_isac.importing.sent import SentFrames
from usrp_isac.support.progress import silent

# The commonest first, since it wins a tie.
_DTYPES = ("<f4", "<i2", "i1", "u1", "<f8", "<i4", "<u2", ">i2", ">f4", ">f8")
_CHANNELS = (1, 2, 3, 4)
_SAMPLES, _PROBE = 2**22, 2**16
# A search over carrier offsets is slow, so only the readings with the clearest prefixes get one.
_SHIFTED = 3


class Reading(NamedTuple):
    """The flags that read the files in some way, and the match that they give."""

    flags: str
    found: Found


def loudest_part(search: Search, loudest: int) -> range:
    """Return enough samples for a search, without a gap, around the loudest."""
    runs, count = [span.samples for span in search.received.spans], search.first_reach
    whole = [run for run in runs if len(run) >= search.sent.waveform.frame_samples]
    run = next((run for run in whole if loudest in run), max(runs, key=len))
    return run[max(0, min(loudest - count // 4, run.stop - count) - run.start) :][:count]


def readings_of(file: Recording, prefix: str) -> Iterator[tuple[str, Recording]]:
    """Yield the first part of a file in each reading whose values make sense, with its flags."""
    for dtype in map(np.dtype, _DTYPES):
        for channels in _CHANNELS:
            other = file.read_as(dtype, channels)
            other = replace(other, spans=(Span(range(min(len(other), _SAMPLES))),))
            if not len(other) or raw.looks_like(other) or _is_one_stream(other):
                continue
            flags = f"{prefix}datatype {raw.datatype_name(dtype)}"
            if channels > 1 or file.channels > 1:
                flags += f" {prefix}channels {channels} {prefix}channel 0"
            yield flags, other


def best_reading(
    sent: Sequence[tuple[str, SentFrames]],
    received: Iterable[tuple[str, Recording]],
    *,
    repeat: bool,
    has_offset: bool,
) -> Reading | None:
    """Return the pair of readings that correlates best, if any does."""
    trials = []
    for rx_flags, file in received:
        # A wrong reading may hold no signal, or NaN.
        with suppress(CaptureError):
            loudest = measure_levels(file, silent).loudest
            for tx_flags, frames in sent:
                run = loudest_part(search := Search(frames, file, repeat), loudest)
                if len(run) >= frames.waveform.symbol_samples:
                    prefixes = likeness(file.read(run.start, len(run)), frames.waveform)[0]
                    trials.append((prefixes, f"{rx_flags} {tx_flags}".strip(), search, run))
    clearest = sorted(trials, key=lambda trial: -round(trial[0], 2))[: _SHIFTED * len(sent)]
    for shifted, swap in ((False, False), (True, False), (True, True)):
        best = None
        for _, flags, search, run in clearest if shifted else trials:
            file = replace(search.received, swapped=search.received.swapped != swap)
            found = replace(search, received=file, has_offset=shifted).once([run], len(run))
            least = 1.02 * best.found.match.similarity if best else 0
            if found.match.significant and found.match.similarity > least:
                is_far = abs(found.match.shift) * search.sent.waveform.fft_size > 0.25
                flags += " --remove-offset" * (shifted and is_far and not has_offset)
                best = Reading(flags + " --swap-iq" * (swap and file.swapped), found)
        if best:
            return best
    return None


def _is_one_stream(file: Recording) -> bool:
    """Return whether channels are really the successive samples of one oversampled stream.

    In one stream the last channel is as like the next sample of the first as that is the second.
    """
    if file.channels == 1 or len(file) < 2:
        return False
    count = min(len(file), _PROBE)
    start = (len(file) - count) // 2
    parts = [file.sibling(number).raw(start, count) for number in (0, 1, file.channels - 1)]
    with np.errstate(all="ignore"):
        values = np.array(parts) @ [1, 1j]
        first, second, last = values - values.mean(axis=1, keepdims=True)
        within, across = np.vdot(first, second), np.vdot(last[:-1], first[1:])
        return bool(abs(within - across) < 0.08 * abs(within))
