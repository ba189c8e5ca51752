"""Cutting a capture into successive dwells, or coherent processing intervals (CPI)."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import require, require_between
from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.track.tracking import HITS_TO_CONFIRM
from usrp_isac.support.arrays import IntArray
from usrp_isac.support.wording import counted

# By default a dwell is the longest power of two of frames that resolves no better than this, and
# that a capture holds so many times.
_FINEST_MPS, _LEAST_DWELLS = 0.35, 8
_LEAST_SYMBOLS = 16
_WALK_MPS = 1.4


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
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, timing: Timing, asked: int | None, name: str) -> "DwellPlan":
        """Return dwells of the length that is asked for, as far as the bursts allow."""
        waveform, runs, warnings = timing.waveform, timing.runs, []
        least = math.ceil(_LEAST_SYMBOLS / waveform.symbols)
        spans = [int(_slots(timing, run)[-1]) + 1 for run in runs]
        if asked is None:
            most = min(waveform.velocity_cell_mps / _FINEST_MPS, len(timing) / _LEAST_DWELLS)
            usual = int(np.quantile(np.repeat(spans, list(map(len, runs))), 0.5, method="lower"))
            frames = min(max(2 ** math.floor(math.log2(max(most, 1))), least), usual)
        else:
            require(hasattr(asked, "__index__"), f"the dwell is {asked!r}; use a number of frames")
            require_between("the dwell in frames", asked, least, 2**24)
            frames = min(int(asked), max(spans))
            if frames < asked:
                warnings.append(f"a dwell has {frames} frames, not {asked}: no burst is longer")
        require(
            frames >= least,
            f"{name}: its bursts of {frames * waveform.symbols} symbols cannot tell what moves; "
            f"record at least {least} frames at a time (frames_per_burst)",
        )
        dwells = [each for run in runs for each in _cut(timing, run, frames)]
        dwells = [each for each in dwells if len(each) >= max(frames / 2, least)]
        require(
            len(dwells) >= HITS_TO_CONFIRM,
            f"{name}: a track needs {HITS_TO_CONFIRM} dwells, and its {len(timing)} frames give "
            f"{len(dwells)} of {frames}; record for longer, or use a shorter --dwell",
        )
        if (unused := len(timing) - sum(map(len, dwells))) > max(len(timing) / 10, frames / 2):
            warnings.append(
                f"{unused} of {len(timing)} frames are unused, since they fill less than half a "
                "dwell; a shorter --dwell uses more"
            )
        if (cell_mps := waveform.velocity_cell_mps / frames) > _WALK_MPS:
            warnings.append(
                f"a dwell of {counted(frames, 'frame')} resolves {cell_mps:.3g} m/s, and "
                "slower movers may be cancelled with the static scene; walkers need a --dwell and "
                f"bursts of {math.ceil(waveform.velocity_cell_mps / _WALK_MPS)} frames or more"
            )
        return cls(frames, dwells, tuple(warnings))


def _cut(timing: Timing, run: range, frames: int) -> list[range]:
    """Cut a run at every so many frames that were sent, whether or not they arrived."""
    cuts = [0, *(np.flatnonzero(np.diff(_slots(timing, run) // frames)) + 1).tolist(), len(run)]
    return [run[first:stop] for first, stop in itertools.pairwise(cuts)]


def _slots(timing: Timing, run: range) -> IntArray:
    return Timing(timing.waveform, timing.starts_s[run.start : run.stop]).slots
