"""Finding a sent signal in a recording, in time and in frequency."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from usrp_isac.arrays import ComplexArray, RealArray, peak_position, power
from usrp_isac.capture.samples import SampleFile
from usrp_isac.progress import Progress, silent

TEMPLATE_SYMBOLS = 16
_FALSE_MATCH = 1e-4
# Where two unrelated OFDM signals line up, their prefixes make them more alike than noise.
_PREFIX_MARGIN = 1.5
_PIECE = 2**15
_PADDING = 8


@dataclass(frozen=True)
class Match:
    """Where a template fits best.

    Attributes:
        index: The sample at which it begins.
        similarity: The squared correlation coefficient there, from 0 to 1.
        significant: Whether that is more than chance would give.
    """

    index: int
    similarity: float
    significant: bool


def find(
    template: ComplexArray,
    signal: SampleFile,
    *,
    within: range | None = None,
    shifts: Sequence[float] = (0.0,),
    progress: Progress = silent,
) -> Match:
    """Return the strongest copy of a template in a file.

    Each symbol is correlated by itself and the powers are added, so that a frequency shift of up
    to half a subcarrier does not cancel the peak.

    Args:
        template: Consecutive symbols, shape (symbols, samples in a symbol).
        signal: The file, which is read in pieces.
        within: The start indices to try; by default all.
        shifts: Frequency shifts to try, in cycles a sample.
        progress: Told of the pieces searched.
    """
    template = np.array([_unit(symbol) for symbol in template])
    symbols, width = max(int(template.any(axis=1).sum()), 1), template.shape[1]
    first, stop = 0, len(signal) - template.size + 1
    if within is not None:
        first, stop = max(first, within.start), min(stop, within.stop)
    step = max(1, min(stop - first, max(_PIECE, 4 * template.size)))
    size = scipy.fft.next_fast_len(step + template.size)
    turns = np.exp(2j * np.pi * np.outer(shifts, np.arange(width))).astype(np.complex64)

    best, best_index, total, trials = 0.0, first, 0.0, 0
    pieces = range(first, stop, step)
    for round_, turn in enumerate(turns):
        kernels = scipy.fft.fft(template * turn, size).conj()
        for done, start in enumerate(pieces, round_ * len(pieces) + 1):
            samples = signal.read(start, min(step, stop - start) + template.size - 1)
            similarity = _similarity(samples, kernels, width) / symbols
            total += float(similarity.sum())
            trials += int(np.count_nonzero(similarity))
            if similarity.max() > best:
                best, best_index = float(similarity.max()), start + int(similarity.argmax())
            progress(f"search {signal.path.name}", done, len(turns) * len(pieces))

    # By chance the similarity is gamma distributed about a mean of 1/width, or more for an
    # oversampled signal. Where too few trials were made to measure that mean, assume the worse.
    chance = total / trials if trials > width else 4 / width
    threshold = (
        _PREFIX_MARGIN * chance * gammainccinv(symbols, _FALSE_MATCH / max(trials, 1)) / symbols
    )
    return Match(best_index, best, significant=best > min(threshold, 0.8))


def _unit(samples: ComplexArray) -> ComplexArray:
    """Scale samples to unit mean power, so that no file's level can overflow a float32."""
    rms = float(np.sqrt(power(samples.astype(complex)).mean()))
    return samples / rms if rms > 1e-30 else np.zeros_like(samples)


def _similarity(samples: ComplexArray, kernels: ComplexArray, width: int) -> RealArray:
    """Return the sum of the symbols' squared correlation coefficients, at each start index."""
    count = len(samples) - len(kernels) * width + 1
    samples = _unit(samples)
    running = np.concatenate([[0], np.cumsum(power(samples), dtype=float)])
    energy = running[width:] - running[:-width]
    # In silence a correlation is only the FFT's rounding error.
    scale = np.divide(1 / width, energy, out=np.zeros_like(energy), where=energy > 1e-8 * width)
    spectrum = scipy.fft.fft(samples, kernels.shape[1])
    total = np.zeros(count)
    for symbol, kernel in enumerate(kernels):
        lags = slice(symbol * width, symbol * width + count)
        total += power(scipy.fft.ifft(spectrum * kernel, overwrite_x=True)[lags]) * scale[lags]
    return total


def frequency_offset(pieces: Iterable[tuple[ComplexArray, ComplexArray]]) -> float:
    """Return by how many cycles a sample the received signal lies above the sent one.

    Args:
        pieces: Sent and received samples, all of one length, aligned on the strongest path.
            Multiplying one by the other's conjugate strips the data and leaves a tone.
    """
    spectrum = np.sum(
        [
            power(scipy.fft.fft(_unit(received) * _unit(sent).conj(), _PADDING * len(sent)))
            for sent, received in pieces
        ],
        axis=0,
    )
    return float((peak_position(spectrum, int(spectrum.argmax())) / len(spectrum) + 0.5) % 1 - 0.5)
