"""Cutting a capture into successive dwells, or coherent processing intervals (CPI)."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from usrp_isac import notices
from usrp_isac.errors import require, require_between
from usrp_isac.notices import Notice
from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.track.tracking import HITS_TO_CONFIRM
from usrp_isac.support.arrays import IntArray

# A walker's speed. A dwell that resolves no better takes walkers for the static scene.
_WALK_MPS = 1.4
# The default dwell resolves no finer than a quarter of that, since a gait spreads a walker further.
_FINEST_MPS = _WALK_MPS / 4
# It also leaves the capture this many dwells, so that a track can be confirmed and then followed.
_LEAST_DWELLS = 8
# With fewer symbols, the cancelled zero velocity and its window's main lobe fill much of the map.
_LEAST_SYMBOLS = 16
# Unused frames are named if they are more than this share of the capture, and than half a dwell.
_NOTABLE_UNUSED = 0.1
_MOST_FRAMES = 2**24


@dataclass(frozen=True)
class DwellPlan:
    """The dwells of a capture. None spans a restart of the phase, or lacks over half its frames.

    Attributes:
        frames: The frames in a whole dwell.
        dwells: The indices of each one's frames.
        warnings: What this way of cutting cannot show.
    """

    frames: int
    dwells: list[range]
    warnings: tuple[Notice, ...]

    @classmethod
    def of(cls, timing: Timing, asked: int | None, name: str) -> "DwellPlan":
        """Return dwells of the length that is asked for, as far as the bursts allow.

        Args:
            timing: When the capture's frames were sent.
            asked: The frames in a dwell, or None for a length that suits walkers.
            name: What messages call the capture.
        """
        symbols = timing.waveform.symbols
        least = math.ceil(_LEAST_SYMBOLS / symbols)
        # A run's span counts the frames that it has lost too.
        spans = [int(_slots(timing, run)[-1]) + 1 for run in timing.runs]
        if asked is None:
            frames = _default_length(timing, spans, least)
        else:
            require(hasattr(asked, "__index__"), f"the dwell is {asked!r}; use a number of frames")
            require_between("the dwell in frames", asked, least, _MOST_FRAMES)
            frames = min(int(asked), max(spans))
        require(
            frames >= least,
            f"{name}: its bursts of {frames * symbols} symbols cannot tell what moves; "
            f"record at least {least} frames at a time (frames_per_burst)",
        )
        pieces = (piece for run in timing.runs for piece in _cut(timing, run, frames))
        dwells = [piece for piece in pieces if len(piece) >= max(frames / 2, least)]
        require(
            len(dwells) >= HITS_TO_CONFIRM,
            f"{name}: a track needs {HITS_TO_CONFIRM} dwells, and its {len(timing)} frames give "
            f"{len(dwells)} of {frames}; record for longer, or use a shorter --dwell",
        )
        return cls(frames, dwells, tuple(_notices(timing, dwells, frames, asked)))

    def fullest_first(self) -> list[range]:
        """Return the dwells with the fullest first, and of those the nearest to the middle."""
        middle = self.dwells[len(self.dwells) // 2].start
        return sorted(self.dwells, key=lambda dwell: (-len(dwell), abs(dwell.start - middle)))


def _default_length(timing: Timing, spans: list[int], least: int) -> int:
    """Return the longest power of two that suits walkers, but no more than a usual burst."""
    most = min(timing.waveform.velocity_cell_mps / _FINEST_MPS, len(timing) / _LEAST_DWELLS)
    power_of_two: int = 2 ** math.floor(math.log2(max(most, 1)))
    span_of_each_frame = np.repeat(spans, [len(run) for run in timing.runs])
    usual_burst = int(np.quantile(span_of_each_frame, 0.5, method="lower"))
    return min(max(power_of_two, least), usual_burst)


def _notices(
    timing: Timing, dwells: list[range], frames: int, asked: int | None
) -> Iterator[Notice]:
    if asked is not None and frames < asked:
        yield notices.dwells.dwell_shortened(frames=frames, asked=asked)
    unused = len(timing) - sum(map(len, dwells))
    if unused > max(_NOTABLE_UNUSED * len(timing), frames / 2):
        yield notices.dwells.unused_frames(count=unused, frames=len(timing))
    frame_cell_mps = timing.waveform.velocity_cell_mps
    if frame_cell_mps / frames > _WALK_MPS:
        needed = math.ceil(frame_cell_mps / _WALK_MPS)
        yield notices.dwells.coarse_velocity(
            frames=frames, cell_mps=frame_cell_mps / frames, needed=needed
        )


def _cut(timing: Timing, run: range, frames: int) -> list[range]:
    """Cut a run at every so many frames that were sent, whether or not they arrived."""
    dwell_of_frame = _slots(timing, run) // frames
    cuts = [0, *(np.flatnonzero(np.diff(dwell_of_frame)) + 1).tolist(), len(run)]
    return [run[first:stop] for first, stop in itertools.pairwise(cuts)]


def _slots(timing: Timing, run: range) -> IntArray:
    return Timing(timing.waveform, timing.starts_s[run.start : run.stop]).slots
