"""Echoes in the time domain.

A path whose round trip takes τ(t) = 2(R + v·t)/c returns the baseband signal s as

    a · s(t − τ(t)) · exp(−j·2π·f_c·τ(t)).

The exponential, which is the Doppler shift, is evaluated at every sample. The delay of s is a
band-limited interpolation, held for one hop at a time: at 100 m/s it moves 0.005 samples in a hop.
Each hop is one block of an overlap-save convolution.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.fft

from usrp_isac import kernel
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

# The interpolator is long because the paper's waveform fills the whole sample rate: with this
# many taps it is wrong only in the outer 0.3 % of the band.
HALF_TAPS = 512
_FFT_SIZE = 8192
_HOP = _FFT_SIZE - 2 * HALF_TAPS
# Several rows are transformed at once, each in a lane of the processor's vectors.
_HOPS_AT_ONCE = 24
# Noise is drawn a piece at a time, so another length would change what a seed gives.
_PIECE = 8 * _HOP
# Static paths within this many samples of each other share one filter.
_MAX_SPREAD = 4096
# A wandering phase is evaluated this many samples apart, and is straight in between.
_WANDER_STEP = 256
_OFFSETS = np.arange(-HALF_TAPS, HALF_TAPS + 1)
_TAPER = np.kaiser(len(_OFFSETS), 5)

_Passband: TypeAlias = Callable[[RealArray], RealArray]


@dataclass(frozen=True)
class Path:
    """One path, in units of samples.

    Attributes:
        amplitude: The echo's amplitude over the sent signal's.
        delay: The round trip at the middle of the burst.
        drift: The delay's change from one sample to the next, 2v/c.
        wander: A static path's further phase in radians, a slow function of the sample's index.
    """

    amplitude: complex
    delay: float
    drift: float = 0.0
    wander: Callable[[RealArray], RealArray] | None = None


def propagate(
    blocks: Iterable[ComplexArray],
    length: int,
    channels: Sequence[Sequence[Path]],
    *,
    carrier: float,
    tail: int = 0,
    passband: _Passband = np.ones_like,
) -> Iterator[ComplexArray]:
    """Yield the sums of a burst's echoes in pieces (channels, samples), `length + tail` in all.

    Args:
        blocks: The sent samples; there is silence before and after them.
        length: How many samples the burst has.
        channels: The echoes to add up in each.
        carrier: The carrier frequency over the sample rate.
        tail: For how many samples to listen after the burst.
        passband: A smooth amplitude response, of frequency in cycles a sample.
    """
    memory = max(
        (path.delay + abs(path.drift) * length for paths in channels for path in paths), default=0
    )
    sent = _DelayLine(blocks)
    echoes: list[list[_Still | _Moving]] = [
        [
            *(_Still(group, carrier, passband) for group in _static_groups(paths)),
            *(_Moving(path, carrier, passband, (length - 1) / 2) for path in paths if path.drift),
            *(_Wandering(path, path.wander, carrier, passband) for path in paths if path.wander),
        ]
        for paths in channels
    ]
    for start in range(0, length + tail, _HOPS_AT_ONCE * _HOP):
        starts = np.arange(start, length + tail, _HOP)[:_HOPS_AT_ONCE]
        sums = [_sum_of(its_own, sent, starts) for its_own in echoes]
        totals = np.stack(sums) if len(sums) > 1 else sums[0]
        end = start + len(starts) * _HOP
        sent.advance(keep_from=end - math.ceil(memory) - _FFT_SIZE, read_to=end)
        series = totals.reshape(len(channels), -1)[:, : length + tail - start]
        yield from (series[:, at : at + _PIECE] for at in range(0, series.shape[1], _PIECE))


def _sum_of(
    echoes: Sequence["_Still | _Moving"], sent: "_DelayLine", starts: IntArray
) -> ComplexArray:
    if not echoes:
        return np.zeros((len(starts), _HOP), np.complex64)
    return functools.reduce(operator.iadd, (echo.hops(sent, starts) for echo in echoes))


class _DelayLine:
    """The recent part of a stream of blocks, addressed by sample index."""

    def __init__(self, blocks: Iterable[ComplexArray]) -> None:
        self._blocks = iter(blocks)
        self._held: list[tuple[int, ComplexArray]] = []
        self._end = 0

    def advance(self, *, keep_from: int, read_to: int) -> None:
        self._held = [(at, block) for at, block in self._held if at + len(block) > keep_from]
        self._fill(read_to)

    def read(self, starts: IntArray, count: int) -> ComplexArray:
        """Return a row of `count` samples from each start."""
        self._fill(int(starts.max()) + count)
        rows = np.zeros((len(starts), count), np.complex64)
        for row, start in zip(rows, starts.tolist(), strict=True):
            for at, block in self._held:
                low, high = max(start, at), min(start + count, at + len(block))
                if low < high:
                    row[low - start : high - start] = block[low - at : high - at]
        return rows

    def _fill(self, end: int) -> None:
        while self._end < end and (block := next(self._blocks, None)) is not None:
            self._held.append((self._end, block))
            self._end += len(block)


class _Still:
    """The echo of static paths, which are one fixed filter however many they are."""

    def __init__(self, paths: Sequence[Path], carrier: float, passband: _Passband) -> None:
        first, self._last = int(paths[0].delay // 1), int(paths[-1].delay // 1)
        taps = np.zeros(len(_OFFSETS) + self._last - first, complex)
        for path in paths:
            whole, fraction = divmod(path.delay, 1)
            gain = path.amplitude * np.exp(-2j * np.pi * carrier * path.delay)
            taps[int(whole) - first :][: len(_OFFSETS)] += gain * _interpolator(fraction)
        self._overlap = len(taps) - 1
        size = scipy.fft.next_fast_len(self._overlap + _HOP, real=True)
        self._response = (scipy.fft.fft(taps, size) * passband(np.fft.fftfreq(size))).astype("c8")

    def hops(self, sent: _DelayLine, starts: IntArray) -> ComplexArray:
        rows = sent.read(starts - self._last - HALF_TAPS, len(self._response))
        return _convolve(rows, self._response, self._overlap)


class _Wandering(_Still):
    """The echo of one static path whose phase wanders."""

    def __init__(
        self,
        path: Path,
        wander: Callable[[RealArray], RealArray],
        carrier: float,
        passband: _Passband,
    ) -> None:
        super().__init__([path], carrier, passband)
        self._wander = wander

    def hops(self, sent: _DelayLine, starts: IntArray) -> ComplexArray:
        knots = starts[:, None] + np.arange(0.0, _HOP + 1, _WANDER_STEP)
        turns = np.exp(1j * self._wander(knots)).astype(np.complex64)[..., None]
        ramp = np.arange(_WANDER_STEP, dtype=np.float32) / _WANDER_STEP
        between = turns[:, :-1] + np.diff(turns, axis=1) * ramp
        return np.asarray(super().hops(sent, starts) * between.reshape(len(starts), _HOP))


class _Moving:
    """The echo of one moving path, whose filter is made anew for each hop."""

    def __init__(self, path: Path, carrier: float, passband: _Passband, middle: float) -> None:
        self._path, self._carrier, self._middle = path, carrier, middle
        self._doppler = np.exp(-2j * np.pi * carrier * path.drift * np.arange(_HOP)).astype("c8")
        self._shape = passband(np.fft.fftfreq(_FFT_SIZE)).astype(np.complex64)

    def hops(self, sent: _DelayLine, starts: IntArray) -> ComplexArray:
        path = self._path
        delays = path.delay + path.drift * (starts - self._middle)
        wholes, fractions = np.divmod(delays + path.drift * _HOP / 2, 1)
        gains = path.amplitude * np.exp(-2j * np.pi * self._carrier * delays)
        taps = (gains[:, None] * _interpolator(fractions[:, None])).astype(np.complex64)
        rows = sent.read(starts - wholes.astype(int) - HALF_TAPS, _FFT_SIZE)
        spectra = kernel.dft(np.pad(taps, ((0, 0), (0, _HOP - 1))), range(_FFT_SIZE))
        delayed = _convolve(rows, spectra * self._shape, 2 * HALF_TAPS)
        return np.asarray(delayed * self._doppler)


def _static_groups(paths: Sequence[Path]) -> list[list[Path]]:
    """Return the static paths in order of delay, in groups that are near enough for one filter."""
    groups: list[list[Path]] = []
    steady = (path for path in paths if not (path.drift or path.wander))
    for path in sorted(steady, key=lambda path: path.delay):
        if not groups or path.delay - groups[-1][0].delay > _MAX_SPREAD:
            groups.append([])
        groups[-1].append(path)
    return groups


def _convolve(rows: ComplexArray, response: ComplexArray, first: int) -> ComplexArray:
    """Return a hop from `first` on of each row's circular convolution, given a filter's DFT."""
    spectra = kernel.dft(rows, range(rows.shape[1]))
    spectra *= response
    return kernel.dft(spectra, range(-first, -first - _HOP, -1), 1 / rows.shape[1])


def _interpolator(fraction: float | RealArray) -> RealArray:
    """Return the taps of a windowed sinc that delays by HALF_TAPS + fraction samples."""
    return np.asarray(np.sinc(_OFFSETS - fraction) * _TAPER)
