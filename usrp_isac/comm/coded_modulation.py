"""Coded modulation: blocks of bytes to a codebook's points, and noisy points back to bytes."""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.comm import ldpc, ldpc_decoder
from usrp_isac.comm.demapper import GROUP
from usrp_isac.comm.mapping import Labelling, amplitude_table, apportion, cell_table
from usrp_isac.comm.matcher import Matcher
from usrp_isac.comm.scrambling import permutation, sequence
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import IntArray, RealArray


@dataclass(frozen=True)
class Rate:
    """A frame's modulation and coding scheme.

    Attributes:
        labelling: How bits become points.
        blocks: LDPC blocks in a frame, which share its data elements evenly.
        block_bytes: The payload in each, without its CRC.
    """

    labelling: Labelling
    blocks: int
    block_bytes: int


class Mapper:
    """The labelled points for blocks of `length` symbols.

    Attributes:
        table: The point's index for each dither and label, shape (dithers, 2**bits).
        priors: Each label's probability.
        matcher: What chooses the amplitudes under PAS; None for cells.
    """

    def __init__(self, codebook: Codebook, labelling: Labelling, length: int) -> None:
        self.bits, self.length = labelling.bits, length
        self.matcher: Matcher | None = None
        if labelling.matched:
            self.table = amplitude_table(codebook, labelling)[None]
            amplitudes = self.table[0, : 2 ** (self.bits - 2)]
            composition = np.zeros(len(amplitudes), np.int64)
            composition[amplitudes >= 0] = apportion(codebook, amplitudes[amplitudes >= 0], length)
            self.matcher = Matcher(composition)
            self.priors = np.tile(composition, 4) / (4 * length)
        else:
            self.table = cell_table(codebook, labelling)
            self.priors = np.full(2**self.bits, 0.5**self.bits)
        self.points = codebook.points[self.table].astype(np.complex64)

    @property
    def matched_bytes(self) -> int:
        """How much of a block goes through the matcher."""
        return self.matcher.size if self.matcher else 0

    @property
    def matched_bits(self) -> int:
        """How many bits of each label the matcher sets."""
        return self.bits - 2 if self.matcher else 0

    def code(self, size: int) -> ldpc.Code:
        """Return the code for blocks of `size` bytes."""
        k = 8 * (size - self.matched_bytes) + self.length * self.matched_bits
        return ldpc.Code.fitting(k, self.length * self.bits)

    def dither(self, name: str, symbols: int) -> IntArray:
        """Return the table's row for each `GROUP` of symbols, from the sequence of this name."""
        return sequence(name, math.ceil(symbols / GROUP), "<u2").astype(np.intp) % len(self.table)

    def indices(self, labels: IntArray, dither: IntArray) -> IntArray:
        """Return the codebook's index for each label, of shape (symbols,)."""
        rows = np.repeat(dither << self.bits, GROUP)[: len(labels)]
        return self.table.take(rows + labels)


class BlockCoder:
    """Encodes and decodes blocks of `size` bytes, which must look random.

    The sent bits fill the labels a bit plane at a time. For cells they are interleaved first:
    with the weakest plane on neighbouring columns of the code, it has an error floor.

    Under PAS, the code's message is the punctured bits, the amplitudes' labels and the rest of the
    data. As the code is systematic, the amplitudes' planes are sent as the matcher made them, and
    all parity falls on the signs.
    """

    def __init__(self, mapper: Mapper, size: int) -> None:
        self.mapper, self.code = mapper, mapper.code(size)
        start = self.code.punctured
        self._amplitudes = slice(start, start + mapper.length * mapper.matched_bits)
        # The label's bits, counted from the top, in the order in which they are filled.
        self._planes = np.roll(np.arange(mapper.bits), mapper.matched_bits)
        self._order = None if mapper.matcher else permutation("bit interleaver", self.code.n)
        self._inverse = None if self._order is None else self._order.argsort()

    def encode(self, blocks: IntArray) -> IntArray:
        """Return the labels of all blocks in turn, for bytes of shape (blocks, size)."""
        mapper, start = self.mapper, self._amplitudes.start
        messages = np.unpackbits(blocks[:, mapper.matched_bytes :].astype(np.uint8), axis=1)
        if mapper.matcher:
            amplitudes = mapper.matcher.symbols(blocks[:, : mapper.matched_bytes])
            shifts = range(mapper.matched_bits)[::-1]
            planes = [(amplitudes >> shift & 1).astype(np.uint8) for shift in shifts]
            messages = np.hstack([messages[:, :start], *planes, messages[:, start:]])
        sent = ldpc.encode(messages, self.code)
        sent = sent if self._order is None else sent[:, self._order]
        by_plane = sent.reshape(len(blocks), mapper.bits, mapper.length)
        return _pack(by_plane[:, self._planes.argsort()]).ravel()

    def decode(self, llrs: RealArray) -> IntArray:
        """Return the likeliest bytes, for the labels' LLRs of shape (bits, blocks × length)."""
        mapper = self.mapper
        sent = np.hstack([llrs[plane].reshape(-1, mapper.length) for plane in self._planes])
        sent = sent if self._inverse is None else sent.take(self._inverse, axis=1, mode="clip")
        messages = ldpc_decoder.decode(sent, self.code)
        plain = np.packbits(np.delete(messages, self._amplitudes, axis=1), axis=1)
        if mapper.matcher is None:
            return plain
        planes = messages[:, self._amplitudes].reshape(len(messages), -1, mapper.length)
        return np.hstack([mapper.matcher.data(_pack(planes)), plain])


def _pack(planes: IntArray) -> IntArray:
    """Return the numbers whose bits, from the top, lie along the second of three axes."""
    numbers = np.zeros_like(planes[:, 0], np.int16)
    for plane in planes.transpose(1, 0, 2):
        numbers += numbers
        numbers += plane
    return numbers
