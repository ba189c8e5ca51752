"""How the echo changes during a capture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.estimation.tones import steering
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import RealArray, power

_MAX_TIMES = 256
# Limbs change their velocity within a tenth of a second.
_LONGEST_SEGMENT_S = 0.1
_HOPS_A_SEGMENT = 16


@dataclass(frozen=True, eq=False)
class TimeView:
    """Power against time.

    Attributes:
        time_s: Each row's time, from the middle of the capture.
        axis: Each column's range in metres, or velocity in metres a second.
        power: Linear, shape (times, columns), and zero where the frames were lost.
        filter_name: The filter that it was made with.
    """

    time_s: RealArray
    axis: RealArray
    power: RealArray
    filter_name: str


def mean_view(channels: Sequence[TimeView]) -> TimeView:
    """Return the mean power of the receive channels' views."""
    return replace(channels[0], power=np.mean([view.power for view in channels], axis=0))


def range_time(stream: FrameStream, transform: RangeDoppler, name: str, snr: float) -> TimeView:
    """Return the power at each range, at its strongest velocity, for each frame or few frames."""
    timing, waveform = stream.timing, stream.timing.waveform
    group = math.ceil((timing.slots[-1] + 1) / _MAX_TIMES)
    rows, done = timing.slots // group, 0
    total = np.zeros((rows[-1] + 1, transform.shown))
    for block in stream.blocks("range against time"):
        looks = power(transform(block.channel_estimate(name, snr))[..., : transform.shown])
        np.add.at(total, rows[done : (done := done + len(block))], looks.max(axis=1))
    middles = np.arange(len(total)) * group + (group - 1) / 2
    return TimeView(
        time_s=timing.centred_s[0] + middles * waveform.frame_duration_s,
        axis=transform.range_cells[: transform.shown] * waveform.range_cell_m,
        power=total / np.maximum(np.bincount(rows), 1)[:, None],
        filter_name=name,
    )


def spectrogram(
    stream: FrameStream, transform: RangeDoppler, name: str, snr: float, range_m: float
) -> TimeView:
    """Return the micro-Doppler STFT at one range, in Hann segments of half the capture or 0.1 s."""
    from scipy import signal

    waveform, slots = stream.timing.waveform, stream.timing.slots
    beam = steering(range_m / waveform.range_cell_m, waveform.subcarriers)
    beam *= transform.over_band
    series = np.zeros((slots[-1] + 1, waveform.symbols), np.complex64)
    blocks = stream.blocks("spectrogram")
    series[slots] = np.concatenate([block.channel_estimate(name, snr) @ beam for block in blocks])

    symbol_s = waveform.frame_duration_s / waveform.symbols
    length = max(min(series.size // 2, round(_LONGEST_SEGMENT_S / symbol_s)), 1)
    hop = max(length // _HOPS_A_SEGMENT, math.ceil((series.size - length) / _MAX_TIMES), 1)
    # The conjugate turns a Doppler shift into a range rate, which has the other sign.
    cycles, middles, spectra = signal.spectrogram(
        series.ravel().conj(),
        window=unit_window("hann", length),
        noverlap=length - hop,
        nfft=4 * length,
        detrend=False,
        return_onesided=False,
    )
    return TimeView(
        time_s=(middles - series.size / 2) * symbol_s,
        axis=np.fft.fftshift(cycles) * waveform.symbols * waveform.velocity_cell_mps,
        power=np.fft.fftshift(spectra, axes=0).T,
        filter_name=name,
    )
