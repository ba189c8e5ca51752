"""SigMF's capture segments: where their samples lie in the file, and where the gaps are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from usrp_isac import notices
from usrp_isac.errors import CaptureError, require_between
from usrp_isac.importing.formats.recording import Chunk, Span

MAX_INDEX = 2**62
MAX_GAPS = 1000

_STAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))?(?:Z|[-+][\d:]+)?")


@dataclass(frozen=True)
class Segment:
    """An entry of `captures`, by its `core:` keys."""

    sample_start: int = 0
    global_index: int | None = None
    header_bytes: int = 0
    frequency: float | None = None
    datetime: str | None = None

    def __post_init__(self) -> None:
        for name in ("sample_start", "global_index", "header_bytes"):
            require_between(name, getattr(self, name) or 0, 0, MAX_INDEX)


def lay_out(
    segments: Sequence[Segment],
    extent: range,
    *,
    sample_bytes: int,
    first_sample: int,
    sample_rate_hz: float | None,
    source: Path,
) -> tuple[tuple[Chunk, ...], tuple[Span, ...], tuple[str, ...]]:
    """Return a dataset's chunks, its spans, and warnings.

    Args:
        segments: One or more.
        extent: The dataset's bytes in its file.
        sample_bytes: The size of I and Q together.
        first_sample: The number by which the segments may know the dataset's first sample.
        sample_rate_hz: For telling a gap from the time stamps.
        source: The file's name, for messages.
    """
    if any(after.sample_start < before.sample_start for before, after in pairwise(segments)):
        raise CaptureError(f"{source}: its segments are out of order; sort them by sample_start")
    base = first_sample if segments[0].sample_start >= first_sample else 0
    chunks, headers = [Chunk(0, extent.start)], 0
    for segment in segments:
        start = segment.sample_start - base
        if extent.start + headers + segment.header_bytes + start * sample_bytes >= extent.stop:
            break
        headers += segment.header_bytes
        chunks.append(Chunk(start, extent.start + headers + start * sample_bytes))
    present = segments[: len(chunks) - 1]
    count, spare = divmod(max(extent.stop - chunks[-1].offset, 0), sample_bytes)
    count += chunks[-1].start
    if len(present) < len(segments):
        count = min(count, segments[len(present)].sample_start - base)
    short = spare or len(present) < len(segments)
    warnings = (notices.importing.cut_short(file=source.name),) if short else ()

    spans = [Span(range(count))]
    for start, gap, exact in _gaps(present, sample_rate_hz):
        last, start = spans[-1], start - base
        spans[-1] = replace(last, samples=range(last.samples.start, start))
        spans.append(Span(range(start, count), start + last.lost + gap, exact))
    if len(spans) > MAX_GAPS + 1 or spans[-1].global_index > MAX_INDEX // 2:
        raise CaptureError(
            f"{source}: has over {MAX_GAPS:,} gaps, or an impossibly long one; import a part of it"
        )
    return tuple(chunks), tuple(spans), warnings


def sole_carrier(segments: Sequence[Segment], source: Path) -> float | None:
    """Return the tuned frequency, if it is stated, refusing a recording that has several."""
    carriers = {each.frequency for each in segments if each.frequency}
    if carriers and max(carriers) - min(carriers) > 1:
        raise CaptureError(
            f"{source}: was retuned between segments, from {min(carriers):.10g} to "
            f"{max(carriers):.10g} Hz; save the segments of one frequency by themselves"
        )
    return min(carriers, default=None)


def _gaps(segments: Sequence[Segment], rate_hz: float | None) -> list[tuple[int, int, bool]]:
    """Return each gap's place in the file, its length, and whether that length is exact."""
    stamps = [_STAMP.fullmatch((each.datetime or "").upper()) for each in segments]
    tick_s = 10.0 ** -max((len(stamp[2] or "") for stamp in stamps if stamp), default=0)
    gaps, lost = [], 0
    timed: tuple[Fraction, int] | None = None
    for number, (segment, stamp) in enumerate(zip(segments, stamps, strict=True)):
        start, time_s = segment.sample_start, _seconds(stamp)
        gap, exact = 0, True
        if segment.global_index is not None:
            gap = segment.global_index - start - lost
            lost += gap
            exact = gap >= 0
        if not gap and segment.global_index is None and time_s is not None and timed:
            # A host's clock says that samples are missing, but not how many.
            late = float(time_s - timed[0]) * (rate_hz or 0) - (start - timed[1])
            if rate_hz is None or abs(late) > max(tick_s * rate_hz, 0.5):
                gap, exact = round(late), False
        if time_s is not None or gap:
            timed = None if time_s is None else (time_s, start)
        if number and (gap or not exact):
            gaps.append((start, max(gap, 1), exact))
    return gaps


def _seconds(stamp: re.Match[str] | None) -> Fraction | None:
    """Return a time stamp exactly, since `datetime` keeps only microseconds."""
    if stamp is None:
        return None
    try:
        whole = datetime.fromisoformat(stamp[1]).replace(tzinfo=timezone.utc)
    except ValueError:
        return None
    return int(whole.timestamp()) + Fraction(f"0.{stamp[2] or 0}")
