"""Labels for a codebook's points, such that uniform bits give the codebook's distribution.

There are two ways, and the names below are part of the frame's format.

- **Cells.** The distribution is cut into 2**bits cells of equal probability. Coded bits choose the
  cell, and a dither that both ends know chooses the point within it. This suits any codebook and
  any code rate. On uniform QAM and PSK it is plain Gray mapping.
- **Probabilistic amplitude shaping (PAS).** A distribution matcher chooses among the points of one
  quadrant, and two uniform bits, mostly parity, give the signs of I and Q. It needs a codebook
  that is the same in each quadrant, and gains over cells from about 15 dB.
"""

import enum
import zlib
from dataclasses import dataclass

import numpy as np

from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# Cells hold a probability to one part in this many.
SLOTS = 2**16
# Coordinates are compared as integers, so that rounding cannot reorder the points of a ring.
_RESOLUTION = 1e-6


class Cut(enum.IntEnum):
    """The two coordinates along which points are labelled, each with a Gray code."""

    CARTESIAN = 0
    POLAR = 1
    LABELLED = 2  # by the codebook's own labels


@dataclass(frozen=True)
class Labelling:
    """How bits become points.

    Attributes:
        matched: PAS if true, and otherwise cells.
        cut: The coordinates: I then Q, or radius then angle.
        bits: Bits in a symbol's label.
        first_bits: How many of them the first coordinate takes.
    """

    matched: bool
    cut: Cut
    bits: int
    first_bits: int


QUADRANTS = Labelling(False, Cut.CARTESIAN, 2, 1)


def apportion(codebook: Codebook, indices: IntArray, total: int) -> IntArray:
    """Return how many of `total` symbols each of these points gets, in proportion to its prior.

    Rounding errors are carried outwards from point to point, which keeps the distribution of |x|².
    """
    order = _integers(power(codebook.points[indices])).argsort(kind="stable")
    # Integer weights make the sums exact.
    weights = np.rint(codebook.probabilities[indices][order] * 2**32).astype(np.int64).cumsum()
    counts = np.empty(len(indices), np.int64)
    counts[order] = np.diff((total * weights + weights[-1] // 2) // weights[-1], prepend=0)
    return counts


def fingerprint(codebook: Codebook) -> int:
    """Return 16 bits that tell codebooks apart, whatever their names."""
    counts = apportion(codebook, np.arange(len(codebook.points)), SLOTS)
    parts = [_integers(codebook.points.real), _integers(codebook.points.imag), counts]
    if codebook.labels is not None:
        parts.append(codebook.labels)
    return zlib.crc32(np.concatenate(parts).astype("<i8").tobytes()) % 2**16


def cell_table(codebook: Codebook, labelling: Labelling) -> IntArray:
    """Return the point's index for each dither and label, shape (SLOTS / 2**bits, 2**bits)."""
    everything = np.arange(len(codebook.points))
    slots = np.repeat(everything, apportion(codebook, everything, SLOTS))
    cells = _cut(codebook, slots, labelling.cut, labelling.first_bits, labelling.bits)
    return np.stack(cells, axis=1)


def amplitude_table(codebook: Codebook, labelling: Labelling) -> IntArray:
    """Return the point's index for each label of PAS, shape (2**bits,); −1 where there is none.

    The label's top two bits are the signs of I and Q.
    """
    mirrors = quadrant_mirrors(codebook, sent_only=labelling.cut == Cut.POLAR)
    table, bits = np.full((4, 2 ** (labelling.bits - 2)), -1), labelling.bits - 2
    cells = _cut(codebook, mirrors[0], labelling.cut, labelling.first_bits, bits)
    for label, cell in enumerate(cells):
        if len(cell):
            table[:, label] = mirrors[:, mirrors[0] == cell[0]][:, 0]
    return table.ravel()


def quadrant_mirrors(codebook: Codebook, *, sent_only: bool) -> IntArray:
    """Return the first quadrant's points and their mirror images, as indices of shape (4, n).

    The rows have the signs ++, +−, −+ and −−. There is no column if the quadrants differ.
    """
    priors = codebook.probabilities
    kept = np.flatnonzero(priors > 0.1 / SLOTS if sent_only else priors >= 0)
    i, q = _integers(codebook.points.real[kept]), _integers(codebook.points.imag[kept])
    quadrant = 2 * (i < 0) + (q < 0)
    order = np.lexsort((abs(q), abs(i), quadrant))
    if (np.bincount(quadrant, minlength=4) * 4 == len(kept)).all():
        mirrors = kept[order].reshape(4, -1)
        features = abs(i)[order], abs(q)[order], _integers(priors[mirrors] / 10)
        if all(np.ptp(each.reshape(4, -1), axis=0).max() <= 1 for each in features):
            return mirrors
    return np.empty((4, 0), int)


def _cut(codebook: Codebook, indices: IntArray, cut: Cut, first: int, bits: int) -> list[IntArray]:
    """Return the points in each of 2**bits cells of equal size, by label."""
    if cut == Cut.LABELLED:
        assert codebook.labels is not None
        return np.array_split(_ordered(indices, codebook.labels.argsort()), 2**bits)
    one, other = _coordinates(codebook.points, cut)
    across, along = np.lexsort((other, one)), np.lexsort((one, other))
    cells = [indices[:0]] * 2**bits
    for row, strip in enumerate(np.array_split(_ordered(indices, across), 2**first)):
        for column, cell in enumerate(np.array_split(_ordered(strip, along), 2 ** (bits - first))):
            cells[(row ^ row >> 1) << (bits - first) | (column ^ column >> 1)] = cell
    return cells


def _ordered(indices: IntArray, order: IntArray) -> IntArray:
    """Return indices, which may repeat, sorted as they are in `order`."""
    return np.repeat(order, np.bincount(indices, minlength=len(order))[order])


def _coordinates(points: ComplexArray, cut: Cut) -> tuple[IntArray, IntArray]:
    if cut == Cut.CARTESIAN:
        return _integers(points.real), _integers(points.imag)
    turns = _integers(np.angle(points) / (2 * np.pi)) % round(1 / _RESOLUTION)
    return _integers(power(points)), turns


def _integers(values: RealArray) -> IntArray:
    # The odd offset keeps round numbers away from the steps.
    return np.floor(values / _RESOLUTION + 0.4871).astype(np.int64)
