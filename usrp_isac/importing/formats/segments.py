"""SigMF's capture segments: where their samples lie in the file, and where the gaps are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from usrp_isac import notices
from usrp_isac.errors import CaptureError, require_between
from usrp_isac.importing.formats.recording import Chunk, Span
from usrp_isac.notices import Notice

# Sums of indices must still fit in 64 bits.
MAX_INDEX = 2**62
# Each gap may need a search of its own.
MAX_GAPS = 1000
# Stated frequencies that differ by no more than this were only rounded differently.
_SAME_CARRIER_HZ = 1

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


class Layout(NamedTuple):
    """Where a dataset's samples lie, as the fields of `Recording` with the same names say."""

    chunks: tuple[Chunk, ...]
    spans: tuple[Span, ...]
    warnings: tuple[Notice, ...]


class _Gap(NamedTuple):
    """So many samples are lost before the segment that has this `sample_start`."""

    sample_start: int
    samples: int
    exact: bool


def lay_out(
    segments: Sequence[Segment],
    extent: range,
    *,
    sample_bytes: int,
    first_sample: int,
    sample_rate_hz: float | None,
    source: Path,
) -> Layout:
    """Return where a dataset's samples lie between its headers, and between its gaps.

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
    # Some writers count `sample_start` from `core:offset`, and others from zero.
    base = first_sample if segments[0].sample_start >= first_sample else 0

    chunks = [Chunk(0, extent.start)]
    header_bytes = 0
    for segment in segments:
        position = segment.sample_start - base
        header_bytes += segment.header_bytes
        offset = extent.start + header_bytes + position * sample_bytes
        if offset >= extent.stop:
            break
        chunks.append(Chunk(position, offset))
    present = segments[: len(chunks) - 1]
    missing = segments[len(present) :]
    in_last_chunk, spare_bytes = divmod(max(extent.stop - chunks[-1].offset, 0), sample_bytes)
    count = chunks[-1].start + in_last_chunk
    if missing:
        count = min(count, missing[0].sample_start - base)
    warnings = (notices.importing.cut_short(file=source.name),) if spare_bytes or missing else ()

    spans = [Span(range(count))]
    for gap in _gaps(present, sample_rate_hz):
        position = gap.sample_start - base
        before = spans[-1]
        spans[-1] = replace(before, samples=range(before.samples.start, position))
        spans.append(Span(range(position, count), position + before.lost + gap.samples, gap.exact))
    if len(spans) > MAX_GAPS + 1 or spans[-1].global_index > MAX_INDEX // 2:
        raise CaptureError(
            f"{source}: has over {MAX_GAPS:,} gaps, or an impossibly long one; import a part of it"
        )
    return Layout(tuple(chunks), tuple(spans), warnings)


def sole_carrier(segments: Sequence[Segment], source: Path) -> float | None:
    """Return the tuned frequency, if it is stated, refusing a recording that has several."""
    carriers = {each.frequency for each in segments if each.frequency}
    if carriers and max(carriers) - min(carriers) > _SAME_CARRIER_HZ:
        raise CaptureError(
            f"{source}: was retuned between segments, from {min(carriers):.10g} to "
            f"{max(carriers):.10g} Hz; save the segments of one frequency by themselves"
        )
    return min(carriers, default=None)


def _gaps(segments: Sequence[Segment], rate_hz: float | None) -> list[_Gap]:
    """Return the gaps between segments.

    A segment's `global_index` gives a gap exactly, unless the counter went back. Without one, a
    `datetime` that disagrees with the count of samples gives it roughly: that is a host's clock.
    """
    stamps = [_STAMP.fullmatch((each.datetime or "").upper()) for each in segments]
    decimals = max((len(stamp[2] or "") for stamp in stamps if stamp), default=0)
    resolution_s = 10.0**-decimals
    gaps = []
    lost = 0
    # The latest time stamp with no gap since, and its segment's `sample_start`.
    reference: tuple[Fraction, int] | None = None
    for number, (segment, stamp) in enumerate(zip(segments, stamps, strict=True)):
        start = segment.sample_start
        time_s = _seconds(stamp)
        gap = 0
        exact = True
        if segment.global_index is not None:
            gap = segment.global_index - start - lost
            lost += gap
            exact = gap >= 0
        elif time_s is not None and reference:
            reference_s, reference_start = reference
            late_samples = float(time_s - reference_s) * (rate_hz or 0) - (start - reference_start)
            if rate_hz is None or abs(late_samples) > max(resolution_s * rate_hz, 0.5):
                gap = round(late_samples)
                exact = False
        if time_s is not None:
            reference = (time_s, start)
        elif gap:
            reference = None
        # Global indices must ascend, so even a gap that seems negative takes one sample.
        if number and (gap or not exact):
            gaps.append(_Gap(start, max(gap, 1), exact))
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
