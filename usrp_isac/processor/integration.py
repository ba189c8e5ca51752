"""Noncoherent integration, as in the paper: the mean of the frames' power maps."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from usrp_isac.processor.filter_bank import FilterBank, MapSums
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray


class Integral(NamedTuple):
    """One filter's map of all frames, in one receive channel.

    Attributes:
        power: The map, shape (velocities, ranges).
        peaks: The power of the strongest cell that each frame shows by itself.
        floors: Each frame's noise floor.
        cells: For a coherent dwell, returns the complex map at rows and columns.
    """

    power: RealArray
    peaks: RealArray
    floors: RealArray
    cells: Callable[[IntArray, IntArray], ComplexArray] | None = None


# By the filter's name, the integral of each receive channel.
Integrals = dict[str, list[Integral]]


def average(
    frames: FrameStream, transform: RangeDoppler, names: Sequence[str], snr: float
) -> Integrals:
    """Return the mean of |DFT(w ⊙ Y ⊙ G)|² over the frames, from one pass over all channels.

    Args:
        frames: The received symbols Y and the sent ones.
        transform: The window w and the range gate.
        names: The filters G.
        snr: The linear SNR that they are given.
    """
    channels = len(frames.channels())
    bank = FilterBank(transform, names, snr)
    map_shape = len(transform.velocity_cells), len(transform.range_cells)
    totals = np.zeros((channels, len(names), *map_shape))
    batch_peaks = []
    batch_floors = []

    def work(batch: range) -> MapSums:
        blocks = map(frames.read_channels, frames.cut(batch, for_kernel=True))
        return bank.sum_maps(blocks, channels)

    def collect(sums: MapSums) -> None:
        np.add(totals, sums.power, out=totals)
        batch_peaks.append(sums.peaks)
        batch_floors.append(sums.floors)

    frames.each_batch("process", work, collect)
    means = totals / len(frames)
    peaks = np.concatenate(batch_peaks, axis=2)
    floors = np.concatenate(batch_floors, axis=2)
    return {
        name: list(map(Integral, means[:, number], peaks[:, number], floors[:, number]))
        for number, name in enumerate(names)
    }
