"""When frames were sent, where their phase restarts, and where their FFT window lies."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import (
    BoolArray,
    IntArray,
    RealArray,
)
from usrp_isac.support.threads import cached


@dataclass(frozen=True, eq=False)
class Timing:
    """When frames were sent, and how they relate to each other.

    Attributes:
        waveform: The numerology.
        starts_s: When each frame begins, from the capture's first.
        restarts: The frames at which the carrier's phase may start anew, as after a retune.
        repeat_frames: How many distinct frames were sent in a loop; 0 if they never repeat.
        advance_samples: How early the FFT window lies, for paths before the one at zero range.
        margin_samples: How much earlier still, for the precursors of the radio's filters.
        band_gain: An echo's amplitude on each subcarrier, where a calibration leaves it uneven.
        relative: Whether zero range is only where the strongest path was put.
        positions_m: Each channel's antenna along a line, if the antennas are known.
        phase_doubt: Why the phases between the channels give no azimuth; empty if they do.
    """

    waveform: Waveform
    starts_s: RealArray
    restarts: tuple[int, ...] = ()
    repeat_frames: int = 0
    advance_samples: int = 0
    margin_samples: int = 0
    band_gain: RealArray | float = 1.0
    relative: bool = False
    positions_m: tuple[float, ...] = ()
    phase_doubt: str = ""

    def __len__(self) -> int:
        return len(self.starts_s)

    def __getitem__(self, frames: Sequence[int]) -> "Timing":
        steps = np.diff(np.searchsorted(self.restarts, frames, "right")) if self.restarts else ()
        restarts = tuple((np.flatnonzero(steps) + 1).tolist())
        return replace(self, starts_s=self.starts_s[list(frames)], restarts=restarts)

    @property
    def symbol_times_s(self) -> RealArray:
        """When each symbol begins, shape (frames, symbols)."""
        return np.add.outer(self.starts_s, self.waveform.symbol_times_s)

    @cached
    def centred_s(self) -> RealArray:
        """The time of each frame's middle, from the middle of them all."""
        return np.asarray(self.starts_s - (self.starts_s[0] + self.starts_s[-1]) / 2)

    @cached
    def slots(self) -> IntArray:
        """Each frame's place among back-to-back frames, counting those that were lost."""
        elapsed = (self.starts_s - self.starts_s[0]) / self.waveform.frame_duration_s
        return np.asarray(np.rint(elapsed), int)

    @property
    def adjacent(self) -> BoolArray:
        """Whether the next frame follows without a gap, for each frame but the last."""
        excess_s = np.diff(self.starts_s) - self.waveform.frame_duration_s
        return np.asarray(np.abs(excess_s) * self.waveform.sample_rate_hz < 0.5)

    @property
    def duration_s(self) -> float:
        """The time from the first frame's start to the last one's end."""
        return float(np.ptp(self.starts_s)) + self.waveform.frame_duration_s

    @property
    def gives_azimuth(self) -> bool:
        """Whether there are several antennas, and the phases between them can be trusted."""
        return len(self.positions_m) > 1 and not self.phase_doubt

    @property
    def runs(self) -> list[range]:
        """The stretches of frames within which the phase is continuous."""
        return [range(*ends) for ends in itertools.pairwise([0, *self.restarts, len(self)])]

    def channel(self, number: int) -> "Timing":
        """Return the timing of one receive channel."""
        return replace(self, positions_m=self.positions_m[number : number + 1])

    def restarting(self, frames: Iterable[int]) -> "Timing":
        """Return the same timing, with the phase starting anew at these frames too."""
        return replace(self, restarts=tuple(sorted({*self.restarts, *map(int, frames)})))
