"""The binding of correlation.c, which sums a block's filtered symbols along either axis."""

import numpy as np

from usrp_isac.kernel.block import Block, as_table
from usrp_isac.kernel.plan import LANES, aligned
from usrp_isac.support.arrays import ComplexArray, RealArray, power


def correlate(
    block: Block, weights: RealArray, beam: ComplexArray
) -> tuple[tuple[ComplexArray, RealArray, float], tuple[ComplexArray, RealArray]]:
    """Return the fields of `StaticSums`, and each symbol's Σ beam·Y·X* and Σ |X|²."""
    lanes = aligned((block.subcarriers, 3, LANES), np.float32)
    lanes.fill(0)
    by_symbol = np.empty((4, block.frames, block.symbols), np.float32)
    weights, correction = np.ascontiguousarray(weights, np.float32), block.correction
    tables = weights, as_table(beam * correction), power(correction)
    block.run("correlate", block, *tables, lanes, by_symbol)
    sums = (lanes.reshape(-1, LANES) @ np.ones(LANES, np.float32)).reshape(-1, 3).T.astype(float)
    received = float((weights * by_symbol[3]).sum(dtype=float))
    return (
        ((sums[0] + 1j * sums[1]) * correction, sums[2], received),
        (by_symbol[0] + 1j * by_symbol[1], by_symbol[2]),
    )


def project(
    block: Block, of_echo: ComplexArray, of_sent: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return (Y ⊙ G) @ `of_echo` and (X ⊙ G) @ `of_sent`, under the block's first filter."""
    split = of_echo.shape[1]
    beams = as_table(np.hstack([of_echo * block.correction[:, None], of_sent]))
    sums = np.empty((len(beams.T), block.frames, block.symbols), np.complex64)
    if len(sums):
        block.run("project", block, beams, split, len(sums), sums)
    return sums[:split].transpose(1, 2, 0), sums[split:].transpose(1, 2, 0)
