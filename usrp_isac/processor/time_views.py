"""How the echo changes during a capture."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.stream import Observations
from usrp_isac.radar.peak import steering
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


def range_time(
    observations: Observations, transform: RangeDoppler, *, filter_name: str, snr: float
) -> TimeView:
    """Return the power at each range, at its strongest velocity, for each frame or few frames."""
    waveform, slots = observations.waveform, observations.slots
    group = math.ceil((slots[-1] + 1) / _MAX_TIMES)
    rows = slots // group
    total = np.zeros((rows[-1] + 1, transform.shown))
    for index, frame in observations.read("range against time"):
        look = transform.power_map(frame.received * FILTERS[filter_name](frame.sent, snr=snr))
        total[rows[index]] += look.max(axis=0)[: transform.shown]
    middles = np.arange(len(total)) * group + (group - 1) / 2
    return TimeView(
        time_s=observations.times_s[0] + middles * waveform.frame_duration_s,
        axis=transform.range_cells[: transform.shown] * waveform.range_cell_m,
        power=total / np.maximum(np.bincount(rows), 1)[:, None],
        filter_name=filter_name,
    )


def spectrogram(
    observations: Observations, range_m: float, *, window: str, filter_name: str, snr: float
) -> TimeView:
    """Return the Doppler spectrum at one range, in Hann segments of half the capture or 0.1 s."""
    waveform, slots = observations.waveform, observations.slots
    symbols, subcarriers = waveform.grid_shape
    beam = steering(range_m / waveform.range_cell_m, subcarriers) * unit_window(window, subcarriers)
    series = np.zeros((slots[-1] + 1, symbols), np.complex64)
    for index, frame in observations.read("spectrogram"):
        channel = frame.received * FILTERS[filter_name](frame.sent, snr=snr)
        series[slots[index]] = channel @ beam.astype(np.complex64)

    symbol_s = waveform.frame_duration_s / symbols
    length = max(min(series.size // 2, round(_LONGEST_SEGMENT_S / symbol_s)), 1)
    hop = max(length // _HOPS_A_SEGMENT, math.ceil((series.size - length) / _MAX_TIMES), 1)
    starts = np.arange(0, series.size - length + 1, hop)
    size, segment = 4 * length, unit_window("hann", length)
    cells = np.arange(size) - size // 2
    spectra = (
        scipy.fft.ifft(series.ravel()[at : at + length] * segment, size, norm="forward")
        for at in starts
    )
    return TimeView(
        time_s=(starts + (length - series.size) / 2) * symbol_s,
        axis=cells * waveform.velocity_cell_mps * symbols / size,
        power=np.array([power(spectrum[cells]) for spectrum in spectra], np.float32),
        filter_name=filter_name,
    )
