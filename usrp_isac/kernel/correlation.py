"""The binding of correlation.c, which sums Y·X* and |X|² along both axes of a block."""

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.block import Block, as_table
from usrp_isac.kernel.plan import LANES, aligned
from usrp_isac.support.arrays import ComplexArray, RealArray


def correlate(
    block: Block, weights: RealArray, beam: ComplexArray
) -> tuple[tuple[ComplexArray, RealArray, float], tuple[ComplexArray, RealArray]]:
    """Return the fields of `StaticSums`, and each symbol's Σ beam·Y·X* and Σ |X|²."""
    lanes = aligned((block.subcarriers, 4, LANES), np.float32)
    lanes.fill(0)
    by_symbol = np.empty((3, block.frames, block.symbols), np.float32)
    tables = block.correction, np.ascontiguousarray(weights, np.float32), as_table(beam)
    library.call("correlate", block, *tables, lanes, by_symbol)
    block.source.require_read()
    sums = (lanes.reshape(-1, LANES) @ np.ones(LANES, np.float32)).reshape(-1, 4).T.astype(float)
    return (
        (sums[0] + 1j * sums[1], sums[2], float(sums[3].sum())),
        (by_symbol[0] + 1j * by_symbol[1], by_symbol[2]),
    )
