"""Receiving one frame that carries data: synchronise, estimate the channel, and decode."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from usrp_isac.comm.frame import FrameCodec
from usrp_isac.comm.header import Header
from usrp_isac.comm.pilot_channel import PilotChannel, estimate_from_pilots
from usrp_isac.estimation.fft_window import centred_advance
from usrp_isac.estimation.fourier import band_taper
from usrp_isac.estimation.sync.offsets import (
    MAX_PPM,
    Offsets,
    demodulate_corrected,
    derotate,
    estimate_offsets,
)
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, power

MAX_DRIFT_PPM = 4 * MAX_PPM
"""The greatest clock offset that is followed."""

# In subcarrier spacings; it leaks −45 dB into the other subcarriers.
_SMALL_CFO = 0.003
# How far from where it is expected the strongest path is looked for, in range cells.
_PATH_CELLS = 2
# With less than this share of the power, it is given up for another.
_FADED = 0.01
_MAX_PASSES = 4


@dataclass(frozen=True, eq=False)
class Reception:
    """A frame whose header has been read.

    Attributes:
        header: That header.
        offsets: Those of the path to which the frame is synchronised.
        advance: How far into the prefix its symbols were read.
        grid: The symbols Y without the offsets, shape (symbols, subcarriers).
        pilots: All of X that the header decides, and zero elsewhere.
        channel: The estimate from those pilots.
        snr: The mean linear SNR on the used elements.
    """

    header: Header
    offsets: Offsets
    advance: int
    grid: ComplexArray
    pilots: ComplexArray
    channel: PilotChannel
    snr: float


@dataclass(frozen=True, eq=False)
class Blocks:
    """A frame's payload.

    Attributes:
        data: The bytes, shape (blocks, bytes).
        whole: Whether each block's CRC holds.
    """

    data: IntArray
    whole: BoolArray


def synchronise(
    samples: ComplexArray, codec: FrameCodec, guess: Offsets, last: Reception | None = None
) -> Reception | None:
    """Return the frame near a guess of its offsets, or None if no header can be read there.

    Args:
        samples: Samples that hold the frame, from which the guess's delay counts.
        codec: The frames' format.
        guess: From the preamble, or from the frame before.
        last: The frame before, if the guess comes from it and so is close.
    """
    waveform, offsets = codec.waveform, guess
    advance, snr = (last.advance, last.snr) if last else (waveform.shortest_prefix // 8, 1e6)

    def demodulate() -> ComplexArray:
        return demodulate_corrected(samples, waveform, offsets, advance=advance, snr=snr)

    reach = _PATH_CELLS * waveform.fft_size / waveform.subcarriers
    for ppm in (0.0,) if last else (MAX_PPM, 0.0):
        grid = demodulate()
        rest = estimate_offsets(
            grid, codec.mean_pilots, waveform, max_delay_samples=reach, max_clock_ppm=ppm
        )
        offsets += rest
        # A few symbols say little about the clock, and noise says anything.
        if abs(offsets.clock_offset_ppm) > MAX_DRIFT_PPM:
            offsets, rest = replace(offsets, clock_offset_ppm=0.0), Offsets(0, math.inf)
    close = abs(rest.carrier_offset_hz) < _SMALL_CFO * waveform.subcarrier_spacing_hz
    grid = derotate(grid, waveform, rest) if close else demodulate()

    for moving in (False, True):
        channel = estimate_from_pilots(grid, codec.mean_pilots, moving=moving)
        if header := codec.decode_header(*_equalise(grid, channel, codec.layout.header)):
            break
    else:
        return None
    pilots, (places, indices) = np.zeros_like(grid), codec.known(header)
    pilots.ravel()[places] = codec.codebook.points[indices]
    channel = estimate_from_pilots(grid, pilots)
    if last and abs(channel.response.mean()) ** 2 < _FADED * power(channel.response).mean():
        return None
    if (better := _best_advance(channel, waveform, advance)) != advance:
        advance = better
        grid = demodulate()
        channel = estimate_from_pilots(grid, pilots)
    snr = float(np.mean(power(channel.response.take(places)) / channel.noise.take(places)))
    return Reception(header, offsets, advance, grid, pilots, channel, snr)


def decode(reception: Reception, codec: FrameCodec) -> Blocks:
    """Return a frame's blocks. While some fail, those that hold serve as more pilots."""
    header, grid, points = reception.header, reception.grid, codec.codebook.points
    places, channel = codec.block_places(header.rate), reception.channel
    data = np.zeros((header.rate.blocks, header.rate.block_bytes), np.uint8)
    whole = np.zeros(len(data), bool)
    for _ in range(_MAX_PASSES):
        decoded, holds = codec.decode_blocks(header, *_equalise(grid, channel, places.ravel()))
        new = holds & ~whole
        data[new], whole = decoded[new], whole | holds
        if whole.all() or not new.any():
            break
        pilots = reception.pilots.copy()
        pilots.ravel()[places[whole]] = points[codec.encode(header, data).take(places[whole])]
        channel = estimate_from_pilots(grid, pilots)
    return Blocks(data, whole)


def _equalise(
    grid: ComplexArray, channel: PilotChannel, places: IntArray
) -> tuple[ComplexArray, RealArray]:
    """Return Y / H at these places, and the SNR of each."""
    response = channel.response.take(places)
    gain = np.maximum(power(response), 1e-30)
    return grid.take(places) * response.conj() * (1 / gain), gain / channel.noise.take(places)


def _best_advance(channel: PilotChannel, waveform: Waveform, current: int) -> int:
    """Return how far into the prefix to read, so that the least of the paths falls outside it."""
    taper = band_taper(np.ones(waveform.subcarriers, bool), np.blackman)
    some_symbols = channel.response[:: len(channel.response) // 4]
    taps = scipy.fft.ifft(some_symbols * taper, waveform.fft_size, norm="ortho")
    profile = power(taps).mean(axis=0) / (taper @ taper)
    noise = float(channel.noise.min())
    return centred_advance(profile, waveform.shortest_prefix, current=current, noise=noise)
