"""The search for a known signal over delay and carrier frequency offset (CFO).

For a template p and received samples x, the normalised cross-ambiguity function is

    ρ(d, ν) = Σₙ x[d + n] · p*[n] · exp(−j2π·ν·n) / √(Σₙ |x[d + n]|² · Σₙ |p[n]|²),

where the delay d is in samples and the shift ν in cycles a sample. Because of the normalisation,
neither the received level nor a burst of interference raises it.

A long template would need a very fine grid of shifts. So the template is cut into rows, such as
OFDM symbols, and each row is correlated on a coarse grid. A DFT over the rows then gives the fine
shift. This is known as partial matched filtering with an FFT.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from usrp_isac.estimation.peaks import strongest_tone
from usrp_isac.support.arrays import (
    ComplexArray,
    IntArray,
    RealArray,
    phasors,
    power,
    running_energy,
)

# The probability that an unrelated signal gives a significant match, over a whole search.
_FALSE_MATCH = 1e-4
# A match with this |ρ|² is significant even where the template is too short for the statistics.
_CERTAIN_SIMILARITY = 0.8
# Where the level of chance cannot be measured, the signal is assumed to be this oversampled.
_WORST_OVERSAMPLING = 4
# A row with less than this share of the strongest row's energy holds only the edge of a symbol.
_SILENT_ROW = 0.03
# Under this share of the mean power, a correlation is only the FFT's rounding error.
_SILENT_SAMPLES = 1e-8
# Each block of the overlap-save correlation yields this many rows' worth of delays, for an FFT
# that is one row longer.
_BLOCK_ROWS = 3
# This bounds the memory of one piece's correlations to 16 MB.
_CORRELATIONS_AT_ONCE = 2**21
# The DFT over the rows has this many points in a cell, so a shift between two loses under 0.3 dB.
_PADDING = 4
# The rows are added coherently only at the best one in this many delays, and at this many more.
_SHORTLIST = 64
# Before a tone is searched for, samples are summed over at most this much of its cycle, which
# costs 0.04 dB.
_SUMMED_CYCLES = 0.05


@dataclass(frozen=True)
class Match:
    """The peak of a cross-ambiguity function ρ.

    Attributes:
        index: The sample at which the template begins.
        similarity: |ρ|² there, from 0 to 1.
        significant: Whether that is more than an unrelated signal would give.
        shift: The frequency shift in cycles a sample, positive if the samples are the higher.
    """

    index: int
    similarity: float
    significant: bool
    shift: float = 0.0


class CrossAmbiguity:
    """The normalised cross-ambiguity function ρ(delay, shift) of one template with any samples.

    Args:
        template: Consecutive samples, shape (rows, width). Silent rows are skipped.

    Attributes:
        shift_step: The grid, in cycles a sample, to which each row's shift is rounded. It is at
            most a quarter of a row's frequency resolution.
        delays_at_once: How many delays a piece of samples should span, to bound the memory.
    """

    def __init__(self, template: ComplexArray) -> None:
        self._shape = template.shape
        self._rows = active_rows(template)
        self._width = template.shape[1]
        self._hop = _BLOCK_ROWS * self._width
        self._fft_size = scipy.fft.next_fast_len(self._hop + self._width)
        rows = [_normalise(row) for row in template[self._rows]]
        self._filters = scipy.fft.fft(rows, self._fft_size).conj()[:, None]
        self.shift_step = 1 / self._fft_size
        blocks = max(_CORRELATIONS_AT_ONCE // (self._hop * len(self._rows)), 1)
        self.delays_at_once = blocks * self._hop

    def by_row(
        self, samples: ComplexArray, shifts: Iterable[float]
    ) -> Iterator[tuple[float, ComplexArray]]:
        """Yield each shift with ρ of each active row, shape (rows, delays), by overlap-save.

        Args:
            samples: At least as many as the template has. The delays are all those at which the
                whole template lies within them. Where they are silent, ρ is zero.
            shifts: The frequency shifts, in cycles a sample.
        """
        delays = len(samples) - math.prod(self._shape) + 1
        samples = _normalise(samples)
        scales = sliding_window_view(_coefficient_scales(samples, self._width), delays)
        scales = scales[self._rows * self._width]

        # Every row's blocks begin at multiples of its width, so the rows share their transforms.
        blocks = np.add.outer(self._rows, _BLOCK_ROWS * np.arange(math.ceil(delays / self._hop)))
        distinct, where = np.unique(blocks, return_inverse=True)
        windows = sliding_window_view(np.pad(samples, (0, self._fft_size)), self._fft_size)
        spectra = scipy.fft.fft(windows[distinct * self._width], overwrite_x=True)
        spectra = spectra[where.reshape(blocks.shape)]

        for shift in shifts:
            filters = np.roll(self._filters, round(shift * self._fft_size), axis=-1)
            outputs = scipy.fft.ifft(spectra * filters, overwrite_x=True)[..., : self._hop]
            coefficients = outputs.reshape(len(self._rows), -1)[:, :delays]
            coefficients *= scales
            yield shift, coefficients

    def peak(
        self, pieces: Iterable[tuple[int, ComplexArray]], shifts: Sequence[float], *, margin: float
    ) -> Match:
        """Return the highest |ρ|² in some pieces of a signal, with all rows added coherently.

        For an unrelated signal, |ρ|² is exponentially distributed, and its mean μ is measured on
        the way. The peak of n trials is significant above margin · μ · ln(n / false-match rate).

        Args:
            pieces: For each piece, the index of its first sample, and its samples.
            shifts: The coarse grid of shifts, in cycles a sample. The search covers half a cycle
                in a row on either side of each.
            margin: How much more alike than noise an unrelated signal can be to the template.
        """
        best = Match(0, 0.0, significant=False)
        total = 0.0
        trials = 0
        for first, samples in pieces:
            for shift, coefficients in self.by_row(samples, shifts):
                incoherent = power(coefficients).mean(axis=0)
                total += float(incoherent.sum())
                trials += int(np.count_nonzero(incoherent))
                # The coherent sum cannot exceed the incoherent one, so most pieces are spared it.
                if incoherent.max() > best.similarity:
                    match = self._add_rows(coefficients, incoherent, shift)
                    if match.similarity > best.similarity:
                        best = replace(match, index=first + match.index)

        # One row's mean is 1/width for a white signal, and more for an oversampled one.
        row_mean = total / trials if trials > self._width else _WORST_OVERSAMPLING / self._width
        cells = max(trials, 1) * self._shape[0]
        threshold = margin * row_mean / len(self._rows) * math.log(cells / _FALSE_MATCH)
        return replace(best, significant=best.similarity > min(threshold, _CERTAIN_SIMILARITY))

    def _add_rows(self, coefficients: ComplexArray, incoherent: RealArray, shift: float) -> Match:
        """Return the best delay and fine shift, by a DFT over the rows at the likeliest delays."""
        count = min(len(incoherent), len(incoherent) // _SHORTLIST + _SHORTLIST)
        delays = np.argpartition(incoherent, -count)[-count:]
        size = scipy.fft.next_fast_len(_PADDING * int(self._rows[-1]) + 1)
        series = np.zeros((count, size), np.complex64)
        series[:, self._rows] = coefficients[:, delays].T
        sums = power(scipy.fft.fft(series, overwrite_x=True))
        delay, tone = np.unravel_index(sums.argmax(), sums.shape)
        if len(self._rows) > 1:
            # The DFT gives the turn from row to row but for whole cycles, which the coarse shift
            # supplies.
            extra_cycles = (tone / size - shift * self._width + 0.5) % 1 - 0.5
            shift += extra_cycles / self._width
        similarity = float(sums.max()) / len(self._rows) ** 2
        return Match(int(delays[delay]), similarity, significant=False, shift=float(shift))


def active_rows(template: ComplexArray) -> IntArray:
    """Return the indices of the rows that hold a signal, in a template of shape (rows, width)."""
    energies = power(template.astype(complex)).sum(axis=1)
    return np.flatnonzero(energies >= _SILENT_ROW * energies.max())


def frequency_offset(
    pieces: Iterable[tuple[ComplexArray, ComplexArray]], *, near: float, reach: float
) -> float:
    """Return the CFO at a known delay, in cycles a sample, positive if received is the higher.

    Multiplying the sent samples by the conjugate of the received ones removes the data and leaves
    a tone. The CFO is the peak of that tone's periodogram, summed over the pieces.

    Args:
        pieces: Sent and received samples, all of one length, aligned on the strongest path.
        near: The offset around which to search, in cycles a sample.
        reach: How far to search on either side, likewise.
    """
    tones = np.array([_normalise(sent) * _normalise(received).conj() for sent, received in pieces])
    tones *= phasors(near * np.arange(tones.shape[1]))
    decimation = max(int(_SUMMED_CYCLES / reach), 1)
    sums = np.add.reduceat(tones, range(0, tones.shape[1], decimation), axis=1)
    duration = decimation * sums.shape[1]
    cycles, _ = strongest_tone(sums, reach=reach * duration)
    return float(near + cycles / duration)


def _normalise(samples: ComplexArray) -> ComplexArray:
    """Return samples without a DC offset and at unit power, so that no float32 overflows.

    Zeros stand for samples that were not sent or not recorded, and stay zero.
    """
    centred = samples.astype(complex)
    present = centred != 0
    centred -= present * (centred.sum() / max(int(present.sum()), 1))
    rms = float(np.sqrt(power(centred).mean()))
    return np.asarray(centred / rms if rms > 1e-30 else 0 * centred, np.complex64)


def _coefficient_scales(samples: ComplexArray, width: int) -> RealArray:
    """Return 1 / √(width · Σ|x|²) over the `width` samples from each index on, or 0 in silence."""
    energies = running_energy(samples, width)
    is_audible = energies > _SILENT_SAMPLES * width
    inverse = np.divide(1 / width, energies, out=np.zeros_like(energies), where=is_audible)
    return np.asarray(np.sqrt(inverse), np.float32)
