"""The LDPC codes of 5G NR (3GPP TS 38.212, section 5.3.2), and their encoder.

A base graph is a small matrix. Each of its entries is lifted to a cyclic shift of Z bits, which
makes the parity-check matrix. `tables/` holds the standard's Tables 5.3.2-2 and 5.3.2-3.
"""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from usrp_isac.support.arrays import IntArray

# Table 5.3.2-1: each lifting size Z, and which set of shifts it takes.
_SHIFT_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
_MESSAGE_COLUMNS, _ROWS = {1: 22, 2: 10}, {1: 46, 2: 42}
_CORE_ROWS = 4


@dataclass(frozen=True)
class Code:
    """An LDPC code, rate-matched with redundancy version 0 and no interleaver.

    The whole codeword is the message, zeros that fill its columns, and the parity. Its first two
    columns and the zeros are not sent. The rest is cut off or repeated to make n bits.

    Attributes:
        graph: The base graph, 1 or 2.
        lifting: The lifting size Z.
        k: Bits in a message.
        n: Bits sent.
    """

    graph: int
    lifting: int
    k: int
    n: int

    @classmethod
    def fitting(cls, k: int, n: int) -> "Code":
        """Return the code that the standard chooses for k bits in n; k is at most 8448."""
        graph = 2 if k <= 292 or (k <= 3840 and 3 * k <= 2 * n) else 1
        columns = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        return cls(graph, min(size for size in _SHIFT_SETS if columns * size >= k), k, n)

    @property
    def punctured(self) -> int:
        """How many of the message's first bits are not sent."""
        return 2 * self.lifting

    @property
    def message_columns(self) -> int:
        """Columns of the base graph that hold the message and its filler."""
        return _MESSAGE_COLUMNS[self.graph]

    @functools.cached_property
    def layers(self) -> list[IntArray]:
        """The (column, shift) of each edge, for each row whose parity is sent."""
        needed = math.ceil((self.n - self.k + self.punctured) / self.lifting)
        table = _base_graph(self.graph)
        edges = np.column_stack([table[:, 1], table[:, 2 + _SHIFT_SETS[self.lifting]]])
        edges[:, 1] %= self.lifting
        rows = min(max(needed, _CORE_ROWS), _ROWS[self.graph])
        return [edges[table[:, 0] == row] for row in range(rows)]

    @property
    def shape(self) -> tuple[int, int]:
        """The whole codeword's (columns, lifting)."""
        return self.message_columns + len(self.layers), self.lifting

    @functools.cached_property
    def runs(self) -> list[tuple[slice, slice]]:
        """Where each run of bits lies among those sent, and in the whole codeword."""
        parity = self.message_columns * self.lifting
        parts = (self.punctured, self.k), (parity, math.prod(self.shape))
        runs, sent = [], 0
        while sent < self.n:
            for start, stop in parts:
                count = min(stop - start, self.n - sent)
                runs.append((slice(sent, sent + count), slice(start, start + count)))
                sent += count
        return runs


def encode(messages: IntArray, code: Code) -> IntArray:
    """Return the bits to send, shape (blocks, n), for messages of shape (blocks, k)."""
    blocks, first, size = len(messages), code.message_columns, code.lifting
    padded = np.zeros((blocks, first * size), np.uint8)
    padded[:, : code.k] = messages
    # Each column is stored twice over, so that a cyclic shift is a slice.
    word = np.zeros((code.shape[0], 2 * size, blocks), np.uint8)
    word[:first, :size] = word[:first, size:] = padded.T.reshape(first, size, blocks)

    def check(edges: IntArray) -> IntArray:
        total = np.zeros((size, blocks), np.uint8)
        for column, shift in edges.tolist():
            total ^= word[column, shift : shift + size]
        return total

    # In the sum of the core's rows, all parity cancels but one shift of its first column.
    core = np.concatenate(code.layers[:_CORE_ROWS])
    shift = np.bitwise_xor.reduce(core[core[:, 0] == first, 1])
    word[first, :size] = word[first, size:] = np.roll(check(core), shift, axis=0)
    # Every other row but the core's last then has one unknown column: its last, with no shift.
    for edges in code.layers[: _CORE_ROWS - 1] + code.layers[_CORE_ROWS:]:
        word[edges[-1, 0], :size] = word[edges[-1, 0], size:] = check(edges[:-1])
    whole = word[:, :size].reshape(-1, blocks)
    return np.concatenate([whole[part] for _, part in code.runs]).T


@functools.cache
def _base_graph(graph: int) -> IntArray:
    """Return a line for each edge: its row, its column and its shift in each of the eight sets."""
    path = Path(__file__).with_name("tables") / f"base-graph-{graph}.csv"
    return np.loadtxt(path, int, delimiter=",", skiprows=1)
