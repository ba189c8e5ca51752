"""Sent symbols, and the channel estimate Y ⊙ G that a filter makes with them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac import kernel
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray


@dataclass(frozen=True, eq=False)
class Symbols:
    """Sent symbols X of unit mean power, zero where none was sent.

    Attributes:
        points: The constellation; without `indices`, the symbols themselves.
        indices: Which point each resource element holds.
    """

    points: ComplexArray
    indices: IntArray | None = None

    @classmethod
    def indexed(cls, points: ComplexArray, indices: IntArray, waveform: Waveform) -> "Symbols":
        """Return indexed symbols, with one more point, at zero, for the null subcarriers."""
        if waveform.null_subcarriers:
            indices = indices.astype(np.min_scalar_type(len(points)))
            indices[..., ~waveform.used] = len(points)
        return cls(np.append(points, 0).astype(np.complex64), indices)

    def __getitem__(self, frames: Any) -> "Symbols":
        if self.indices is None:
            return Symbols(self.points[frames])
        return Symbols(self.points, self.indices[frames])

    def apply(self, function: Callable[[ComplexArray], NDArray[Any]]) -> NDArray[Any]:
        """Return an elementwise function of X, evaluated only once for each point."""
        values = function(self.points)
        return values if self.indices is None else kernel.take(values, self.indices)

    def grid(self) -> ComplexArray:
        """Return X."""
        return self.apply(np.asarray)

    def gains(self, name: str, snr: float) -> RealArray:
        """Return X ⊙ G(X), which is what a filter leaves of a unit path."""
        return self.apply(lambda x: (x * FILTERS[name](x, snr=snr)).real)

    def channel_estimate(self, received: ComplexArray, name: str, snr: float) -> ComplexArray:
        """Return Y ⊙ G(X) for a filter of `FILTERS`, at a linear SNR_in."""
        weights = self.apply(lambda points: FILTERS[name](points, snr=snr))
        reusable = self.indices is not None and weights.shape == received.shape
        return np.asarray(np.multiply(received, weights, out=weights if reusable else None))
