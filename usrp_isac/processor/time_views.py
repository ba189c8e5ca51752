"""How the echo changes during a capture: range against time, and the micro-Doppler spectrogram."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usrp_isac.estimation.fourier import steering
from usrp_isac.processor.cpi import Cpi
from usrp_isac.processor.response import FilterResponse
from usrp_isac.processor.result import TimeView
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import power

# A figure has no room for more rows.
_MOST_TIMES = 256
# Limbs change their velocity within a tenth of a second.
_LONGEST_SEGMENT_S = 0.1
# Overlap and zero padding add no information, but make the picture smooth.
_HOPS_A_SEGMENT = 16
_PADDING = 4


def time_views(cpi: Cpi) -> dict[str, TimeView]:
    """Return the views that the settings ask for, under the filter with the best dynamic range."""
    channels = cpi.frames.channels()
    transform = cpi.chain.transform
    response = cpi.best.response
    views = {}
    if cpi.settings.range_time:
        views["range_time"] = _mean([_range_time(each, transform, response) for each in channels])
    if (range_m := cpi.settings.spectrogram_range_m) is not None:
        spectrograms = [_spectrogram(each, transform, response, range_m) for each in channels]
        views["spectrogram"] = _mean(spectrograms)
    return views


def _mean(channels: Sequence[TimeView]) -> TimeView:
    return replace(channels[0], power=np.mean([view.power for view in channels], axis=0))


def _range_time(frames: FrameStream, transform: RangeDoppler, response: FilterResponse) -> TimeView:
    """Return the power at each range, at its strongest velocity, for each frame or few frames."""
    timing = frames.timing
    waveform = timing.waveform
    frames_a_row = math.ceil((timing.slots[-1] + 1) / _MOST_TIMES)
    row_of_frame = timing.slots // frames_a_row
    total = np.zeros((row_of_frame[-1] + 1, transform.shown))
    first = 0
    for block in frames.blocks("range against time"):
        maps = transform(block.channel_estimate(response.name, response.snr))
        profiles = power(maps[..., : transform.shown]).max(axis=1)
        np.add.at(total, row_of_frame[first : first + len(block)], profiles)
        first += len(block)
    middles = np.arange(len(total)) * frames_a_row + (frames_a_row - 1) / 2
    return TimeView(
        time_s=timing.centred_s[0] + middles * waveform.frame_duration_s,
        axis=transform.range_cells[: transform.shown] * waveform.range_cell_m,
        power=total / np.maximum(np.bincount(row_of_frame), 1)[:, None],
        filter_name=response.name,
    )


def _spectrogram(
    frames: FrameStream, transform: RangeDoppler, response: FilterResponse, range_m: float
) -> TimeView:
    """Return the short-time Fourier transform (STFT) of one range's value from symbol to symbol.

    The segments have a Hann window, and last 0.1 s or half the capture. Lost frames are zeros.
    """
    from scipy import signal

    waveform = frames.timing.waveform
    slots = frames.timing.slots
    range_steering = steering(range_m / waveform.range_cell_m, waveform.subcarriers)
    range_steering *= transform.over_band
    series = np.zeros((slots[-1] + 1, waveform.symbols), np.complex64)
    series[slots] = np.concatenate(
        [
            block.channel_estimate(response.name, response.snr) @ range_steering
            for block in frames.blocks("spectrogram")
        ]
    )

    symbol_s = waveform.frame_duration_s / waveform.symbols
    length = max(min(series.size // 2, round(_LONGEST_SEGMENT_S / symbol_s)), 1)
    hop = max(length // _HOPS_A_SEGMENT, math.ceil((series.size - length) / _MOST_TIMES), 1)
    # The conjugate turns a Doppler shift into a range rate, which has the other sign.
    cycles, middles, spectra = signal.spectrogram(
        series.ravel().conj(),
        window=unit_window("hann", length),
        noverlap=length - hop,
        nfft=_PADDING * length,
        detrend=False,
        return_onesided=False,
    )
    return TimeView(
        time_s=(middles - series.size / 2) * symbol_s,
        axis=np.fft.fftshift(cycles) * waveform.symbols * waveform.velocity_cell_mps,
        power=np.fft.fftshift(spectra, axes=0).T,
        filter_name=response.name,
    )
