"""From a block of frames to each filter's range profiles or maps, by the kernel or by numpy."""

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
    """Filters blocks of one receive channel, and transforms them. Threads may share it.

    Each filter G gives the channel estimate Y ⊙ G. Its inverse DFT over the subcarriers is each
    symbol's range profile, and a further one over the symbols is the range-Doppler map.

    Args:
        transform: The window and the range gate.
        names: The filters.
        snr: The linear SNR that they are given.

    Attributes:
        kernel: The kernel's transform, if it has one of this size.
    """

    def __init__(self, transform: RangeDoppler, names: Sequence[str], snr: float) -> None:
        self._transform = transform
        self._names = names
        self._snr = snr
        symbols, subcarriers = transform.waveform.grid_shape
        self.kernel = None
        if symbols >= kernel.LANES and kernel.can_plan(subcarriers):
            self.kernel = kernel.Transform(
                len(names), transform.over_band, transform.range_cells, transform.velocity_cells
            )

    def profiles(self, block: FrameBlock) -> Iterable[ComplexArray]:
        """Return each filter's range profiles, shape (frames, symbols, ranges)."""
        if self.kernel:
            return self.kernel.profiles(self.described(block))
        estimates = (block.channel_estimate(name, self._snr) for name in self._names)
        return map(self._transform.range_profiles, estimates)

    def sum_maps(self, blocks: Iterable[Sequence[FrameBlock]], channels: int) -> MapSums:
        """Return the sums of the power maps of frames, which come as a block for each channel."""
        transform = self._transform
        waveform = transform.waveform
        if self.kernel and waveform.is_even and kernel.can_plan(waveform.symbols):
            described = (list(map(self.described, each)) for each in blocks)
            sums = self.kernel.sum_maps(described, channels, transform.over_time, transform.shown)
            return MapSums(*sums)

        shape = channels, len(self._names)
        total = np.zeros((*shape, waveform.symbols, len(transform.range_cells)), np.float32)
        peaks = []
        floors = []
        for channel_blocks in blocks:
            peaks.append(np.empty((*shape, len(channel_blocks[0]))))
            floors.append(np.empty_like(peaks[-1]))
            for channel, block in enumerate(channel_blocks):
                for number, profiles in enumerate(self.profiles(block)):
                    looks = power(transform.doppler(profiles))
                    total[channel, number] += looks.sum(axis=0)
                    shown = looks[..., : transform.shown]
                    peaks[-1][channel, number] = shown.max(axis=(1, 2))
                    floors[-1][channel, number] = geometric_floor(shown, (1, 2))
        return MapSums(total, np.concatenate(peaks, axis=2), np.concatenate(floors, axis=2))

    def described(self, block: FrameBlock) -> kernel.Block:
        """Return a block with these filters, as the kernel takes it."""
        return block.for_kernel(self._names, self._snr)
