"""The ways in which the simulated radio may fall short of a perfect one."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from usrp_isac.errors import require, require_between
from usrp_isac.support import schema
from usrp_isac.support.arrays import ComplexArray, RealArray, from_db

# The share of the sample rate that a radio's filters leave flat.
_FLAT = 0.8
# The converters' filters reject 90 dB.
_KAISER_BETA = 9
# A drift stops here, so that a radio that runs for days stays within a float's range.
_MOST_DRIFT_DB = 100


@dataclass(frozen=True)
class Drop:
    """Received samples that are lost in every burst, timed from its start."""

    start_s: float
    duration_s: float

    def __post_init__(self) -> None:
        require_between("start_s", self.start_s, 0, 1e6)
        require_between("duration_s", self.duration_s, 0, 1e6)


@dataclass(frozen=True)
class Mismatch:
    """What one receive channel adds to its echoes: a delay of the envelope, a gain and a phase."""

    delay_s: float = 0.0
    gain_db: float = 0.0
    phase_rad: float = 0.0

    def __post_init__(self) -> None:
        require_between("delay_s", self.delay_s, 0, 0.01)
        require_between("gain_db", self.gain_db, -200, 10)
        require_between("phase_rad", self.phase_rad, -7, 7)


@dataclass(frozen=True)
class Impairments:
    """A radio's faults, each off by default.

    Attributes:
        delay_s: The radio's own delay, which adds to every path's.
        phase_rad: The phase between the two oscillators, which every tune sets anew.
        rolloff_db: The echo's loss at the edges of the sample rate; it begins in the outer fifth.
        dc_offset_db: The power of the receiver's DC offset, relative to all that it receives.
        iq_gain_db: The gain of the receiver's Q branch over its I branch.
        iq_phase_rad: How far those branches are from a right angle.
        phase_noise_rad: The rms wander between the two oscillators, which share a reference.
        phase_noise_bandwidth_hz: The corner of that wander's spectrum.
        clipping_db: Where the transmit amplifier limits the envelope, above its mean power.
        drops: The received samples that are lost.
        gain_drift_db_per_s: How fast the level of every path changes, over time on air.
        filter_bandwidth: The −6 dB width of the converters' linear-phase filter, as a share of
            the sample rate. Its delay is part of `delay_s`, so half its taps precede each path.
        filter_taps: That filter's length, an odd number.
        channels: Each receive channel's own errors.
        random_phases: Gives each receive channel a new phase at each tuning.
    """

    delay_s: float = 0.0
    phase_rad: float = 0.0
    rolloff_db: float = 0.0
    dc_offset_db: float | None = None
    iq_gain_db: float = 0.0
    iq_phase_rad: float = 0.0
    phase_noise_rad: float = 0.0
    phase_noise_bandwidth_hz: float = 10e3
    clipping_db: float | None = None
    drops: tuple[Drop, ...] = ()
    gain_drift_db_per_s: float = 0.0
    filter_bandwidth: float | None = None
    filter_taps: int = 63
    channels: tuple[Mismatch, ...] = field(default=(), metadata=schema.IF_SET)
    random_phases: bool = field(default=False, metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        for name, low, high in (
            ("delay_s", 0, 0.01),
            ("phase_rad", -7, 7),
            ("rolloff_db", 0, 100),
            ("dc_offset_db", -200, 10),
            ("iq_gain_db", -6, 6),
            ("iq_phase_rad", -0.5, 0.5),
            ("phase_noise_rad", 0, 100),
            ("phase_noise_bandwidth_hz", 1e-3, 1e9),
            ("clipping_db", -20, 60),
            ("gain_drift_db_per_s", -1e6, 1e6),
            ("filter_bandwidth", 0.05, 1),
            ("filter_taps", 3, 255),
        ):
            if (value := getattr(self, name)) is not None:
                require_between(name, value, low, high)
        require(self.filter_taps % 2 == 1, f"filter_taps is {self.filter_taps}; use an odd number")

    @property
    def channel_phases(self) -> str:
        """How the receive channels' phases relate, in the words of `Radio.settings`."""
        if self.random_phases:
            return "random"
        if len(set(self.channels)) <= 1:
            return "matched"
        return "fixed at " + ", ".join(f"{channel.phase_rad:g}" for channel in self.channels)

    def amplify(self, samples: ComplexArray, mean_power: float) -> ComplexArray:
        """Return samples with their envelope limited and their phase kept."""
        if self.clipping_db is None:
            return samples
        limit = math.sqrt(mean_power * from_db(self.clipping_db))
        return np.asarray(samples * (limit / np.maximum(np.abs(samples), limit)))

    def passband(self, frequencies: RealArray) -> RealArray:
        """Return the filters' amplitude response, at frequencies in cycles a sample."""
        into_edge = np.maximum(2 * np.abs(frequencies) - _FLAT, 0) / (1 - _FLAT)
        response = 10 ** (-self.rolloff_db / 20 * np.sin(np.pi / 2 * into_edge) ** 2)
        if self.filter_bandwidth is not None:
            lags = np.arange(self.filter_taps) - self.filter_taps // 2
            taps = np.sinc(self.filter_bandwidth * lags) * np.kaiser(len(lags), _KAISER_BETA)
            response *= np.cos(2 * np.pi * np.outer(frequencies, lags)) @ taps / taps.sum()
        return np.asarray(response)

    def drift(self, samples: ComplexArray, start: int, sample_rate_hz: float) -> ComplexArray:
        """Return samples at the level that they have from this sample of time on air."""
        if not self.gain_drift_db_per_s:
            return samples
        level_db = (
            self.gain_drift_db_per_s / sample_rate_hz * (start + np.arange(samples.shape[-1]))
        )
        level_db = level_db.clip(-_MOST_DRIFT_DB, _MOST_DRIFT_DB).astype(np.float32)
        return np.asarray(samples * np.exp(level_db * (math.log(10) / 20)))

    def mix_down(self, samples: ComplexArray, mean_power: float) -> ComplexArray:
        """Return samples as the receiver's unequal branches give them, with its DC offset."""
        if self.iq_gain_db or self.iq_phase_rad:
            skewed = (samples * cmath.exp(-1j * self.iq_phase_rad)).imag
            samples = np.asarray(samples.real + 1j * math.sqrt(from_db(self.iq_gain_db)) * skewed)
        if self.dc_offset_db is not None:
            samples = samples + math.sqrt(mean_power * from_db(self.dc_offset_db))
        return samples

    def kept(self, start: int, stop: int, sample_rate_hz: float) -> Iterator[tuple[int, int]]:
        """Yield the stretches of a burst's samples from `start` to `stop` that are not lost."""
        for drop in sorted(self.drops, key=lambda drop: drop.start_s):
            first = round(drop.start_s * sample_rate_hz)
            end = first + round(drop.duration_s * sample_rate_hz)
            if max(first, start) < min(end, stop):
                if start < first:
                    yield start, first
                start = end
        if start < stop:
            yield start, stop


class Oscillators:
    """The phase between the transmitter's and the receiver's oscillator during one burst.

    Two synthesisers locked to one reference wander within bounds, here as a first-order
    Gauss-Markov process, whose spectrum is flat up to a corner and then falls as 1/f².
    """

    def __init__(
        self, impairments: Impairments, sample_rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._mean, self._rms, self._rng = impairments.phase_rad, impairments.phase_noise_rad, rng
        self._memory = math.exp(
            -2 * math.pi * impairments.phase_noise_bandwidth_hz / sample_rate_hz
        )
        self._last = self._rms * rng.standard_normal() if self._rms else 0.0

    def turn(self, samples: ComplexArray) -> ComplexArray:
        """Return the next samples of the burst, turned by that phase."""
        if not self._rms:
            return samples * cmath.exp(1j * self._mean) if self._mean else samples
        from scipy.signal import lfilter

        steps = self._rng.normal(0, self._rms * math.sqrt(1 - self._memory**2), samples.shape[-1])
        wander, _ = lfilter([1], [1, -self._memory], steps, zi=[self._memory * self._last])
        self._last = float(wander[-1])
        return np.asarray(samples * np.exp(1j * (self._mean + wander)))
