"""Other transmitters in the band: steady tones, and packets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import require, require_between
from usrp_isac.support.arrays import ComplexArray, phasors

_MASK_ORDER = 8


@dataclass(frozen=True)
class Tone:
    """A steady line, such as a spur.

    Attributes:
        offset_hz: Its frequency, from the carrier.
        inr_db: Its power over that of the noise in the used band: the scale of SNR_in.
    """

    offset_hz: float
    inr_db: float

    def __post_init__(self) -> None:
        require_between("inr_db", self.inr_db, -200, 200)


@dataclass(frozen=True)
class Packets:
    """Another radio's packets, each a burst of band-limited Gaussian noise.

    Attributes:
        offset_hz: The middle of their band, from the carrier.
        inr_db: A packet's power over that of the noise in the used band: the scale of SNR_in.
        bandwidth_hz: Their width at half power.
        duration_s: The length of each.
        start_s: When the first begins, in the simulated radio's time on air.
        period_s: The time from one start to the next; None for a single packet.
    """

    offset_hz: float
    inr_db: float
    bandwidth_hz: float = 18e6
    duration_s: float = 300e-6
    start_s: float = 0.0
    period_s: float | None = None

    def __post_init__(self) -> None:
        require_between("inr_db", self.inr_db, -200, 200)
        require_between("bandwidth_hz", self.bandwidth_hz, 1, 1e11)
        require_between("duration_s", self.duration_s, 1e-6, 1e6)
        require_between("start_s", self.start_s, 0, 1e6)
        if self.period_s is not None:
            require_between("period_s", self.period_s, self.duration_s, 1e6)

    def stretches(self, start: int, stop: int, sample_rate_hz: float) -> Iterator[tuple[int, int]]:
        """Yield the first and the end sample of each packet's part between `start` and `stop`."""
        numbers = range(1)
        if self.period_s is not None:
            low, high = (
                (at / sample_rate_hz - self.start_s) / self.period_s for at in (start, stop)
            )
            numbers = range(max(math.floor(low), 0), math.ceil(high))
        for number in numbers:
            begins_s = self.start_s + number * (self.period_s or 0)
            first = max(round(begins_s * sample_rate_hz), start)
            end = min(round((begins_s + self.duration_s) * sample_rate_hz), stop)
            if first < end:
                yield first, end


class ToneSource:
    """The samples of a tone that has this power."""

    def __init__(self, tone: Tone, power: float, sample_rate_hz: float) -> None:
        _require_in_band("a tone", abs(tone.offset_hz), sample_rate_hz)
        self._amplitude, self._cycles = math.sqrt(power), tone.offset_hz / sample_rate_hz

    def add_to(self, samples: ComplexArray, start: int) -> None:
        """Add the tone to the samples that begin at this sample of time on air."""
        samples += self._amplitude * _carrier(self._cycles, start, start + samples.shape[-1])


class PacketSource:
    """The samples of packets that have this power: white noise through a Butterworth mask."""

    def __init__(
        self, packets: Packets, power: float, sample_rate_hz: float, rng: np.random.Generator
    ) -> None:
        from scipy.signal import butter, sosfreqz

        edge_hz = abs(packets.offset_hz) + packets.bandwidth_hz / 2
        _require_in_band("a packet", edge_hz, sample_rate_hz)
        self._packets, self._sample_rate_hz, self._rng = packets, sample_rate_hz, rng
        self._mask = butter(_MASK_ORDER, packets.bandwidth_hz / sample_rate_hz, output="sos")
        self._state = np.zeros((len(self._mask), 2), complex)
        span = min(2 * packets.bandwidth_hz / sample_rate_hz, 0.5)
        _, response = sosfreqz(self._mask, (np.arange(1024) + 0.5) * span / 1024, fs=1)
        passed = 2 * span * float(np.mean(np.abs(response) ** 2))
        self._rms = math.sqrt(power / passed / 2)

    def add_to(self, samples: ComplexArray, start: int) -> None:
        """Add the packets to the samples that begin at this sample of time on air."""
        from scipy.signal import sosfilt

        cycles = self._packets.offset_hz / self._sample_rate_hz
        for first, end in self._packets.stretches(
            start, start + samples.shape[-1], self._sample_rate_hz
        ):
            white = self._rng.normal(0, self._rms, 2 * (end - first)).view(complex)
            packet, self._state = sosfilt(self._mask, white, zi=self._state)
            samples[..., first - start : end - start] += packet * _carrier(cycles, first, end)


def _carrier(cycles: float, start: int, stop: int) -> ComplexArray:
    return phasors(cycles * np.arange(start, stop))


def _require_in_band(name: str, edge_hz: float, sample_rate_hz: float) -> None:
    require(
        edge_hz < sample_rate_hz / 2,
        f"{name} of the scene reaches {edge_hz / 1e6:.6g} MHz from the carrier, and the sample "
        f"rate covers under {sample_rate_hz / 2e6:.6g} MHz; bring its offset_hz within that",
    )
