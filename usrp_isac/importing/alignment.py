"""Finding a sent signal in a recording, in time and in frequency."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from usrp_isac.capture.samples import SampleFile
from usrp_isac.estimation.tones import strongest_tone
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.support.arrays import (
    ComplexArray,
    IntArray,
    RealArray,
    phasors,
    power,
    running_energy,
)
from usrp_isac.support.progress import Progress, silent

TEMPLATE_SYMBOLS = 16
_FALSE_MATCH = 1e-4
# A row this far under the strongest holds only the edge of a symbol, or nothing.
_SILENT = 0.03
_CORRELATIONS_AT_ONCE = 2**21
# Rows of the template to a block of the overlap-save correlation, points to a cell of frequency,
# and starts to each one at which the rows are added coherently.
_BLOCK_ROWS, _PADDING, _SHORTLIST = 3, 4, 64


@dataclass(frozen=True)
class Match:
    """Where a template fits best.

    Attributes:
        index: The sample at which it begins.
        similarity: The squared correlation coefficient there, from 0 to 1.
        significant: Whether that is more than chance would give.
        shift: The frequency shift that fits best, in cycles a sample.
    """

    index: int
    similarity: float
    significant: bool
    shift: float = 0.0


def sounding_rows(template: ComplexArray) -> IntArray:
    """Return the numbers of the rows that hold a signal."""
    levels = power(template.astype(complex)).sum(axis=1)
    return np.flatnonzero(levels >= _SILENT * levels.max())


def find(template: ComplexArray, signal: SampleFile | Recording, *, within: range) -> Match:
    """Return the strongest copy of a template that begins at one of some indices; see `scan`."""
    run = range(max(within.start, 0), min(within.stop + template.size - 1, len(signal)))
    return scan(template, signal, [run])


def scan(
    template: ComplexArray,
    signal: SampleFile | Recording,
    runs: Sequence[range],
    *,
    shifts: Sequence[float] = (0.0,),
    margin: float = 1.5,
    progress: Progress = silent,
) -> Match:
    """Return the peak of the cross-ambiguity function of a template and a file.

    Each row is correlated by itself. Where their powers add up to most, a DFT over the rows adds
    them coherently, for any frequency within half a cycle in a row of each shift.

    Args:
        template: Consecutive samples, shape (rows, samples in a row).
        signal: The file, which is read in pieces.
        runs: The runs of samples to look in; a copy lies wholly in one.
        shifts: Frequency shifts to try, in cycles a sample.
        margin: How much more alike than noise unrelated signals can be, as by their prefixes.
        progress: Told of the pieces searched.
    """
    rows, width = sounding_rows(template), template.shape[1]
    hop, size = _BLOCK_ROWS * width, scipy.fft.next_fast_len((_BLOCK_ROWS + 1) * width)
    kernels = scipy.fft.fft([_unit(row) for row in template[rows]], size).conj()[:, None]
    step = hop * max(_CORRELATIONS_AT_ONCE // (hop * len(rows)), 1)
    pieces = [
        range(run.start, run.stop - template.size + 1)[first : first + step]
        for run in runs
        for first in range(0, len(run) - template.size + 1, step)
    ]
    best, total, trials = Match(0, 0.0, significant=False), 0.0, 0
    for done, starts in enumerate(pieces, 1):
        samples = _unit(signal.read(starts.start, len(starts) + template.size - 1))
        scales = sliding_window_view(_scales(samples, width), len(starts))[rows * width]
        # Every row's blocks begin at multiples of its width, so the rows share their transforms.
        blocks = np.add.outer(rows, _BLOCK_ROWS * np.arange(math.ceil(len(starts) / hop)))
        needed, where = np.unique(blocks, return_inverse=True)
        windows = sliding_window_view(np.pad(samples, (0, size)), size)[needed * width]
        spectra = scipy.fft.fft(windows, overwrite_x=True)[where.reshape(blocks.shape)]
        for shift in shifts:
            product = spectra * np.roll(kernels, round(shift * size), axis=-1)
            lags = scipy.fft.ifft(product, overwrite_x=True)[..., :hop].reshape(len(rows), -1)
            lags = lags[:, : len(starts)]
            lags *= scales
            levels = power(lags).mean(axis=0)
            total, trials = total + float(levels.sum()), trials + int(np.count_nonzero(levels))
            if levels.max() > best.similarity:
                match = _coherent(lags, levels, rows, width, shift)
                if match.similarity > best.similarity:
                    best = replace(match, index=starts[match.index])
        progress(f"search {signal.path.name}", done, len(pieces))
    # By chance a row's similarity is exponential about a mean of 1/width, or more for an
    # oversampled signal. Where too few trials were made to measure that mean, assume the worse.
    chance = (total / trials if trials > width else 4 / width) / len(rows)
    tail = math.log(max(trials, 1) * len(template) / _FALSE_MATCH)
    return replace(best, significant=best.similarity > min(margin * chance * tail, 0.8))


def _coherent(
    lags: ComplexArray, levels: RealArray, rows: IntArray, width: int, shift: float
) -> Match:
    """Return the best start and frequency for the rows' correlations, shape (rows, starts)."""
    count = min(len(levels), len(levels) // _SHORTLIST + _SHORTLIST)
    starts = np.argpartition(levels, -count)[-count:]
    series = np.zeros((count, scipy.fft.next_fast_len(_PADDING * int(rows[-1]) + 1)), np.complex64)
    series[:, rows] = lags[:, starts].T
    sums = power(scipy.fft.fft(series, overwrite_x=True))
    start, tone = np.unravel_index(sums.argmax(), sums.shape)
    if len(rows) > 1:
        shift += ((tone / sums.shape[1] - shift * width + 0.5) % 1 - 0.5) / width
    return Match(int(starts[start]), float(sums.max()) / len(rows) ** 2, False, float(shift))


def _unit(samples: ComplexArray) -> ComplexArray:
    """Remove a radio's DC offset, and scale to unit power so that no level overflows a float32."""
    centred = samples.astype(complex)
    sounding = centred != 0
    centred -= sounding * (centred.sum() / max(int(sounding.sum()), 1))
    rms = float(np.sqrt(power(centred).mean()))
    return np.asarray(centred / rms if rms > 1e-30 else 0 * centred, np.complex64)


def _scales(samples: ComplexArray, width: int) -> RealArray:
    """Return what turns a row's correlation into a coefficient, at each index."""
    energy = running_energy(samples, width)
    # In silence a correlation is only the FFT's rounding error.
    inverse = np.divide(1 / width, energy, out=np.zeros_like(energy), where=energy > 1e-8 * width)
    return np.asarray(np.sqrt(inverse), np.float32)


def frequency_offset(
    pieces: Iterable[tuple[ComplexArray, ComplexArray]], *, near: float, reach: float
) -> float:
    """Return the carrier frequency offset (CFO) in cycles a sample, positive if received is higher.

    Args:
        pieces: Sent and received samples, all of one length, aligned on the strongest path.
            Multiplying one by the other's conjugate strips the data and leaves a tone.
        near: The offset around which to look.
        reach: How far from it.
    """
    tones = np.array([_unit(sent) * _unit(received).conj() for sent, received in pieces])
    tones *= phasors(near * np.arange(tones.shape[1]))
    step = max(int(0.05 / reach), 1)
    sums = np.add.reduceat(tones, range(0, tones.shape[1], step), axis=1)
    span = step * sums.shape[1]
    return float(near + strongest_tone(sums, reach=reach * span)[0] / span)
