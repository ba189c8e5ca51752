"""The pass over all frames: noncoherent integration of their power maps, as in the paper."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from usrp_isac.processor.filter_bank import FilterBank, MapSums
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray


class Integral(NamedTuple):
    """One filter's map of all frames.

    Attributes:
        power: Shape (velocities, ranges).
        peaks: Each frame's strongest cell.
        floors: Each frame's noise floor.
        cells: Of a dwell, returns the complex map at rows and columns.
    """

    power: RealArray
    peaks: RealArray
    floors: RealArray
    cells: Callable[[IntArray, IntArray], ComplexArray] | None = None


def average(
    stream: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> list[list[Integral]]:
    """Return the mean of the frames' power maps, for each of the stream's parts and each filter."""
    channels, bank = len(stream.parts) or 1, FilterBank(transform, names, snr)
    shape = channels, len(names), len(transform.velocity_cells), len(transform.range_cells)
    totals, each_frame = np.zeros(shape), []

    def work(batch: range) -> MapSums:
        return bank.sum_maps(map(stream.read_parts, stream.cut(batch, for_kernel=True)), channels)

    def collect(sums: MapSums) -> None:
        np.add(totals, sums.power, out=totals)
        each_frame.append((sums.peaks, sums.floors))

    stream.each_batch("process", work, collect)
    levels = np.concatenate(each_frame, axis=3)
    return [list(map(Integral, *each)) for each in zip(totals / len(stream), *levels, strict=True)]
