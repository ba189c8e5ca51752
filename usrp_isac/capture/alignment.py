"""Finding a sent signal in a recording, in time and in frequency."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from usrp_isac.capture.importing.formats.recording import Recording
from usrp_isac.capture.samples import SampleFile
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.tones import strongest_tone
from usrp_isac.support.arrays import ComplexArray, RealArray, power
from usrp_isac.support.progress import Progress, silent

TEMPLATE_SYMBOLS = 16
_FALSE_MATCH = 1e-4
# Where two unrelated OFDM signals line up, their prefixes make them more alike than noise.
_PREFIX_MARGIN = 1.5
_PIECE = 2**15


@dataclass(frozen=True)
class Match:
    """Where a template fits best.

    Attributes:
        index: The sample at which it begins.
        similarity: The squared correlation coefficient there, from 0 to 1.
        significant: Whether that is more than chance would give.
        shift: The frequency shift that fits best of those tried, in cycles a sample.
    """

    index: int
    similarity: float
    significant: bool
    shift: float = 0.0


def find(
    template: ComplexArray,
    signal: SampleFile | Recording,
    *,
    within: range,
    shifts: Sequence[float] = (0.0,),
) -> Match:
    """Return the strongest copy of a template that begins at one of some indices; see `scan`."""
    run = range(max(within.start, 0), min(within.stop + template.size - 1, len(signal)))
    return scan(template, signal, [run], shifts=shifts)


def scan(
    template: ComplexArray,
    signal: SampleFile | Recording,
    runs: Sequence[range],
    *,
    shifts: Sequence[float] = (0.0,),
    enough: float = 1.0,
    patience: int = 0,
    progress: Progress = silent,
) -> Match:
    """Return the strongest copy of a template in a file.

    Each row is correlated by itself and the powers are added, so that a frequency shift of up to
    half a cycle in a row does not cancel the peak.

    Args:
        template: Consecutive samples, shape (rows, samples in a row).
        signal: The file, which is read in pieces.
        runs: The runs of samples to look in; a copy lies wholly in one.
        shifts: Frequency shifts to try, in cycles a sample.
        enough: The similarity from which a significant match may end the search.
        patience: For how many samples after such a match to look for a better one.
        progress: Told of the pieces searched.
    """
    template = np.array([_unit(row) for row in template])
    rows, width = max(int(template.any(axis=1).sum()), 1), template.shape[1]
    longest = max((len(run) for run in runs), default=0) - template.size + 1
    step = max(1, min(longest, max(_PIECE, 4 * template.size)))
    size = scipy.fft.next_fast_len(max(step + template.size, 4 * width))
    kernels = scipy.fft.fft(template, size).conj()
    pieces = [
        (start, min(step + template.size - 1, run.stop - start))
        for run in runs
        for start in range(run.start, run.stop - template.size + 1, step)
    ]
    positions = sum(count - template.size + 1 for _, count in pieces)
    tail = noise_ceiling(rows, max(positions * len(shifts), 1), _FALSE_MATCH)

    best, total, trials = Match(0, 0.0, significant=False), 0.0, 0
    for done, (start, count) in enumerate(pieces, 1):
        samples = _unit(signal.read(start, count))
        spectrum, scale = scipy.fft.fft(samples, size), _inverse_energy(samples, width) / rows
        for shift in shifts:
            similarity = _similarity(np.roll(spectrum, -round(shift * size)), kernels, scale, width)
            total += float(similarity.sum())
            trials += int(np.count_nonzero(similarity))
            if similarity.max() > best.similarity:
                best = Match(
                    start + int(similarity.argmax()), float(similarity.max()), False, shift
                )
        # By chance the similarity is gamma distributed about a mean of 1/width, or more for an
        # oversampled signal. Where too few trials were made to measure that mean, assume the worse.
        chance = total / trials if trials > width else 4 / width
        best = replace(best, significant=best.similarity > min(_PREFIX_MARGIN * chance * tail, 0.8))
        progress(f"search {signal.path.name}", done, len(pieces))
        if best.significant and best.similarity >= enough and start > best.index + patience:
            break
    return best


def _unit(samples: ComplexArray) -> ComplexArray:
    """Remove a radio's DC offset, and scale to unit power so that no level overflows a float32."""
    centred = samples.astype(complex)
    sounding = centred != 0
    centred -= sounding * (centred.sum() / max(int(sounding.sum()), 1))
    rms = float(np.sqrt(power(centred).mean()))
    return np.asarray(centred / rms if rms > 1e-30 else 0 * centred, np.complex64)


def _inverse_energy(samples: ComplexArray, width: int) -> RealArray:
    """Return what turns a row's correlation power into a squared coefficient, at each index."""
    running = np.concatenate([[0], np.cumsum(power(samples), dtype=float)])
    energy = running[width:] - running[:-width]
    # In silence a correlation is only the FFT's rounding error.
    return np.asarray(
        np.divide(1 / width, energy, out=np.zeros_like(energy), where=energy > 1e-8 * width)
    )


def _similarity(
    spectrum: ComplexArray, kernels: ComplexArray, scale: RealArray, width: int
) -> RealArray:
    """Return the rows' scaled correlation powers together, at each start index."""
    total = np.zeros(len(scale) - (len(kernels) - 1) * width)
    for row, kernel in enumerate(kernels):
        lags = slice(row * width, row * width + len(total))
        total += power(scipy.fft.ifft(spectrum * kernel, overwrite_x=True)[lags]) * scale[lags]
    return total


def frequency_offset(pieces: Iterable[tuple[ComplexArray, ComplexArray]]) -> float:
    """Return the carrier frequency offset (CFO) in cycles a sample, positive if received is higher.

    Args:
        pieces: Sent and received samples, all of one length, aligned on the strongest path.
            Multiplying one by the other's conjugate strips the data and leaves a tone.
    """
    tones = np.array([_unit(sent) * _unit(received).conj() for sent, received in pieces])
    return strongest_tone(tones)[0] / len(tones[0])
