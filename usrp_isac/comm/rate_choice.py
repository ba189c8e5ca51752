"""Choosing the highest rate that a link's SNR allows.

A decoder that works bit by bit is left with the uncertainty Σ H(bit | y) in each symbol, and the
code must spend at least that much on parity. A real code needs a little more SNR than that, and
a short one more again. Every labelling that suits the codebook is tried, and the best is taken.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from usrp_isac.comm.coded_modulation import Mapper, Rate
from usrp_isac.comm.demapper import bit_llrs
from usrp_isac.comm.frame import FrameCodec
from usrp_isac.comm.mapping import QUADRANTS, Cut, Labelling, quadrant_mirrors
from usrp_isac.comm.scrambling import CRC_BYTES, sequence
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.shaping.metrics import sensing_metrics
from usrp_isac.support.arrays import ComplexArray, RealArray, from_db, power, to_db

# For a link a little worse than stated, and a channel estimate that has so many unknowns.
_MARGIN_DB, _UNKNOWNS = 0.18, 60
_MIN_CODE_RATE, _MAX_CODE_RATE = 0.1, 0.948
_MAX_MESSAGE, _MAX_LOW_RATE_MESSAGE = 8448, 3840
_MIN_BLOCK_BYTES = 8
# How far a matcher's whole numbers of points may move the radar's dynamic range, as a ratio.
_MAX_SENSING_ERROR = 0.012
_ROUGH_TRIALS, _FINE_TRIALS, _FINALISTS = 2**12, 2**16, 2


def choose_rate(codec: FrameCodec, link_snr_db: float) -> Rate | None:
    """Return the rate that carries most at this SNR on each element; None if none is reliable."""
    codebook, layout, elements = codec.codebook, codec.layout, len(codec.layout.data)
    pilots = len(layout.pilots) + len(layout.header)
    snr_db = link_snr_db - _MARGIN_DB - float(to_db(1 + _UNKNOWNS / pilots))
    if not _header_is_reliable(codec, snr_db):
        return None

    def ranked(labellings: list[Labelling], trials: int) -> list[Rate]:
        rates = (_best_rate(codebook, each, elements, snr_db, trials) for each in labellings)
        return sorted(filter(None, rates), key=lambda rate: -rate.blocks * rate.block_bytes)

    rough = ranked(list(_labellings(codebook, snr_db)), _ROUGH_TRIALS)[:_FINALISTS]
    return next(iter(ranked([rate.labelling for rate in rough], _FINE_TRIALS)), None)


def uncertainty_bits(mapper: Mapper, snr_db: float, trials: int = _FINE_TRIALS) -> float:
    """Return Σ H(bit | y) over a label's bits in white noise, by a fixed Monte Carlo draw."""
    labels = mapper.priors.cumsum().searchsorted((np.arange(trials) * 0.6180339887 + 0.1) % 1)
    dither = mapper.dither("trial dither", trials)
    noise = ndtri((sequence("trial noise", 2 * trials, "<u2") + 0.5) / 2**16).view(complex)
    snr = from_db(snr_db)
    sent = mapper.points[np.repeat(dither, trials // len(dither)), labels]
    received = (sent + noise / math.sqrt(snr * power(noise).mean())).astype(np.complex64)
    snrs = np.full(trials, snr, np.float32)
    sizes = np.abs(bit_llrs(received, snrs, dither, mapper.points, mapper.priors))
    # The entropy of each posterior has the same mean as its log loss, and far less variance.
    odds = np.exp(-sizes)
    return float((np.log1p(odds) + sizes * odds / (1 + odds)).sum() / trials / math.log(2))


def _header_is_reliable(codec: FrameCodec, snr_db: float) -> bool:
    """Return whether a frame's header can be read at this SNR.

    Its receiver knows only each quadrant's mean, so the spread about that adds to the noise.
    """
    strength = float(power(codec.quadrant_means).mean())
    quadrants = Codebook("means", codec.quadrant_means / math.sqrt(strength), np.full(4, 0.25))
    sinr = strength / (1 - min(strength, 1) + from_db(-snr_db))
    mapper = Mapper(quadrants, QUADRANTS, len(codec.layout.header))
    code = codec.header_coder.code
    uncertainty = uncertainty_bits(mapper, float(to_db(sinr)), _ROUGH_TRIALS) / mapper.bits
    return code.k / code.n <= 1 - _parity_share(uncertainty, code.n, matched=False)


def _parity_share(uncertainty: float, sent: int, matched: bool) -> float:
    """Return the share of parity that a block of `sent` bits needs, at an uncertainty in each.

    Above the uncertainty come the code's gap to capacity, fitted to this decoder's thresholds,
    and about five standard deviations of a block's own uncertainty.
    """
    gap = min(0.018 + 0.065 * uncertainty, 0.032) + 0.008 * matched + 10 / sent
    return uncertainty + gap + 4.6 * math.sqrt((min(uncertainty, 0.6) + 0.02) / sent)


def _labellings(codebook: Codebook, snr_db: float) -> Iterator[Labelling]:
    most = math.ceil(math.log2(np.count_nonzero(codebook.probabilities)))
    top = min(most, math.ceil(math.log2(1 + from_db(snr_db))) + 2)
    for bits in range(max(top - 3, 1), top + 1):
        for first in sorted({0, bits // 2, (bits + 1) // 2, bits}):
            yield Labelling(False, Cut.CARTESIAN, bits, first)
        for first in range(bits // 2 + 1):
            yield Labelling(False, Cut.POLAR, bits, first)
        if codebook.labels is not None:
            yield Labelling(False, Cut.LABELLED, bits, 0)
    for cut in (Cut.CARTESIAN, Cut.POLAR, *([] if codebook.labels is None else [Cut.LABELLED])):
        amplitudes = quadrant_mirrors(codebook, sent_only=cut == Cut.POLAR).shape[1]
        if amplitudes > 1:
            bits = math.ceil(math.log2(amplitudes))
            for first in {Cut.CARTESIAN: [bits // 2], Cut.POLAR: range(bits)}.get(cut, [0]):
                yield Labelling(True, cut, bits + 2, first)


def _best_rate(
    codebook: Codebook, labelling: Labelling, elements: int, snr_db: float, trials: int
) -> Rate | None:
    """Return the most that one labelling carries, or None if it does not suit."""
    mapper, bits = Mapper(codebook, labelling, min(elements, 2**14)), labelling.bits
    uncertainty = uncertainty_bits(mapper, snr_db, trials) / bits
    longest = _MAX_MESSAGE if uncertainty < 0.6 else _MAX_LOW_RATE_MESSAGE
    sent = min(elements * bits, round(longest / max(1 - uncertainty, 0.01)))
    code_rate = min(1 - _parity_share(uncertainty, sent, labelling.matched), _MAX_CODE_RATE)
    if code_rate < _MIN_CODE_RATE or sent * code_rate < 8 * (_MIN_BLOCK_BYTES + CRC_BYTES):
        return None
    blocks = math.ceil(elements * bits * code_rate / longest)
    message = elements // blocks * bits * code_rate
    if not labelling.matched:
        return Rate(labelling, blocks, int(message) // 8 - CRC_BYTES)

    plain_bytes = int(message - elements // blocks * (bits - 2)) // 8
    if plain_bytes <= 0:
        return None
    mapper = Mapper(codebook, labelling, elements // blocks)
    size = mapper.matched_bytes + plain_bytes
    if 8 * plain_bytes < mapper.code(size).punctured or not _senses_alike(codebook, mapper):
        return None
    return Rate(labelling, blocks, size - CRC_BYTES)


def _senses_alike(codebook: Codebook, mapper: Mapper) -> bool:
    """Return whether the matcher's composition is as good as the codebook to a radar."""

    def figures(points: ComplexArray, priors: RealArray) -> list[float]:
        ranges = [
            sensing_metrics(points, priors, filter_name=name, snr=10, elements=2**20).dynamic_range
            for name in ("mf", "rf", "wf")
        ]
        return [float(priors @ power(points)), *ranges]

    wanted = figures(codebook.points, codebook.probabilities)
    return np.allclose(figures(mapper.points[0], mapper.priors), wanted, rtol=_MAX_SENSING_ERROR)
