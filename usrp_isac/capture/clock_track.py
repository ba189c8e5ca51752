"""How another radio's clocks ran against the receiver's, and demodulating on the sender's."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.errors import require
from usrp_isac.estimation.sync.offsets import Offsets, demodulate_corrected, without_dc
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, phasors

_MOST_DRIFT, _LARGEST = 1e-2, 2**53


@dataclass(frozen=True)
class ClockTrack:
    """Points on two smooth curves: a cubic spline joins them, and straight lines continue it.

    Attributes:
        index: Ascending global indices, at which samples would arrive if the clocks were equal.
        delay_samples: How much later each does arrive.
        phase_cycles: The phase of the sender's carrier over the receiver's, as it arrives.
    """

    index: tuple[int, ...]
    delay_samples: tuple[float, ...]
    phase_cycles: tuple[float, ...]

    def __post_init__(self) -> None:
        columns = self.index, self.delay_samples, self.phase_cycles
        require(
            len(self.index) == len(self.delay_samples) == len(self.phase_cycles) >= 2
            and all(abs(value) < _LARGEST for column in columns for value in column)
            and all(before < after for before, after in pairwise(self.index))
            and bool((abs(np.diff(self.delay_samples)) < _MOST_DRIFT * np.diff(self.index)).all()),
            "index does not ascend, or lacks a plausible delay and phase; restore the file",
        )

    def at(self, indices: ArrayLike) -> RealArray:
        """Return the delay and the phase at global indices, shape (2, ...)."""
        times = np.asarray(indices, float) - self.index[0]
        inside = times.clip(0, self.index[-1] - self.index[0])
        return np.asarray(self._spline(inside) + self._spline(inside, 1) * (times - inside))

    def demodulate(
        self, samples: ComplexArray, waveform: Waveform, start: int, early: int
    ) -> ComplexArray:
        """Return a frame's symbols as a receiver on the sender's clocks would have got them.

        Args:
            samples: Those from the frame's arrival on, which is rounded to a sample.
            waveform: The numerology.
            start: The frame's global index.
            early: How many samples early to lay the FFT windows.
        """
        length, middles = waveform.frame_samples, waveform.body_starts + waveform.fft_size / 2
        delays, phases = self.at(start + np.array([0, length, *middles]))
        duration, turns = length + delays[1] - delays[0], phases[1] - phases[0]
        chord = Offsets(
            delays[0] - round(delays[0]),
            turns / duration * waveform.sample_rate_hz,
            (length / duration - 1) * 1e6,
        )
        moved = replace(chord, delay_samples=chord.delay_samples - early)
        grid = demodulate_corrected(without_dc(samples), waveform, moved)
        grid *= phasors(turns * middles / length - phases[2:])[:, None]
        return grid

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        times = np.subtract(self.index, self.index[0])
        return CubicSpline(times, [self.delay_samples, self.phase_cycles], axis=1)


def track_of(tracks: Sequence[ClockTrack], start: int) -> ClockTrack:
    """Return the last track that begins by a frame's global index, or else the first."""
    return tracks[max(bisect.bisect_right(tracks, start, key=lambda each: each.index[0]) - 1, 0)]


def arrivals(tracks: Sequence[ClockTrack], starts: IntArray, length: int) -> IntArray:
    """Return the global indices at which frames really begin and end, shape (2, frames)."""
    edges = np.array([starts, starts + length], np.int64)
    numbers = np.searchsorted([track.index[0] for track in tracks[1:]], starts, side="right")
    for number in np.unique(numbers) if tracks else ():
        own = numbers == number
        edges[:, own] += np.rint(tracks[number].at(edges[:, own])[0]).astype(np.int64)
    return edges
