"""What a server lets a client emit: checked first in its request, and then in its samples."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from usrp_isac.errors import require
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.remote.held import HeldSamples
from usrp_isac.support.arrays import BoolArray, IntArray, RealArray, from_db, power, to_db

# Samples are judged in pieces of about this length, so that no silence makes up for a loud part.
_PIECE = 2**16
_POWER_TOLERANCE_DB = 0.5
# Random symbols vary the energy of n samples by about √n times their mean power.
_DEVIATIONS = 8
# The power in one null varies as the mean of one exponential variable for each OFDM symbol.
_LEAK_FACTOR, _LEAK_SYMBOLS = 3, 15
_SLACK_HZ = 1.0


@dataclass(frozen=True)
class EmissionLimits:
    """The band and the power of a server's own configuration.

    Attributes:
        waveform: Its subcarriers in use are the only frequencies allowed.
        backoff_db: The least by which the mean power must lie under full scale. It cannot be traded
            for a lower gain, which a USRP would clip to its range without a word.
    """

    waveform: Waveform
    backoff_db: float

    def check_band(self, asked: Waveform) -> None:
        """Raise `ConfigError` unless a waveform's edges lie within the server's."""
        own = self.waveform
        for what, edges in (("signal", _signal_edges), ("sample rate", _sampled_edges)):
            (low, high), (lowest, highest) = edges(asked), edges(own)
            require(
                lowest - _SLACK_HZ <= low and high <= highest + _SLACK_HZ,
                f"the {what} spans {low / 1e6:.9g} to {high / 1e6:.9g} MHz, outside the server's "
                f"frequency range of {lowest / 1e6:.9g} to {highest / 1e6:.9g} MHz; use its "
                f"waveform, with carrier_hz {own.carrier_hz / 1e9:.9g} GHz and sample_rate_hz "
                f"{own.sample_rate_hz / 1e6:.9g} MS/s",
            )

    def check_signal(self, asked: Waveform, backoff_db: float) -> None:
        """Raise `ConfigError` for a waveform that fills a null, or for too little backoff."""
        own = self.waveform
        used, nulls_hz = asked.band[asked.used], np.sort(_hz(own, own.band[~own.used]))
        reach_hz = (asked.subcarrier_spacing_hz + own.subcarrier_spacing_hz) / 2 - _SLACK_HZ
        below, above = (
            nulls_hz.searchsorted(_hz(asked, used) + to) for to in (-reach_hz, reach_hz)
        )
        clashing = used[above > below].tolist()
        require(
            not clashing,
            f"the waveform fills frequencies that the server's keeps empty; add to "
            f"null_subcarriers {str(clashing[:32])[:-1]}{', ...' * (len(clashing) > 32)}]",
        )
        require(
            backoff_db >= self.backoff_db,
            f"backoff_db is {backoff_db:g}, which sends more power than the server's "
            f"configuration does; use at least {self.backoff_db:g}",
        )

    def check_samples(self, samples: HeldSamples, asked: Waveform) -> None:
        """Raise `ConfigError` if any piece of a burst is too strong, in all or out of band.

        Outside the allowed frequencies there may be a few times what the stated waveform itself
        leaks there at the greatest power, through its sidelobes and by clipping.
        """
        most = from_db(-self.backoff_db)
        piece = math.ceil(samples.length / math.ceil(samples.length / _PIECE))
        size = asked.fft_size * max(math.ceil(_PIECE / asked.fft_size), 4)
        forbidden = self._forbidden(asked, size)
        leak = most * _spectrum(asked, size)[forbidden].sum() + _distortion(most) * forbidden.mean()
        for block in samples.blocks(piece):
            energy = float(power(block).sum(dtype=float))
            require(
                energy <= most * (from_db(_POWER_TOLERANCE_DB) * piece + _DEVIATIONS * piece**0.5),
                f"nothing was sent: the samples reach a mean power of {to_db(energy / piece):.1f} "
                f"dBFS, over the server's {-self.backoff_db:g}; raise backoff_db",
            )
            if forbidden.any():
                outside = float(power(scipy.fft.fft(block, size)[forbidden]).sum()) / size
                require(
                    outside <= leak * (_LEAK_FACTOR * piece + _LEAK_SYMBOLS * asked.symbol_samples),
                    f"nothing was sent: the samples hold {to_db(outside / piece):.1f} dBFS outside "
                    "the server's band or on its null subcarriers; send the stated waveform",
                )

    def _forbidden(self, asked: Waveform, size: int) -> BoolArray:
        """Return which FFT bins of the client's samples lie on none of the server's subcarriers."""
        own = self.waveform
        bins_hz = asked.carrier_hz + scipy.fft.fftfreq(size, 1 / asked.sample_rate_hz)
        nearest = np.rint((bins_hz - own.carrier_hz) / own.subcarrier_spacing_hz).astype(int)
        # The highest half subcarrier of the sampled band is an alias of the lowest.
        return ~np.isin(nearest % own.fft_size, own.band[own.used] % own.fft_size)


def _hz(waveform: Waveform, subcarriers: IntArray) -> RealArray:
    return waveform.carrier_hz + subcarriers * waveform.subcarrier_spacing_hz


def _signal_edges(waveform: Waveform) -> tuple[float, float]:
    low = waveform.carrier_hz + int(waveform.band[0]) * waveform.subcarrier_spacing_hz
    return low, low + waveform.subcarriers * waveform.subcarrier_spacing_hz


def _sampled_edges(waveform: Waveform) -> tuple[float, float]:
    half = waveform.sample_rate_hz / 2
    return waveform.carrier_hz - half, waveform.carrier_hz + half


def _spectrum(waveform: Waveform, size: int) -> RealArray:
    """Return each FFT bin's share of an OFDM signal's power: a sinc² around each subcarrier."""
    comb = np.zeros(size)
    comb[waveform.band[waveform.used] * (size // waveform.fft_size)] = 1
    pulse = power(scipy.fft.fft(np.ones(waveform.symbol_samples), size))
    spectrum = scipy.fft.ifft(scipy.fft.fft(comb) * scipy.fft.fft(pulse)).real
    return np.asarray(spectrum / spectrum.sum())


def _distortion(mean_power: float) -> float:
    """Return the power that limiting I and Q to ±1, and to 16 bits, adds to a Gaussian signal."""
    level = math.sqrt(2 / mean_power)
    tail, density = math.erfc(level / 2**0.5) / 2, math.exp(-(level**2) / 2) / math.sqrt(math.tau)
    return 2 * mean_power * ((1 + level**2) * tail - level * density) + 2.0**-30 / 6
