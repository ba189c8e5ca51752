"""Decoding LDPC codes by layered belief propagation.

A check tells its least reliable bit exactly what the others imply. To the rest it sends one
magnitude, of all its bits together (the approximate-min* rule). Unlike min-sum, this does well on
the many weak bits of a shaped constellation. The arithmetic is in 16-bit integers, so that the
kernel and numpy agree to the last bit.
"""

import math

import numpy as np

from usrp_isac import kernel
from usrp_isac.comm.ldpc import Code
from usrp_isac.support.arrays import IntArray, RealArray

ITERATIONS = 80
_STEPS_PER_NAT = 32
# In those steps, log(1 + exp(−x)) is near (_REACH − x)² / 512 up to here, and zero beyond.
_REACH = 107
# A bit has up to 30 checks, whose messages must add up within 16 bits.
_LIMIT = 1000
# No sample is trusted further, so that its checks can overrule one that an impulse has hit.
_MAX_INPUT = 20 * _STEPS_PER_NAT


def decode(llrs: RealArray, code: Code) -> IntArray:
    """Return the likeliest messages, shape (blocks, k); only a CRC can tell if they are right.

    Args:
        llrs: log P(0) / P(1) for each bit that was sent, shape (blocks, n), within ±1000.
        code: The code.
    """
    steps = np.multiply(llrs, _STEPS_PER_NAT, out=np.empty(llrs.shape, np.int16), casting="unsafe")
    steps.clip(-_MAX_INPUT, _MAX_INPUT, out=steps)
    beliefs = np.zeros((len(llrs), math.prod(code.shape)), np.int16)
    beliefs[:, code.k : code.message_columns * code.lifting] = _LIMIT
    for sent, whole in code.runs:
        beliefs[:, whole] += steps[:, sent]
    beliefs.clip(-_LIMIT, _LIMIT, out=beliefs)
    final = (kernel.propagate if kernel.can_code() else propagate)(
        beliefs.reshape(-1, *code.shape), code.layers, iterations=ITERATIONS, limit=_LIMIT
    )
    return (final.reshape(len(llrs), -1)[:, : code.k] < 0).view(np.uint8)


def propagate(
    beliefs: IntArray, layers: list[IntArray], *, iterations: int, limit: int
) -> IntArray:
    """Return each block's beliefs once it is done, or after the last iteration.

    A block is done when all its checks hold, or when every bit of its message is believed with a
    quarter of the limit. A few parity bits can stay wrong for ever, and would in the end pull a
    message that is right along with them.

    Args:
        beliefs: Each bit's log-likelihood ratio, as int16 of shape (blocks, columns, lifting).
        layers: The (column, shift) of each edge, for each row of the base graph.
        iterations: The most passes over all layers.
        limit: The greatest magnitude of a message.
    """
    blocks, columns, lifting = beliefs.shape
    places = [e[:, :1] * lifting + (e[:, 1:] + np.arange(lifting)) % lifting for e in layers]
    final = beliefs.reshape(blocks, -1).T.copy()
    active, current = np.arange(blocks), final.copy()
    messages = [np.zeros((*bits.shape, blocks), np.int16) for bits in places]
    for _ in range(iterations):
        for bits, message in zip(places, messages, strict=True):
            inputs = current[bits] - message
            sizes = np.abs(inputs)
            least, others = np.full((2, *sizes.shape[1:]), limit, np.int16)
            for size in sizes:
                others = _box_plus(others, np.maximum(least, size))
                least = np.minimum(least, size)
            answers = np.where(sizes == least, others, _box_plus(others, least))
            message[...] = answers * ((np.bitwise_xor.reduce(inputs) ^ inputs) >> 15 | 1)
            current[bits] = inputs + message
        final[:, active] = current
        broken = np.any([np.bitwise_xor.reduce(current[bits]) < 0 for bits in places], axis=(0, 1))
        broken &= np.abs(current[: (columns - len(layers)) * lifting]).min(axis=0) < limit // 4
        if not broken.any():
            break
        active, current = active[broken], current.compress(broken, axis=-1)
        messages = [message.compress(broken, axis=-1) for message in messages]
    return final.T.reshape(beliefs.shape)


def _box_plus(a: IntArray, b: IntArray) -> IntArray:
    """Return the magnitude of the LLR of the sum of two bits, from the magnitudes of theirs."""
    near, far = (np.maximum(_REACH - each, 0) ** 2 >> 9 for each in (np.abs(a - b), a + b))
    return np.asarray(np.maximum(np.minimum(a, b) + far - near, 0))
