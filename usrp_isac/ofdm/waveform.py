"""The numerology of a frame, and the radar's cells that follow from it."""

from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import require, require_between
from usrp_isac.support.arrays import BoolArray, IntArray, RealArray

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
        cyclic_prefix: Samples in the prefix, which may be 0.
        symbols: Symbols in a frame.
    """

    carrier_hz: float = 3e9
    sample_rate_hz: float = 100e6
    fft_size: int = 1024
    subcarriers: int = 1024
    first_subcarrier: int | None = None
    null_subcarriers: tuple[int, ...] = ()
    cyclic_prefix: int = 256
    symbols: int = 100

    def __post_init__(self) -> None:
        object.__setattr__(self, "null_subcarriers", tuple(self.null_subcarriers))
        require_between("sample_rate_hz", self.sample_rate_hz, 1e3, 1e11)
        require_between("carrier_hz", self.carrier_hz, self.sample_rate_hz / 2, 1e12)
        require_between("fft_size", self.fft_size, 4, MAX_FFT_SIZE)
        for name, excess in (("subcarriers", "more"), ("cyclic_prefix", "longer")):
            require(
                getattr(self, name) <= self.fft_size,
                f"{name} is {getattr(self, name)}, {excess} than fft_size {self.fft_size}; "
                f"use at most {self.fft_size}",
            )
        require_between("subcarriers", self.subcarriers, 4, self.fft_size)
        require_between("cyclic_prefix", self.cyclic_prefix, 0, self.fft_size)
        require_between("symbols", self.symbols, 1, MAX_FRAME_SAMPLES // self.symbol_samples)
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
    def symbol_samples(self) -> int:
        """Samples in a symbol with its prefix."""
        return self.fft_size + self.cyclic_prefix

    @property
    def frame_samples(self) -> int:
        """Samples in a frame."""
        return self.symbols * self.symbol_samples

    @property
    def frame_duration_s(self) -> float:
        """The length of a frame."""
        return self.frame_samples / self.sample_rate_hz

    @property
    def symbol_times_s(self) -> RealArray:
        """When each symbol begins, from the start of its frame."""
        return np.arange(self.symbols) * (self.symbol_samples / self.sample_rate_hz)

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
        return SPEED_OF_LIGHT_MPS * self.cyclic_prefix / (2 * self.sample_rate_hz)

    @property
    def velocity_cell_mps(self) -> float:
        """One frame's velocity resolution, λ / 2T.

        λ is taken at the middle of the band, which for an off-centre band is not the carrier.
        """
        middle_hz = self.carrier_hz + float(self.band.mean()) * self.subcarrier_spacing_hz
        return SPEED_OF_LIGHT_MPS / (2 * middle_hz * self.frame_duration_s)
