"""The kernel's LDPC decoder, distribution matcher and demapper.

Each function has a numpy twin in `comm/` or `shaping/` with the same arguments.
"""

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, aligned
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

# As in ldpc.c and matcher.c.
_MAX_LIFTING, _TALLIES = 384, 16


def can_code() -> bool:
    """Return whether there is a kernel for these functions to call."""
    return library.load() is not None


def propagate(
    beliefs: IntArray, layers: list[IntArray], *, iterations: int, limit: int
) -> IntArray:
    """Return LDPC blocks' beliefs after layered belief propagation."""
    beliefs = np.array(beliefs, np.int16, order="C")
    edges = np.concatenate(layers).astype(np.int32, order="C")
    starts = np.cumsum([0, *map(len, layers)], dtype=np.int32)
    messages = aligned((len(edges), _MAX_LIFTING), np.int16)
    graph = edges, starts, len(layers)
    library.call("decode_ldpc", beliefs, *beliefs.shape, *graph, iterations, limit, messages)
    return beliefs


def match(data: IntArray, composition: IntArray) -> IntArray:
    """Return the symbols of constant composition that each row of bytes stands for."""
    data, totals = np.ascontiguousarray(data, np.uint8), _totals(composition)
    symbols = np.empty((len(data), composition.sum()), np.int16)
    library.call("match", data, *data.shape, totals, len(totals), symbols.shape[1], symbols)
    return symbols


def add_interval(data: IntArray, symbols: IntArray, composition: IntArray) -> IntArray:
    """Return each row of bytes plus the lower end of its symbols' interval."""
    data, symbols = np.array(data, np.uint8, order="C"), np.ascontiguousarray(symbols, np.int16)
    totals = _totals(composition)
    library.call("add_interval", symbols, *symbols.shape, totals, len(totals), data.shape[1], data)
    return data


def bit_odds(
    received: ComplexArray,
    snr: RealArray,
    rows: IntArray,
    points: ComplexArray,
    log_priors: RealArray,
) -> RealArray:
    """Return P(0) / P(1) for each bit of each received symbol's label."""
    bits = points.shape[1].bit_length() - 1
    odds = np.empty((bits, *received.shape), np.float32)
    values = [np.ascontiguousarray(v, np.float32) for v in (received.real, received.imag, snr)]
    tables = np.ascontiguousarray(points, np.complex64), log_priors.astype(np.float32)
    library.call("bit_odds", *values, len(rows), rows.astype(np.int64), *tables, bits, odds)
    return odds


def decide(
    received: ComplexArray, snr: RealArray, points: ComplexArray, probabilities: RealArray
) -> tuple[IntArray, RealArray]:
    """Return each value's likeliest point, and log Σ p(x) exp(−SNR |y − x|²)."""
    count, sent = len(received), np.flatnonzero(probabilities)
    groups = -(-count // LANES)
    values, found = np.zeros((2, 3, groups * LANES), np.float32)
    values[:, :count] = received.real, received.imag, snr
    tables = points[sent].astype(np.complex64), np.log(probabilities[sent]).astype(np.float32)
    library.call("decide", *values, groups, *tables, len(sent), *found)
    decisions, tops, factors = found[:, :count]
    return sent[decisions.astype(int)], np.add(tops, np.log(factors), dtype=float)


def _totals(composition: IntArray) -> IntArray:
    """Return a composition's running sum, in rows of one vector each."""
    padded = np.pad(composition, (0, -len(composition) % _TALLIES))
    return padded.cumsum(dtype=np.int16).reshape(-1, _TALLIES)
