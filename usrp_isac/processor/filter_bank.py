"""From a block of frames to each filter's range profiles or maps, by the kernel or by numpy."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from usrp_isac import kernel
from usrp_isac.estimation.noise import geometric_floor
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.support.arrays import ComplexArray, RealArray, power


class MapSums(NamedTuple):
    """What some frames' maps add up to.

    Attributes:
        power: Their sum, shape (channels, filters, velocities, ranges).
        peaks: Each one's strongest cell, shape (channels, filters, frames).
        floors: Each one's noise floor, in that shape.
    """

    power: RealArray
    peaks: RealArray
    floors: RealArray


class FilterBank:
    """Filters and transforms blocks of one receive channel. Threads may share it.

    Args:
        transform: The window and the range gate.
        names: The filters.
        snr: The linear SNR that they are given.

    Attributes:
        kernel: The kernel's transform, if it has one of this size.
    """

    def __init__(self, transform: RangeDoppler, names: Sequence[str], snr: float) -> None:
        self._transform, self._names, self._snr = transform, names, snr
        symbols, subcarriers = transform.waveform.grid_shape
        self.kernel = None
        if symbols >= kernel.LANES and kernel.can_plan(subcarriers):
            cells = transform.range_cells, transform.velocity_cells
            self.kernel = kernel.Transform(len(names), transform.over_band, *cells)

    def profiles(self, block: FrameBlock) -> Iterable[ComplexArray]:
        """Return each filter's range profiles, shape (frames, symbols, ranges)."""
        if self.kernel:
            return self.kernel.profiles(self.described(block))
        estimates = (block.channel_estimate(name, self._snr) for name in self._names)
        return map(self._transform.range_profiles, estimates)

    def sum_maps(self, blocks: Iterable[Sequence[FrameBlock]], channels: int) -> MapSums:
        """Return the sums of the power maps of frames, which come as a block for each channel."""
        transform, waveform = self._transform, self._transform.waveform
        if self.kernel and waveform.is_even and kernel.can_plan(waveform.symbols):
            for_kernel = (list(map(self.described, each)) for each in blocks)
            options = channels, transform.over_time, transform.shown
            return MapSums(*self.kernel.sum_maps(for_kernel, *options))
        shape, levels = (channels, len(self._names)), []
        sums = np.zeros((*shape, waveform.symbols, len(transform.range_cells)), np.float32)
        for each in blocks:
            levels.append(np.empty((2, *shape, len(each[0]))))
            profiles = itertools.chain.from_iterable(map(self.profiles, each))
            for (channel, number), lines in zip(np.ndindex(shape), profiles, strict=True):
                looks = power(transform.doppler(lines))
                sums[channel, number] += looks.sum(axis=0)
                shown = looks[..., : transform.shown]
                levels[-1][:, channel, number] = shown.max((1, 2)), geometric_floor(shown, (1, 2))
        return MapSums(sums, *np.concatenate(levels, axis=3))

    def described(self, block: FrameBlock) -> kernel.Block:
        """Return a block with these filters, as the kernel takes it."""
        return block.for_kernel(self._names, self._snr)
