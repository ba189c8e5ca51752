"""Finding a raw file's sample format, its datatype and number of channels, by trial.

The file is read in each common format and correlated with the other file. The result is advice
for an error message: the importer never applies a format that the user did not give.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats import raw
from usrp_isac.importing.formats.recording import Recording, Span
from usrp_isac.importing.levels import measure_levels
from usrp_isac.importing.prefixes import prefix_autocorrelation
from usrp_isac.importing.search import Found, Search
from usrp_isac.importing.sent import SentFrames
from usrp_isac.support.progress import silent

# The commonest come first, since the first wins a tie.
_DTYPES = ("<f4", "<i2", "i1", "u1", "<f8", "<i4", "<u2", ">i2", ">f4", ">f8")
_CHANNEL_COUNTS = (1, 2, 3, 4)
# A later format must correlate this much better than an earlier one, or the two are tied.
_TIE_RATIO = 1.02
# Up to forty formats are tried, so each reads only this much of the file.
_TRIAL_SAMPLES = 2**22
# A search over carrier offsets is slow, so only the formats with the clearest prefixes get one.
_FORMATS_WITH_OFFSET_SEARCH = 3
# The search without offsets finds a signal this near, so a smaller offset needs no flag.
_HARMLESS_OFFSET_SUBCARRIERS = 0.25
# Two correlations over this many samples, which agree within this share, are taken to be equal.
_STREAM_PROBE_SAMPLES = 2**16
_STREAM_TOLERANCE = 0.08


class FormatMatch(NamedTuple):
    """The flags that select a sample format, and where the two files correlate in it."""

    flags: str
    found: Found


class _Trial(NamedTuple):
    """One format of each file.

    Attributes:
        flags: The flags that select both formats.
        search: The search for the sent file in the recording, in these formats.
        run: The samples of the recording in which to look.
        prefix_correlation: The cyclic prefix's autocorrelation in those samples.
    """

    flags: str
    search: Search
    run: range
    prefix_correlation: float


def loudest_part(search: Search, loudest: int) -> range:
    """Return the positions of enough gapless samples for one search, around the loudest sample."""
    runs = [span.samples for span in search.received.spans]
    long_runs = [run for run in runs if len(run) >= search.sent.waveform.frame_samples]
    run = next((run for run in long_runs if loudest in run), max(runs, key=len))
    count = search.first_reach
    # A quarter of the part lies before the loudest sample, to include the signal's beginning.
    start = max(min(loudest - count // 4, run.stop - count), run.start)
    return range(start, min(start + count, run.stop))


def candidate_formats(file: Recording, flag_prefix: str) -> Iterator[tuple[str, Recording]]:
    """Yield the flags of each format in which a file's values make sense, and its first part.

    Args:
        file: The file, opened in any format.
        flag_prefix: How this file's flags begin: `--` or `--tx-`.
    """
    for dtype in map(np.dtype, _DTYPES):
        for channels in _CHANNEL_COUNTS:
            whole = file.read_as(dtype, channels)
            part = replace(whole, spans=(Span(range(min(len(whole), _TRIAL_SAMPLES))),))
            if not len(part) or raw.apparent_type(part) or _is_one_stream(part):
                continue
            flags = f"{flag_prefix}datatype {raw.datatype_name(dtype)}"
            if channels > 1 or file.channels > 1:
                flags += f" {flag_prefix}channels {channels} {flag_prefix}channel 0"
            yield flags, part


def best_format(
    sent: Sequence[tuple[str, SentFrames]],
    received: Iterable[tuple[str, Recording]],
    *,
    repeat: bool,
    has_offset: bool,
) -> FormatMatch | None:
    """Return the pair of formats in which two files correlate best, or None if no pair does.

    If none correlates as it is, the likeliest are tried with a carrier offset, and then also with
    I and Q swapped.

    Args:
        sent: Each candidate for the sent file, with its flags.
        received: Each candidate for the recording, with its flags.
        repeat: Whether the file was sent in a loop.
        has_offset: Whether the user gave `--remove-offset`, which then needs no advising.
    """
    trials = _trials(sent, received, repeat)
    # Rounding leaves formats that are all but equal in their order of commonness.
    ranked = sorted(trials, key=lambda trial: -round(trial.prefix_correlation, 2))
    likeliest = ranked[: _FORMATS_WITH_OFFSET_SEARCH * len(sent)]
    shifted = [_with_offset_search(trial) for trial in likeliest]
    swapped = [_with_iq_swapped(trial) for trial in shifted]

    for group in (trials, shifted, swapped):
        if best := _best_trial(group):
            trial, found = best
            flags = trial.flags
            offset_subcarriers = abs(found.match.shift) * trial.search.sent.waveform.fft_size
            needs_offset = group is not trials and offset_subcarriers > _HARMLESS_OFFSET_SUBCARRIERS
            if needs_offset and not has_offset:
                flags += " --remove-offset"
            if group is swapped and trial.search.received.swapped:
                flags += " --swap-iq"
            return FormatMatch(flags, found)
    return None


def _trials(
    sent: Sequence[tuple[str, SentFrames]],
    received: Iterable[tuple[str, Recording]],
    repeat: bool,
) -> list[_Trial]:
    """Return a trial for each pair of formats in which the recording holds a signal."""
    trials = []
    for rx_flags, file in received:
        # In a wrong format the file may hold no signal, or NaN.
        with suppress(CaptureError):
            loudest = measure_levels(file, silent).loudest
            for tx_flags, frames in sent:
                search = Search(frames, file, repeat)
                run = loudest_part(search, loudest)
                if len(run) < frames.waveform.symbol_samples:
                    continue
                prefix = prefix_autocorrelation(file.read(run.start, len(run)), frames.waveform)
                flags = f"{rx_flags} {tx_flags}".strip()
                trials.append(_Trial(flags, search, run, prefix.at_fft_size))
    return trials


def _with_offset_search(trial: _Trial) -> _Trial:
    return trial._replace(search=replace(trial.search, has_offset=True))


def _with_iq_swapped(trial: _Trial) -> _Trial:
    received = trial.search.received.with_iq_swapped()
    return trial._replace(search=replace(trial.search, received=received))


def _best_trial(trials: Sequence[_Trial]) -> tuple[_Trial, Found] | None:
    """Run each trial's search, and return the one with the best significant match."""
    best = None
    to_beat = 0.0
    for trial in trials:
        found = trial.search.once([trial.run], len(trial.run))
        if found.match.significant and found.match.similarity > to_beat:
            best = (trial, found)
            to_beat = _TIE_RATIO * found.match.similarity
    return best


def _is_one_stream(file: Recording) -> bool:
    """Return whether interleaved channels are really successive samples of one oversampled stream.

    One stream has the same autocorrelation at lag 1 everywhere. So its "first channel" correlates
    with the "second" just as its "last" does with the next sample of the "first".
    """
    if file.channels == 1 or len(file) < 2:
        return False
    count = min(len(file), _STREAM_PROBE_SAMPLES)
    start = (len(file) - count) // 2
    pairs = [file.next_channel(step).raw(start, count) for step in (0, 1, file.channels - 1)]
    with np.errstate(all="ignore"):
        samples = np.array(pairs) @ [1, 1j]
        first, second, last = samples - samples.mean(axis=1, keepdims=True)
        within_sample = np.vdot(first, second)
        across_samples = np.vdot(last[:-1], first[1:])
        return bool(abs(within_sample - across_samples) < _STREAM_TOLERANCE * abs(within_sample))
