"""The frame that carries data: where its parts lie, and which points are sent there.

A frame is a preamble, scattered pilots, a header and LDPC blocks. The first three are known or
coded only as far as a point's quadrant. The point within the quadrant is drawn from the codebook,
afresh in each frame, so a radar sees nothing but random symbols. Once a receiver has read the
header it can make the same draws, and all three parts become exact pilots.
"""

import functools
from dataclasses import dataclass

import numpy as np

from usrp_isac.comm.coded_modulation import BlockCoder, Mapper, Rate
from usrp_isac.comm.demapper import GROUP, bit_llrs
from usrp_isac.comm.header import HEADER_BYTES, Header
from usrp_isac.comm.mapping import QUADRANTS, fingerprint
from usrp_isac.comm.scrambling import CRC_BYTES, permutation, protect, recover, sequence
from usrp_isac.errors import require
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray

MIN_ELEMENTS, MIN_SYMBOLS = 640, 4


@dataclass(frozen=True, eq=False)
class Layout:
    """The parts of a frame, as indices into its flattened grid of (symbols, subcarriers).

    Attributes:
        preamble_symbols: How many of the first symbols the preamble lies in.
        pilots: The preamble, then the scattered pilots.
        header: The header's elements.
        data: The rest, in a pseudo-random order that spreads each block over the whole frame.
    """

    preamble_symbols: int
    pilots: IntArray
    header: IntArray
    data: IntArray

    @classmethod
    def of(cls, waveform: Waveform) -> "Layout":
        """Return the layout on a waveform's used subcarriers."""
        used = np.flatnonzero(np.broadcast_to(waveform.used, waveform.grid_shape))
        count, width = len(used), int(waveform.used.sum())
        require(
            count >= MIN_ELEMENTS and waveform.symbols >= MIN_SYMBOLS,
            f"a frame of {waveform.symbols} symbols on {width} subcarriers is too small to carry "
            f"a payload; use at least {MIN_SYMBOLS} symbols, and {MIN_ELEMENTS} elements in all",
        )
        in_preamble = min(max(count // 32, 192), 1024)
        symbols = -(-in_preamble // width)
        preamble = permutation("preamble", symbols * width)[:in_preamble]
        rest = np.delete(used, preamble)
        # One pilot in each stretch, at a random place: a lattice would alias delay and Doppler.
        stretch = min(max(count // 256, 12), 50)
        scattered = np.arange(len(rest) // stretch) * stretch
        scattered += sequence("pilot places", len(scattered), "<u2") % stretch
        pilots, rest = np.append(used[preamble], rest[scattered]), np.delete(rest, scattered)
        rest = rest[permutation("interleaver", len(rest))]
        return cls(
            symbols, pilots, *np.split(rest, [min(max(count // 64, 384), 640, 2 * count // 5)])
        )


class FrameCodec:
    """Turns a header and its blocks into a frame's points, and equalised symbols back.

    Attributes:
        waveform: The numerology.
        codebook: The points and their probabilities.
        fingerprint: The codebook's, as headers give it.
        layout: Where the parts lie.
        header_coder: The header's code and labels.
        quadrant_means: The mean point of each quadrant.
        mean_pilots: What every frame holds on average; zero but on the pilots.
    """

    def __init__(self, waveform: Waveform, codebook: Codebook) -> None:
        self.waveform, self.codebook, self.layout = waveform, codebook, Layout.of(waveform)
        self.fingerprint = fingerprint(codebook)
        self._quadrants = Mapper(codebook, QUADRANTS, len(self.layout.header))
        self.header_coder = BlockCoder(self._quadrants, HEADER_BYTES + CRC_BYTES)
        self._pilot_labels = sequence("pilots", len(self.layout.pilots)) % 4
        self.quadrant_means = self._quadrants.points.mean(axis=0, dtype=complex).astype("c8")
        self.mean_pilots = np.zeros(waveform.grid_shape, np.complex64)
        self.mean_pilots.flat[self.layout.pilots] = self.quadrant_means[self._pilot_labels]
        self._coder = functools.lru_cache(maxsize=4)(self._new_coder)

    def encode(self, header: Header, blocks: IntArray) -> IntArray:
        """Return the frame's indices into the codebook, for bytes of shape (blocks, bytes)."""
        coder, name = self._coder(header.rate), header.pack().hex()
        labels = coder.encode(protect(blocks, f"data {name}"))
        indices = np.zeros(self.waveform.grid_shape, np.int16)
        places, known = self.known(header)
        indices.ravel()[places] = known
        dither = coder.mapper.dither(f"dither {name}", len(labels))
        indices.ravel()[self.block_places(header.rate).ravel()] = coder.mapper.indices(
            labels, dither
        )
        return indices

    def known(self, header: Header) -> tuple[IntArray, IntArray]:
        """Return the places and indices of all that a header decides.

        That is the pilots, the header itself, and the few elements that the blocks leave over.
        """
        packed, layout = header.pack(), self.layout
        spare = layout.data[self.block_places(header.rate).size :]
        coded = self.header_coder.encode(protect(np.frombuffer(packed, "u1")[None], "header"))
        filler = sequence(f"filler {packed.hex()}", len(spare)) % 4
        labels = np.concatenate([self._pilot_labels, coded, filler])
        table = self._quadrants.table
        draws = sequence(f"draws {packed.hex()}", len(labels), "<u2") % len(table)
        return np.concatenate([layout.pilots, layout.header, spare]), table[draws, labels]

    def block_places(self, rate: Rate) -> IntArray:
        """Return each block's elements, shape (blocks, symbols in a block)."""
        length = len(self.layout.data) // rate.blocks
        return self.layout.data[: rate.blocks * length].reshape(rate.blocks, length)

    def decode_header(self, received: ComplexArray, snr: RealArray) -> Header | None:
        """Return the header in its equalised elements of these SNRs, or None if its CRC fails."""
        rows = np.zeros(-(-len(received) // GROUP), int)
        llrs = bit_llrs(received, snr, rows, self.quadrant_means[None], self._quadrants.priors)
        data, whole = recover(self.header_coder.decode(llrs), "header")
        return Header.unpack(data.tobytes()) if whole[0] else None

    def decode_blocks(
        self, header: Header, received: ComplexArray, snr: RealArray
    ) -> tuple[IntArray, BoolArray]:
        """Return each block's bytes and whether its CRC holds, from the `block_places` in turn."""
        coder, name = self._coder(header.rate), header.pack().hex()
        dither = coder.mapper.dither(f"dither {name}", len(received))
        llrs = bit_llrs(received, snr, dither, coder.mapper.points, coder.mapper.priors)
        return recover(coder.decode(llrs), f"data {name}")

    def _new_coder(self, rate: Rate) -> BlockCoder:
        mapper = Mapper(self.codebook, rate.labelling, self.block_places(rate).shape[1])
        return BlockCoder(mapper, rate.block_bytes + CRC_BYTES)
