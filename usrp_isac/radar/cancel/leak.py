"""Cancelling the leak from TX to RX (self-interference), and all else that is static and near.

A few frames give the static channel, whose near part is the leak's shape over the band. Each symbol
then loses its own best multiple of that shape, which follows a wandering phase. Taps that wander
apart give more shapes than one.
"""

import math

import numpy as np
import scipy.fft

from usrp_isac.estimation.noise import noise_floor
from usrp_isac.estimation.snr import Powers
from usrp_isac.estimation.tones import to_cells
from usrp_isac.ofdm.filters import wiener_weights
from usrp_isac.ofdm.frames import FrameBlock, LowRankChannel
from usrp_isac.radar.cancel.near_paths import STEPS, NearFarSplit
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import ComplexArray, power, quotient, solve_each

_MOST_LOOKS, _MOST_SHAPES = 8, 6
# This share of the noise costs 0.1 dB.
_NOTABLE = 0.025
# A radio's filters are flat up to here, in cycles a sample.
_FLAT = 0.4


class LeakCanceller:
    """Fits the near static paths to some frames, and subtracts them from any of the same site.

    Args:
        block: The frames to learn from.
        reach_m: The range within which static paths are cancelled.
        powers: The echo's and the noise's power in those frames.

    Attributes:
        jitter: The power in a resource element that its fast phase noise adds to the noise.
        turns: Whether its phase turns notably within a symbol, so that `subtract` works out Y.
    """

    def __init__(self, block: FrameBlock, reach_m: float, powers: Powers) -> None:
        waveform, (looks, self._count) = block.timing.waveform, _static_looks(block, powers)
        size, used = waveform.subcarriers, looks.all(axis=0)
        first = -1 - block.timing.advance_samples * size / waveform.fft_size
        last = reach_m / waveform.range_cell_m
        zone = np.linspace(first, last, math.ceil(STEPS * (last - first)) + 1)
        noise = _noise(looks * used, looks)

        flat = used & (np.abs(waveform.band) <= _FLAT * waveform.fft_size)
        flat &= np.asarray(block.timing.band_gain) > 0.999
        flat |= used & (flat.sum() <= used.sum() / 2)
        split = NearFarSplit(looks, flat, zone, noise)
        # A gap in the band, such as a null at DC, spreads the leak over all delays, where it passes
        # for noise. What a fit leaves is free of that.
        while not used.all() and (less := _noise(split.rest * used, looks)) < noise / 2:
            noise, split = less, NearFarSplit(looks, flat, zone, less)
        self._split = split
        near, edges = split.near, used & ~flat
        if edges.any() and power(split.rest[:, edges]).mean() > 2 * noise:
            near = np.where(edges, _rolled_off(looks, looks - split.rest, near), near)

        _, sizes, shapes = np.linalg.svd(near * used, full_matrices=False)
        # Beside a far path, a shape holds more of the noise than its few dimensions would.
        least = 4 * noise * (len(zone) / STEPS + 8 + edges.sum())
        self._shapes = shapes[sizes**2 > least][:_MOST_SHAPES].astype(np.complex64)
        inverse = np.linalg.pinv(np.vstack([self._shapes, split.far * used]), rcond=1e-6)
        self._duals = inverse[:, : len(self._shapes)].astype(np.complex64)
        products = self._duals[:, :, None] * self._shapes.T[:, None]
        self._products = np.ascontiguousarray(products.reshape(size, -1))
        left = max(float(power(looks - near)[:, used].mean()) * len(looks) / self._count, 0)
        self._snr, self._cell_m = max(left / powers.noise, 1e-2), waveform.range_cell_m

        gains = self._gains(block) / math.sqrt(used.sum())
        # A phase that turns during a symbol leaks between subcarriers (ICI), by 1/12 of its square.
        self.turns = _change(gains, 1) / 12 > _NOTABLE * powers.noise
        # Gains that scatter by as much as they are large follow noise, and no leak's phase.
        jitter, level = _change(gains, 2) / 6, float(power(gains).sum(axis=2).mean())
        self.jitter = jitter if jitter < level / 10 else 0.0

    def subtract(self, block: FrameBlock) -> FrameBlock:
        """Return frames without the leak, and so without its sidelobes and its data floor."""
        if not len(self._shapes):
            return block
        gains = self._gains(block)
        if self.turns:
            change = np.gradient(gains, axis=1) @ self._shapes * block.sent
            block = block.with_received(block.received - _ramped(change, block)[:, None])
        return block.without(LowRankChannel(gains, self._shapes))

    def _gains(self, block: FrameBlock) -> ComplexArray:
        """Return each symbol's multiple of each shape, in a way that far paths do not pull."""
        rank = len(self._shapes)
        found, gram = block.project("wf", self._snr, self._duals, self._products)
        gram = gram.reshape(*found.shape, rank) + 1e-12 * np.eye(rank, dtype=np.float32)
        return solve_each(gram, found)

    def bends(self, range_m: float, echo_power: float) -> bool:
        """Return whether a path is so near and weak that it may be 1 dB or 1/15 cell off."""
        own, level, place = self._split.errors(range_m / self._cell_m, echo_power * self._count)
        return own < 0.8 and 3.5 * max(level / 0.11, place * 15) > 1


def _noise(values: ComplexArray, looks: ComplexArray) -> float:
    """Return the noise in a subcarrier of some channels, from the floor between their paths."""
    profile = power(to_cells(values * unit_window("blackmanharris", values.shape[1]))).mean(axis=0)
    return max(noise_floor(profile, looks=len(values)), 1e-13 * float(power(looks).mean()))


def _change(gains: ComplexArray, order: int) -> float:
    """Return about the mean power of the strongest shape's differences from symbol to symbol."""
    steps = power(np.diff(gains[..., :1], order, axis=1))
    return float(np.median(steps)) / math.log(2) if steps.size else 0.0


def _ramped(change: ComplexArray, block: FrameBlock) -> ComplexArray:
    """Return what a change from one symbol to the next adds within each symbol."""
    waveform = block.timing.waveform
    bins = np.zeros((*change.shape[:-1], waveform.fft_size), np.complex64)
    bins[..., waveform.band] = change * np.exp(-1j * np.angle(block.correction))
    ramp = (
        np.arange(waveform.fft_size, dtype="f4") - waveform.fft_size / 2
    ) / waveform.symbol_samples
    spread = scipy.fft.fft(scipy.fft.ifft(bins, overwrite_x=True) * ramp, overwrite_x=True)
    return np.asarray(spread[..., waveform.band] * np.exp(1j * np.angle(block.correction)))


def _rolled_off(looks: ComplexArray, model: ComplexArray, near: ComplexArray) -> ComplexArray:
    """Return the near part where the filters roll off, which no few taps can follow.

    It is all but the far paths, which are given the roll-off that the whole channel shows.
    """
    top, bottom = (
        np.convolve((each * model.conj()).sum(axis=0), np.ones(3), "same")
        for each in (looks, model)
    )
    response = top / np.maximum(np.maximum(bottom.real, np.abs(top) / 1.2), 1e-300)
    return np.asarray(looks - response * (model - near))


def _static_looks(block: FrameBlock, powers: Powers) -> tuple[ComplexArray, int]:
    """Return a few mixtures of the static channels of frames or parts, and how many went in."""
    weights = wiener_weights(block.sent, snr=powers.additive_snr)
    symbols, whole = weights.shape[1], (block.sent != 0).all(axis=1) == block.sent.any(axis=1)
    parts = min(math.ceil(4 / len(block)), symbols) if whole.all() else 1
    starts = np.arange(parts) * symbols // parts
    sums, gains = (
        np.add.reduceat(weights * each, starts, 1, complex).reshape(-1, weights.shape[2])
        for each in (block.echo, block.sent)
    )
    if ((gains != 0) != gains.any(axis=0)).any():
        # Frames that use different subcarriers show the band only together.
        sums, gains = sums.sum(axis=0, keepdims=True), gains.sum(axis=0, keepdims=True)
    looks = quotient(sums, gains)
    if len(looks) <= _MOST_LOOKS:
        return looks, len(looks)
    # The strongest mixtures hold all that the frames share, with the noise of one frame each.
    mixtures = np.linalg.svd(looks, full_matrices=False)[0][:, :_MOST_LOOKS]
    return mixtures.conj().T @ looks, len(looks)
