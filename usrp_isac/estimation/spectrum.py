"""The power spectrum of a stream of samples, and the signals that stand out of its noise floor."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter
from scipy.signal import get_window

from usrp_isac.support.arrays import (
    BoolArray,
    ComplexArray,
    IntArray,
    RealArray,
    from_db,
    power,
    to_db,
)

SEGMENTS = 32
"""The transforms that are averaged in one slice of time."""

# A signal counts from this far over the floor in one slice, which noise reaches with a probability
# of about 1e-23, or from this far on average.
_PEAK_DB = 6.0
_MEAN_DB = 3.0
# The levels of each bin's histogram, in dBFS.
_LEVELS_DB = np.arange(-180, 6, 0.25)
# A radio's filters roll off outside this share of the sample rate.
_FLAT_SHARE = 0.7
# The floor is this percentile of the bins, so signals may fill most of the band.
_FLOOR_PERCENTILE = 25
# A signal's width is measured where its density has fallen by this factor.
_EDGE_RATIO = 10
# The window's main lobe is 3.4 bins wide at −10 dB.
_TONE_BINS = 4
# A running median over so many bins passes under the whole main lobe.
_MEDIAN_BINS = 25


@dataclass(frozen=True)
class Interferer:
    """A signal that stands out of the noise floor.

    Attributes:
        kind: A `tone` is no wider than the resolution, and `lo_leakage` is a tone on the carrier.
        frequency_hz: The middle of its power.
        bandwidth_hz: Its width, 10 dB under its highest density.
        level_dbfs: Its mean power, pauses included.
        over_floor_db: Its highest density in any slice of time, over the noise floor.
        duty_cycle: The share of those slices in which it was present.
    """

    kind: Literal["tone", "wideband", "lo_leakage"]
    frequency_hz: float
    bandwidth_hz: float
    level_dbfs: float
    over_floor_db: float
    duty_cycle: float


class Spectrum:
    """Welch's estimate of a stream's power spectrum, with a Blackman-Harris window and no overlap.

    Each `SEGMENTS` transforms are averaged into a slice of time. Powers are per bin and from full
    scale, so that their sum is the signal's mean power. The memory does not grow with time, since
    only a histogram of each bin's levels is kept.

    Args:
        carrier_hz: The frequency to which the receiver is tuned.
        sample_rate_hz: The stream's rate.
        bins: The length of each transform.

    Attributes:
        bin_hz: The spacing of the bins.
        frequencies_hz: Each bin's frequency, ascending, shape (bins,).
        peak: Each bin's greatest power in any slice.
        slices: How many slices have been added.
    """

    def __init__(self, *, carrier_hz: float, sample_rate_hz: float, bins: int) -> None:
        self.bin_hz = sample_rate_hz / bins
        self.frequencies_hz = carrier_hz + self.bin_hz * (np.arange(bins) - bins // 2)
        self.peak = np.zeros(bins)
        self.slices = 0
        self._carrier_hz = carrier_hz
        window = get_window("blackmanharris", bins)
        self._window = (window / np.sqrt(bins * (window**2).sum())).astype(np.float32)
        self._total = np.zeros(bins)
        self._histogram = np.zeros((len(_LEVELS_DB), bins), np.int32)
        self._pending: ComplexArray = np.empty(0, np.complex64)

    def add(self, samples: ComplexArray, *, after_gap: bool = False) -> None:
        """Take in the next samples. Those that fill no slice wait for the next call.

        Args:
            samples: Samples whose full scale is 1.
            after_gap: Whether samples were lost before these. The waiting ones are then dropped.
        """
        bins = len(self._window)
        if not after_gap:
            samples = np.concatenate([self._pending, samples])
        whole = len(samples) - len(samples) % (SEGMENTS * bins)
        self._pending = samples[whole:]
        for segments in samples[:whole].reshape(-1, SEGMENTS, bins):
            powers = scipy.fft.fftshift(power(scipy.fft.fft(segments * self._window)).mean(axis=0))
            self._total += powers
            np.maximum(self.peak, powers, out=self.peak)
            self._histogram[_level_index(powers), np.arange(bins)] += 1
            self.slices += 1

    @property
    def mean(self) -> RealArray:
        """Each bin's mean power."""
        return self._total / self.slices

    @property
    def floor(self) -> float:
        """The noise power in a bin: the lower quartile over frequency of the median over time.

        A steady signal that fills the whole band cannot be told from noise.
        """
        is_under_median = 2 * self._histogram.cumsum(axis=0) < self.slices
        medians_db = _LEVELS_DB[is_under_median.sum(axis=0)]
        edge = round(len(medians_db) * (1 - _FLAT_SHARE) / 2)
        return from_db(float(np.percentile(medians_db[edge:-edge], _FLOOR_PERCENTILE)))

    def interferers(self) -> list[Interferer]:
        """Return what is 3 dB over the floor on average, or 6 dB in a slice, strongest first.

        Tones are taken out first, so that one which lies in a wide signal is listed beside it.
        """
        floor = self.floor
        mean = self.mean
        peak = self.peak.copy()
        local_mean = median_filter(mean, _MEDIAN_BINS, mode="wrap")
        local_peak = median_filter(peak, _MEDIAN_BINS, mode="wrap")

        found = []
        is_line = mean > np.maximum(local_mean, floor) * from_db(_MEAN_DB)
        for bins in _runs(is_line, gap=1):
            line = self._describe(bins, mean[bins] - local_mean[bins], peak, floor)
            if line.kind != "wideband":
                found.append(line)
                lobe = slice(max(bins[0] - 1, 0), bins[-1] + 2)
                mean[lobe] = local_mean[lobe]
                peak[lobe] = local_peak[lobe]

        is_busy = (mean > floor * from_db(_MEAN_DB)) | (peak > floor * from_db(_PEAK_DB))
        for bins in _runs(is_busy, gap=_TONE_BINS):
            # The mean may hide a rare pulse, which is then known from its one strongest slice.
            excess = np.maximum(mean[bins] - floor, peak[bins] / self.slices)
            found.append(self._describe(bins, excess, peak, floor))
        return sorted(found, key=lambda interferer: -interferer.level_dbfs)

    def _describe(
        self, bins: IntArray, excess: RealArray, peak: RealArray, floor: float
    ) -> Interferer:
        """Return the signal in some neighbouring bins.

        Args:
            bins: Their indices.
            excess: The signal's own mean power in each of them.
            peak: The greatest power of any slice, in all bins of the spectrum.
            floor: The noise power in a bin.
        """
        width = int(np.ptp(bins[excess > excess.max() / _EDGE_RATIO])) + 1
        frequency_hz = float(np.average(self.frequencies_hz[bins], weights=excess))
        kind: Literal["tone", "wideband", "lo_leakage"] = "tone"
        if width > _TONE_BINS:
            kind = "wideband"
        elif abs(frequency_hz - self._carrier_hz) < self.bin_hz / 2:
            kind = "lo_leakage"
        # The signal is present while its strongest bin is over half of its peak, in decibels.
        strongest = bins[excess.argmax()]
        halfway = _level_index(np.sqrt(floor * peak[[strongest]]))[0]
        return Interferer(
            kind=kind,
            frequency_hz=frequency_hz,
            bandwidth_hz=width * self.bin_hz,
            level_dbfs=float(to_db(excess.sum())),
            over_floor_db=float(to_db(peak[bins].max() / floor)),
            duty_cycle=float(self._histogram[halfway:, strongest].sum() / self.slices),
        )


def _runs(chosen: BoolArray, *, gap: int) -> list[IntArray]:
    """Return the runs of chosen bins, joining those that lie at most `gap` apart."""
    bins = np.flatnonzero(chosen)
    groups = np.split(bins, 1 + np.flatnonzero(np.diff(bins) > gap))
    return [np.arange(group[0], group[-1] + 1) for group in groups if len(group)]


def _level_index(powers: RealArray) -> IntArray:
    """Return the row of the histogram to which each power belongs."""
    steps = (to_db(powers) - _LEVELS_DB[0]) / (_LEVELS_DB[1] - _LEVELS_DB[0])
    return np.asarray(np.rint(steps).clip(0, len(_LEVELS_DB) - 1), int)
