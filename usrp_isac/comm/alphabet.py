"""What a link receiver learns from a few frames: the points sent, and the subcarriers to avoid."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from usrp_isac import kernel
from usrp_isac.comm.equaliser import estimate_channel
from usrp_isac.ofdm.constellations import MAX_POINTS
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.shaping.rate import decide
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# Single precision's rounding, the only noise that a noiseless recording has.
LEAST_NOISE = 1e-10

_ELEMENTS = 2**18
# An import's sent symbols scatter a little about their points, as its samples were rounded.
_SAME_POINT = 0.01
_MAX_JAMMED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Alphabet:
    """The points that were sent, their priors, and how far a symbol may lie from its point."""

    points: ComplexArray
    priors: RealArray
    scatter: float


def sent_alphabet(sent: ComplexArray) -> Alphabet | None:
    """Return the constellation that some symbols repeat, if they form one."""
    rest = sent[sent != 0]
    rest = rest[:: len(rest) // _ELEMENTS | 1]
    points: list[complex] = []
    total, counts = len(rest), []
    while len(rest) and len(points) < min(MAX_POINTS, total // 4):
        same = power(rest - rest[0]) <= _SAME_POINT**2
        points.append(rest[same].mean(dtype=complex))
        counts.append(int(same.sum()))
        rest = rest[~same]
    # Enough small discs cover any cloud, but a constellation's are hit many times each.
    if len(rest) or len(points) < 2 or counts.count(1) > 0.02 * total:
        return None
    return Alphabet(np.array(points), np.array(counts) / total, scatter=_SAME_POINT)


def jammed_subcarriers(block: FrameBlock) -> BoolArray:
    """Return the few subcarriers, if any, whose interference is clearly above the others' noise.

    A spur or the leak at DC does this, and so does aliasing at the edges of a band that fills the
    sample rate. A fade does not: it lowers the signal, and leaves the noise alone.
    """
    totals, counts = np.zeros((2, block.sent.shape[-1]))
    for frame, (sent, received) in enumerate(zip(block.sent, block.first_received, strict=True)):
        used, echo = sent != 0, sent * estimate_channel(block.reference[frame], received)
        left = power(received - echo) + LEAST_NOISE * power(echo).mean()
        totals += (left * used).sum(axis=0)
        counts += used.sum(axis=0)
    if not totals.any():
        return np.zeros(len(totals), bool)
    looks = np.maximum(counts, 1)
    levels = totals / looks
    typical = np.median((totals / gammainccinv(looks, 0.5))[counts > 0])
    by_chance = gammainccinv(looks, 1e-4 / len(looks)) / looks
    worst = levels > np.quantile(levels[counts > 0], 1 - _MAX_JAMMED_SHARE)
    return np.asarray(worst & (levels > typical * np.maximum(by_chance, 2)))


def receive(
    sent: ComplexArray, equalised: ComplexArray, snr: RealArray, alphabet: Alphabet
) -> tuple[int, int, float]:
    """Return the symbols decided, the errors, and the sum of log q(y|x) / Σ p(x′) q(y|x′)."""
    points, choose = alphabet.points, kernel.decide if kernel.can_code() else decide
    decisions, evidence = choose(equalised, snr, points, alphabet.priors)
    wrong = np.abs(points[decisions] - sent) > alphabet.scatter
    exact = np.where(wrong, sent, points[decisions])
    return len(sent), int(wrong.sum()), float(-snr @ power(equalised - exact) - evidence.sum())
