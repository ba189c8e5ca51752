"""The numerology of a frame, and the radar's cells that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from usrp_isac.errors import require, require_between
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray

SPEED_OF_LIGHT_MPS = 299_792_458.0

MAX_FFT_SIZE = 2**16
MAX_FRAME_SAMPLES = 2**24


@dataclass(frozen=True)
class Waveform:
    """An OFDM numerology. The defaults are the paper's.

    Attributes:
        carrier_hz: The frequency that the radio is tuned to.
        sample_rate_hz: Subcarrier k lies at k × sample_rate_hz / fft_size from the carrier.
        fft_size: Samples in a symbol, without its prefix.
        subcarriers: Width of the band in subcarriers, nulls included.
        first_subcarrier: The lowest k; None centres the band.
        null_subcarriers: Values of k that carry nothing.
        cyclic_prefix: Samples in the prefix, which may be 0. A list repeats over the symbols of
            each frame, as in LTE and 5G NR.
        symbols: Symbols in a frame.
        phase_compensation: Whether the carrier's phase starts anew with each symbol, as in 5G NR.
    """

    carrier_hz: float = 3e9
    sample_rate_hz: float = 100e6
    fft_size: int = 1024
    subcarriers: int = 1024
    first_subcarrier: int | None = None
    null_subcarriers: tuple[int, ...] = ()
    cyclic_prefix: int | tuple[int, ...] = 256
    symbols: int = 100
    phase_compensation: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "null_subcarriers", tuple(self.null_subcarriers))
        require_between("sample_rate_hz", self.sample_rate_hz, 1e3, 1e11)
        require_between("carrier_hz", self.carrier_hz, self.sample_rate_hz / 2, 1e12)
        require_between("fft_size", self.fft_size, 4, MAX_FFT_SIZE)
        if np.ndim(self.cyclic_prefix):
            pattern = tuple(np.ravel(self.cyclic_prefix).tolist())
            require(bool(pattern), "cyclic_prefix is an empty list; give one length or more")
            is_even = len(set(pattern)) == 1
            object.__setattr__(self, "cyclic_prefix", pattern[0] if is_even else pattern)
        for name, value, excess in (
            ("subcarriers", self.subcarriers, "more"),
            ("cyclic_prefix", max(self.prefix_pattern), "longer"),
        ):
            require(
                value <= self.fft_size,
                f"{name} is {value}, {excess} than fft_size {self.fft_size}; "
                f"use at most {self.fft_size}",
            )
        require_between("subcarriers", self.subcarriers, 4, self.fft_size)
        require_between("cyclic_prefix", self.shortest_prefix, 0, self.fft_size)
        longest = self.fft_size + max(self.prefix_pattern)
        require_between("symbols", self.symbols, 1, MAX_FRAME_SAMPLES // longest)
        self._check_band()

    def _check_band(self) -> None:
        if self.first_subcarrier is not None:
            lowest = -(self.fft_size // 2)
            highest = lowest + self.fft_size - self.subcarriers
            require(
                lowest <= self.first_subcarrier <= highest,
                f"first_subcarrier is {self.first_subcarrier}, so {self.subcarriers} subcarriers "
                f"do not fit in fft_size {self.fft_size}; use {lowest} to {highest}",
            )
        first, last = self.band[[0, -1]].tolist()
        for null in self.null_subcarriers:
            require(
                first <= null <= last,
                f"null_subcarriers holds {null}, outside the band; use {first} to {last}",
            )
        require(self.used.sum() >= 2, "null_subcarriers leaves no band; keep two or more in use")

    @property
    def band(self) -> IntArray:
        """The index k of each subcarrier, ascending."""
        first = self.first_subcarrier
        return np.arange(self.subcarriers) + (-(self.subcarriers // 2) if first is None else first)

    @property
    def used(self) -> BoolArray:
        """Which subcarriers of the band carry symbols."""
        return ~np.isin(self.band, self.null_subcarriers)

    @property
    def grid_shape(self) -> tuple[int, int]:
        """The shape of a frame's resource grid: (symbols, subcarriers)."""
        return self.symbols, self.subcarriers

    @property
    def prefix_pattern(self) -> tuple[int, ...]:
        """The prefixes that repeat over the symbols; one, if all are equal."""
        prefix = self.cyclic_prefix
        return prefix if isinstance(prefix, tuple) else (prefix,)

    @property
    def is_even(self) -> bool:
        """Whether all symbols have the same length."""
        return len(self.prefix_pattern) == 1

    @property
    def shortest_prefix(self) -> int:
        """The delay, in samples, up to which no symbol interferes with the next."""
        return min(self.prefix_pattern)

    @property
    def prefixes(self) -> IntArray:
        """The samples in each symbol's prefix."""
        return np.take(self.prefix_pattern, np.arange(self.symbols) % len(self.prefix_pattern))

    @property
    def body_starts(self) -> IntArray:
        """The sample of a frame at which each symbol begins, after its prefix."""
        return np.asarray(np.cumsum(self.prefixes + self.fft_size) - self.fft_size)

    @property
    def symbol_samples(self) -> int:
        """Samples in a symbol with the shortest prefix."""
        return self.fft_size + self.shortest_prefix

    @cached_property
    def frame_samples(self) -> int:
        """Samples in a frame."""
        return int(self.body_starts[-1]) + self.fft_size

    @property
    def symbol_phases(self) -> ComplexArray:
        """The factor on each symbol's samples, shape (symbols, 1); 1 without compensation.

        TS 38.211, section 5.4, multiplies symbol l by exp(−j2π·f₀·t), where t is the end of its
        prefix within the subframe of 1 ms. A frame is taken to begin with a subframe.
        """
        bodies, subframe = self.body_starts, self.sample_rate_hz / 1000
        within = bodies - (bodies + self.fft_size / 2) // subframe * subframe
        cycles = self.phase_compensation * self.carrier_hz / self.sample_rate_hz * within
        return np.exp(-2j * np.pi * cycles).astype(np.complex64)[:, None]

    @property
    def frame_duration_s(self) -> float:
        """The length of a frame."""
        return self.frame_samples / self.sample_rate_hz

    @property
    def symbol_times_s(self) -> RealArray:
        """When each symbol is sampled, from the first of its frame."""
        return (self.body_starts - self.prefix_pattern[0]) / self.sample_rate_hz

    @property
    def subcarrier_spacing_hz(self) -> float:
        """The distance between neighbouring subcarriers."""
        return self.sample_rate_hz / self.fft_size

    @property
    def range_cell_m(self) -> float:
        """The range resolution, c / 2B."""
        return SPEED_OF_LIGHT_MPS / (2 * self.subcarriers * self.subcarrier_spacing_hz)

    @property
    def prefix_range_m(self) -> float:
        """The greatest range whose echo causes no inter-symbol interference."""
        return SPEED_OF_LIGHT_MPS * self.shortest_prefix / (2 * self.sample_rate_hz)

    @property
    def velocity_cell_mps(self) -> float:
        """One frame's velocity resolution, λ / 2T.

        λ is taken at the middle of the band, which for an off-centre band is not the carrier.
        """
        middle_hz = self.carrier_hz + float(self.band.mean()) * self.subcarrier_spacing_hz
        return SPEED_OF_LIGHT_MPS / (2 * middle_hz * self.frame_duration_s)
