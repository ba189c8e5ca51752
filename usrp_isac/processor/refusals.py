"""Refusing frames on which the options could give only a wrong result, or too large a one."""

from collections.abc import Sequence

import numpy as np

from usrp_isac.errors import CaptureError, require
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.settings import Settings

MAX_DWELL_BYTES = 4 * 2**30
# For each cell of a dwell, each map holds a complex value and its power.
_BYTES_A_MAP = 12
# Copies are made of one map at a time.
_WORKING_BYTES = 24


def require_suitable(frames: FrameStream, settings: Settings, transform: RangeDoppler) -> None:
    """Refuse, before any frame is read, a dwell or a spectrogram that the frames cannot give."""
    if remedy := _continuity_remedy(settings):
        _require_back_to_back(frames, remedy)
    if settings.coherent:
        _require_dwell_fits(frames, len(transform.range_cells), len(settings.filters))


def require_no_jump(frames: FrameStream, settings: Settings, jumps: Sequence[int]) -> None:
    """Refuse a dwell or a spectrogram of frames whose strongest echo jumps at these frames."""
    remedy = _continuity_remedy(settings)
    if jumps and remedy:
        reason = (
            f"the strongest echo jumps in phase or level at frame {jumps[0]}, as after a retune, "
            "unmarked lost samples or recordings joined together"
        )
        raise _not_continuous(frames, reason, remedy)


def _continuity_remedy(settings: Settings) -> str:
    """Return how to do without a continuous phase, or nothing if the settings need none."""
    changes = []
    if settings.coherent:
        changes.append("with --no-coherent")
    if settings.spectrogram_range_m is not None:
        changes.append("without --spectrogram")
    return " and ".join(changes)


def _require_back_to_back(frames: FrameStream, remedy: str) -> None:
    timing = frames.timing
    if timing.restarts:
        raise _not_continuous(frames, "its frames come from separate bursts", remedy)
    steps = np.diff(timing.slots)
    late_s = np.diff(timing.starts_s) - steps * timing.waveform.frame_duration_s
    late_samples = np.abs(late_s) * timing.waveform.sample_rate_hz
    if np.any(late_samples > 0.5) or np.any(steps < 1):
        raise _not_continuous(frames, "its frames were not sent back to back", remedy)


def _not_continuous(frames: FrameStream, reason: str, remedy: str) -> CaptureError:
    return CaptureError(
        f"{frames.name}: is not phase-continuous: {reason}; "
        f"process it {remedy}, or record one unbroken burst, without frames_per_burst"
    )


def _require_dwell_fits(frames: FrameStream, columns: int, filters: int) -> None:
    slots = int(frames.timing.slots[-1]) + 1
    cells = slots * frames.timing.waveform.symbols * columns
    maps = filters * len(frames.channels())
    needed = cells * (maps * _BYTES_A_MAP + _WORKING_BYTES)
    fewer_filters = ", a single --filter" if filters > 1 else ""
    require(
        needed <= MAX_DWELL_BYTES,
        f"{frames.name}: a coherent dwell of {slots} frames and {columns} range cells needs "
        f"{needed / 2**30:.1f} GiB of memory, over the limit of {MAX_DWELL_BYTES // 2**30} GiB; "
        f"give a shorter --max-range{fewer_filters} or fewer frames",
    )
