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

# With so many in a slice, noise exceeds its mean by `_PEAK_DB` with a probability of about 1e-23.
SEGMENTS = 32
_PEAK_DB, _MEAN_DB = 6.0, 3.0
_LEVELS_DB = np.arange(-180, 6, 0.25)
# A radio's filters roll off outside this share of the sample rate.
_FLAT_SHARE = 0.7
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
    """Welch's estimate with a Blackman-Harris window, kept for slices of `SEGMENTS` transforms.

    Powers are per bin and from full scale, so that their sum is the signal's mean power. The memory
    does not grow with time, since only a histogram of each bin's levels is kept.

    Attributes:
        frequencies_hz: Each bin's, ascending.
        peak: Each bin's greatest power in any slice.
        slices: How many have been added.
    """

    def __init__(self, *, carrier_hz: float, sample_rate_hz: float, bins: int) -> None:
        self._carrier_hz, self.bin_hz = carrier_hz, sample_rate_hz / bins
        self.frequencies_hz = carrier_hz + self.bin_hz * (np.arange(bins) - bins // 2)
        window = get_window("blackmanharris", bins)
        self._window = (window / np.sqrt(bins * (window**2).sum())).astype(np.float32)
        self._total, self.peak, self.slices = np.zeros(bins), np.zeros(bins), 0
        self._counts = np.zeros((len(_LEVELS_DB), bins), np.int32)
        self._rest: ComplexArray = np.empty(0, np.complex64)

    def add(self, samples: ComplexArray, *, after_gap: bool = False) -> None:
        """Take in the next samples, of full scale 1. What fills no slice waits for more."""
        bins = len(self._window)
        samples = samples if after_gap else np.concatenate([self._rest, samples])
        whole = len(samples) - len(samples) % (SEGMENTS * bins)
        self._rest = samples[whole:]
        for segments in samples[:whole].reshape(-1, SEGMENTS, bins):
            powers = scipy.fft.fftshift(power(scipy.fft.fft(segments * self._window)).mean(axis=0))
            self._total += powers
            np.maximum(self.peak, powers, out=self.peak)
            self._counts[_level_index(powers), np.arange(bins)] += 1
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
        medians_db = _LEVELS_DB[(2 * self._counts.cumsum(axis=0) < self.slices).sum(axis=0)]
        edge = round(len(medians_db) * (1 - _FLAT_SHARE) / 2)
        return from_db(float(np.percentile(medians_db[edge:-edge], 25)))

    def interferers(self) -> list[Interferer]:
        """Return what is 3 dB over the floor on average, or 6 dB in a slice, strongest first.

        Tones are taken out first, so that one which lies in a wide signal is listed beside it.
        """
        floor, mean, peak, found = self.floor, self.mean, self.peak.copy(), []
        local_mean, local_peak = (
            median_filter(each, _MEDIAN_BINS, mode="wrap") for each in (mean, peak)
        )
        for bins in _runs(mean > np.maximum(local_mean, floor) * from_db(_MEAN_DB), gap=1):
            line = self._describe(bins, mean[bins] - local_mean[bins], peak, floor)
            if line.kind != "wideband":
                found.append(line)
                lobe = slice(max(bins[0] - 1, 0), bins[-1] + 2)
                mean[lobe], peak[lobe] = local_mean[lobe], local_peak[lobe]
        busy = (mean > floor * from_db(_MEAN_DB)) | (peak > floor * from_db(_PEAK_DB))
        for bins in _runs(busy, gap=_TONE_BINS):
            # The mean may hide a rare pulse, which is then known from its one strongest slice.
            excess = np.maximum(mean[bins] - floor, peak[bins] / self.slices)
            found.append(self._describe(bins, excess, peak, floor))
        return sorted(found, key=lambda interferer: -interferer.level_dbfs)

    def _describe(
        self, bins: IntArray, excess: RealArray, peak: RealArray, floor: float
    ) -> Interferer:
        strong = bins[excess > excess.max() / 10]
        width, top = int(np.ptp(strong)) + 1, bins[excess.argmax()]
        frequency_hz = float(np.average(self.frequencies_hz[bins], weights=excess))
        on_carrier = abs(frequency_hz - self._carrier_hz) < self.bin_hz / 2
        halfway = _level_index(np.sqrt(floor * peak[[top]]))[0]
        return Interferer(
            kind="wideband" if width > _TONE_BINS else "lo_leakage" if on_carrier else "tone",
            frequency_hz=frequency_hz,
            bandwidth_hz=width * self.bin_hz,
            level_dbfs=float(to_db(excess.sum())),
            over_floor_db=float(to_db(peak[bins].max() / floor)),
            duty_cycle=float(self._counts[halfway:, top].sum() / self.slices),
        )


def _runs(chosen: BoolArray, *, gap: int) -> list[IntArray]:
    """Return the runs of chosen bins, joining those that lie at most `gap` apart."""
    bins = np.flatnonzero(chosen)
    groups = np.split(bins, 1 + np.flatnonzero(np.diff(bins) > gap))
    return [np.arange(group[0], group[-1] + 1) for group in groups if len(group)]


def _level_index(powers: RealArray) -> IntArray:
    steps = (to_db(powers) - _LEVELS_DB[0]) / (_LEVELS_DB[1] - _LEVELS_DB[0])
    return np.asarray(np.rint(steps).clip(0, len(_LEVELS_DB) - 1), int)
