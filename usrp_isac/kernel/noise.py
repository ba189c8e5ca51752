"""The binding of noise.c, which draws the very numbers that numpy's `standard_normal` would.

Both use Marsaglia and Tsang's ziggurat: 256 layers of equal area cover exp(−x²/2), and 32 random
bits choose a layer, a sign and a point in it. numpy branches on the sign, which no processor can
predict, and that is most of its time.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.kernel import library
from usrp_isac.support.arrays import RealArray

_LAYERS, _UNITS = 256, 2**23
# The edge of the lowest layer, for which so many of equal area just reach the top.
_TAIL = 3.6541528853610088


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> RealArray:
    """Return `rng.standard_normal(shape, np.float32)`."""
    if library.load() is None or not isinstance(rng.bit_generator, np.random.PCG64):
        return rng.standard_normal(shape, np.float32)
    out, saved = np.empty(shape, np.float32), rng.bit_generator.state
    wide = [half for key in ("state", "inc") for half in divmod(saved["state"][key], 2**64)[::-1]]
    words = np.array([*wide, saved["has_uint32"], saved["uinteger"]], np.uint64)
    library.call("fill_normal", _ziggurat(), words, out, out.size)
    low, high, _, _, saved["has_uint32"], saved["uinteger"] = words.tolist()
    saved["state"]["state"] = high << 64 | low
    rng.bit_generator.state = saved
    return out


@functools.cache
def _ziggurat() -> NDArray[Any]:
    """Return the words of noise.c's `Ziggurat`. Layer 0 is the lowest, and 1 the highest."""

    def density(x: float) -> float:
        return math.exp(-x * x / 2)

    area = _TAIL * density(_TAIL) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    while len(edges) < _LAYERS - 1:
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + density(edges[0]))))
    widths = np.array([area / density(_TAIL), *edges])
    inside = np.rint(np.array([_TAIL, 0, *edges[:-1]]) / widths * _UNITS).astype(np.uint32)
    reals = np.array([*widths / _UNITS, 1, *map(density, edges), _TAIL, 1 / _TAIL], np.float32)
    return np.concatenate([inside, reals.view(np.uint32)])
