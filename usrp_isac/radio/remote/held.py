"""A burst that a server gathers from a client's blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.samples import quantise, to_complex
from usrp_isac.errors import require
from usrp_isac.radio.remote.requests import CHUNK
from usrp_isac.support.arrays import ComplexArray


class HeldSamples:
    """The samples of one burst, in one array, so that small blocks cost no more than large ones.

    They are kept as 16-bit pairs or as complex numbers, whichever the first block has.

    Attributes:
        length: How many there are to be.
    """

    def __init__(self, length: int) -> None:
        self.length, self._count = length, 0
        self._pairs: NDArray[Any] = np.empty((0, 2))

    @property
    def whole(self) -> bool:
        """Whether all have come."""
        return 0 < self._count == self.length

    def add(self, samples: NDArray[Any]) -> None:
        """Append a block, or raise `ConfigError`."""
        if samples.dtype.kind == "c":
            valid = samples.ndim == 1 and np.abs(samples.view(np.float32)).max(initial=0) <= 1
        else:
            valid = samples.dtype.kind == "i" and samples.shape[1:] == (2,)
        require(
            bool(valid), "a block holds no samples; send complex ones within ±1, or 16-bit pairs"
        )
        require(
            0 < len(samples) <= self.length - self._count,
            "the block does not fit the burst; begin one of the right length",
        )
        if not self._count:
            self._pairs = np.empty((self.length, 2), samples.real.dtype)
        values = samples if samples.dtype.kind == "c" else to_complex(samples)
        exact = self._pairs.dtype.kind == "f"
        pairs = values.view(np.float32).reshape(-1, 2) if exact else quantise(values)
        self._pairs[self._count : self._count + len(pairs)] = pairs
        self._count += len(pairs)

    def blocks(self, size: int = CHUNK) -> Iterator[ComplexArray]:
        """Yield the burst as complex64 samples, `size` at a time."""
        for first in range(0, self.length, size):
            yield to_complex(self._pairs[first : first + size])
