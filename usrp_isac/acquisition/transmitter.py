"""The transmitter: symbols drawn from a codebook, as OFDM frames within full scale."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from usrp_isac import kernel
from usrp_isac.capture.reference import index_dtype
from usrp_isac.ofdm.modem import modulate_grid
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.payload.source import PayloadFrames
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import ComplexArray, IntArray, from_db
from usrp_isac.support.memory import keep_freed_memory

# Sixteen random bits name a bucket of the cumulative distribution, and most hold one point alone.
_BUCKETS = 2**16


@dataclass(frozen=True, eq=False)
class SentFrame:
    """One frame, ready for the radio.

    Attributes:
        indices: Each symbol's index in the codebook, shape (symbols, subcarriers).
        samples: Complex64 samples, with I and Q within ±1.
        clipped: How many samples had to be limited.
    """

    indices: IntArray
    samples: ComplexArray
    clipped: int


class Transmitter:
    """Makes frames of independent symbols, or of those that carry a payload.

    The scale is fixed and never follows a frame's peak, so that every frame and every codebook
    goes out at the same mean power, `backoff_db` under full scale.
    """

    def __init__(
        self,
        waveform: Waveform,
        codebook: Codebook,
        *,
        backoff_db: float,
        rng: np.random.Generator,
        payload: PayloadFrames | None = None,
    ) -> None:
        keep_freed_memory()
        self._waveform, self._codebook, self._rng = waveform, codebook, rng
        scale = math.sqrt(from_db(-backoff_db) * waveform.fft_size / waveform.used.sum())
        self._points = (codebook.points * scale).astype(np.complex64)
        self._edges = np.cumsum(codebook.probabilities / codebook.probabilities.sum())
        self._edges = self._edges / self._edges[-1] * _BUCKETS
        starts = np.arange(_BUCKETS)
        first = self._edges.searchsorted(starts, side="right")
        self._guide = np.where(self._edges[first] >= starts + 1, first, -1).astype(np.int32)
        self._payload, self._numbers = payload, itertools.count()

    def frame(self) -> SentFrame:
        """Draw and modulate the next frame."""
        if self._payload:
            return self.frame_of(self._payload.indices(next(self._numbers)))
        return self.frame_of(self._draw().reshape(self._waveform.grid_shape))

    def frame_of(self, indices: IntArray) -> SentFrame:
        """Modulate given symbols, as indices in the codebook of shape (symbols, subcarriers)."""
        waveform, indices = self._waveform, indices.astype(index_dtype(self._codebook))
        samples = modulate_grid(Symbols.indexed(self._points, indices, waveform).grid(), waveform)
        pairs = samples.view(np.float32).reshape(-1, 2)
        clipped = 0
        if pairs.max() > 1 or pairs.min() < -1:
            clipped = int((np.abs(pairs) > 1).any(axis=1).sum())
            pairs.clip(-1, 1, out=pairs)
        return SentFrame(indices, samples, clipped)

    def _draw(self) -> IntArray:
        """Return exact draws, with more random bits only for a bucket that an edge divides."""
        count = math.prod(self._waveform.grid_shape)
        buckets = self._rng.bit_generator.random_raw(math.ceil(count / 4)).view(np.uint16)[:count]
        indices = kernel.take(self._guide, buckets)
        divided = np.flatnonzero(indices < 0)
        draws = buckets[divided] + self._rng.random(len(divided), np.float32).astype(float)
        indices[divided] = self._edges.searchsorted(draws, side="right")
        return np.asarray(indices)
