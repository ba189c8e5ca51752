"""Echoes in the time domain.

A path whose round trip takes τ(t) = 2(R + v·t)/c returns the baseband signal s as

    a · s(t − τ(t)) · exp(−j·2π·f_c·τ(t)).

The exponential, which is the Doppler shift, is evaluated at every sample. The delay of s is a
band-limited interpolation, held for one hop at a time: at 100 m/s it moves 0.005 samples in a hop.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from usrp_isac.arrays import ComplexArray, RealArray

# The interpolator is long because the paper's waveform fills the whole sample rate: with this
# many taps it is wrong only in the outer 0.3 % of the band.
HALF_TAPS = 512
_FFT_SIZE = 8192
_HOP = _FFT_SIZE - 2 * HALF_TAPS
_OFFSETS = np.arange(-HALF_TAPS, HALF_TAPS + 1)
_TAPER = np.kaiser(len(_OFFSETS), 5)


@dataclass(frozen=True)
class Path:
    """One path, in units of samples.

    Attributes:
        amplitude: The echo's amplitude over the sent signal's.
        delay: The round trip at the middle of the burst.
        drift: The delay's change from one sample to the next, 2v/c.
    """

    amplitude: float
    delay: float
    drift: float = 0.0


def propagate(
    blocks: Iterable[ComplexArray],
    length: int,
    paths: Sequence[Path],
    *,
    carrier: float,
    tail: int = 0,
    passband: Callable[[RealArray], RealArray] = np.ones_like,
) -> Iterator[ComplexArray]:
    """Yield the sum of a burst's echoes, in pieces that add up to `length + tail` samples.

    Args:
        blocks: The sent samples; there is silence before and after them.
        length: How many samples the burst has.
        paths: The echoes to add up.
        carrier: The carrier frequency over the sample rate.
        tail: For how many samples to listen after the burst.
        passband: A smooth amplitude response, of frequency in cycles a sample.
    """
    memory = max((path.delay + abs(path.drift) * length for path in paths), default=0)
    sent = _DelayLine(blocks)
    shape = passband(np.fft.fftfreq(_FFT_SIZE)).astype(np.float32)
    echoes = [_Echo(path, carrier, shape, middle=(length - 1) / 2) for path in paths]
    for start in range(0, length + tail, _HOP):
        total = np.zeros(_HOP, np.complex64)
        for echo in echoes:
            total += echo.hop(sent, start)
        sent.advance(keep_from=start - math.ceil(memory) - _FFT_SIZE, read_to=start + _HOP)
        yield total[: length + tail - start]


class _DelayLine:
    """The recent part of a stream of blocks, addressed by sample index."""

    def __init__(self, blocks: Iterable[ComplexArray]) -> None:
        self._blocks = iter(blocks)
        self._held: list[tuple[int, ComplexArray]] = []
        self._end = 0

    def advance(self, *, keep_from: int, read_to: int) -> None:
        self._held = [(at, block) for at, block in self._held if at + len(block) > keep_from]
        self._fill(read_to)

    def read(self, start: int, count: int) -> ComplexArray:
        self._fill(start + count)
        samples = np.zeros(count, np.complex64)
        for at, block in self._held:
            low, high = max(start, at), min(start + count, at + len(block))
            if low < high:
                samples[low - start : high - start] = block[low - at : high - at]
        return samples

    def _fill(self, end: int) -> None:
        while self._end < end and (block := next(self._blocks, None)) is not None:
            self._held.append((self._end, block))
            self._end += len(block)


class _Echo:
    """One path's echo, by overlap-save convolution."""

    def __init__(self, path: Path, carrier: float, shape: RealArray, *, middle: float) -> None:
        self._path, self._carrier, self._middle = path, carrier, middle
        self._doppler = np.exp(-2j * np.pi * carrier * path.drift * np.arange(_HOP)).astype("c8")
        self._shape, self._response = shape, _interpolator(path.delay % 1) * shape

    def hop(self, sent: _DelayLine, start: int) -> ComplexArray:
        path = self._path
        delay = path.delay + path.drift * (start - self._middle)
        whole, fraction = divmod(delay + path.drift * _HOP / 2, 1)
        response = _interpolator(fraction) * self._shape if path.drift else self._response
        spectrum = scipy.fft.fft(sent.read(start - int(whole) - HALF_TAPS, _FFT_SIZE))
        delayed = scipy.fft.ifft(spectrum * response, overwrite_x=True)[2 * HALF_TAPS :]
        gain = np.complex64(path.amplitude * np.exp(-2j * np.pi * self._carrier * delay))
        return np.asarray(delayed * gain * self._doppler)


def _interpolator(fraction: float) -> ComplexArray:
    """Return the spectrum of a windowed sinc that delays by HALF_TAPS + fraction samples."""
    taps = np.sinc(_OFFSETS - fraction) * _TAPER
    return np.asarray(scipy.fft.fft(taps.astype(np.float32), _FFT_SIZE))
