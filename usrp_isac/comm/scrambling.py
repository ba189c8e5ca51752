"""Pseudo-random sequences that both ends can make, and the CRC that guards a block.

The sequences are SHAKE128 (FIPS 202) of a name. Unlike numpy's generators, it will never change.
"""

import hashlib
import zlib

import numpy as np
from numpy.typing import DTypeLike

from usrp_isac.support.arrays import BoolArray, IntArray

CRC_BYTES = 4


def sequence(name: str, count: int, dtype: DTypeLike = "u1") -> IntArray:
    """Return the first `count` uniform integers of the sequence with this name."""
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer(hashlib.shake_128(f"usrp-isac {name}".encode()).digest(size), dtype)


def permutation(name: str, count: int) -> IntArray:
    """Return the numbers below `count`, in the order that this name stands for."""
    return sequence(name, count, "<u4").argsort(kind="stable")


def protect(data: IntArray, name: str) -> IntArray:
    """Append its CRC-32 to each row of bytes, and scramble all with the sequence of this name."""
    return _scramble(np.hstack([data, _crcs(data)]), name)


def recover(blocks: IntArray, name: str) -> tuple[IntArray, BoolArray]:
    """Undo `protect`: return each row's data, and whether its CRC holds."""
    data, crcs = np.hsplit(_scramble(blocks, name), [-CRC_BYTES])
    return data, np.asarray((crcs == _crcs(data)).all(axis=1))


def _scramble(blocks: IntArray, name: str) -> IntArray:
    return blocks ^ sequence(name, blocks.size).reshape(blocks.shape)


def _crcs(data: IntArray) -> IntArray:
    crcs = np.array([zlib.crc32(row.tobytes()) for row in data], ">u4")
    return crcs.view(np.uint8).reshape(-1, CRC_BYTES)
