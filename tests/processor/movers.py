"""Bursts of frames in which things move, made from the physics alone."""

from dataclasses import replace

import numpy as np

from tests import physics
from usrp_isac import Waveform
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.stream import FrameStream
from usrp_isac.processor.tracking import track_stream
from usrp_isac.settings import Settings

# The paper's range cell. A high carrier makes up for the short dwell: 4 frames resolve 4.07 m/s.
WAVEFORM = Waveform(carrier_hz=300e9, fft_size=64, subcarriers=64, cyclic_prefix=32, symbols=32)
DWELL, PERIOD_S = 4, 0.05
WAVELENGTH_M = physics.C / WAVEFORM.carrier_hz


def line(start_m, velocity_mps, level_db=0.0, *, hidden=(0, 0)):
    """A point on the plan, as across + j·ahead, that is not seen between two times."""

    def path(times_s):
        seen = (times_s < hidden[0]) | (times_s >= hidden[1])
        return 10 ** (level_db / 20) * seen, start_m + velocity_mps * times_s

    return path


def bursts(paths, *, count=24, noise=10.0, seed=0, positions_m=(0.0,), sent=None, frames=DWELL):
    """Each path gives its amplitude and place at any times. Each burst has a new phase."""
    rng = np.random.default_rng(seed)
    starts_s = np.add.outer(PERIOD_S * np.arange(count), np.arange(frames) * 32 * 96 / 1e8).ravel()
    times_s = np.add.outer(starts_s, np.arange(32) * 96 / 1e8)[:, None, :, None]
    hz = WAVEFORM.carrier_hz + physics.subcarrier_indices(WAVEFORM) * 1e8 / 64
    channel = np.zeros((len(starts_s), len(positions_m), 32, 64), "c8")
    for path in paths:
        amplitude, place = path(times_s)
        way_m = np.abs(place) + np.abs(place - np.array(positions_m)[:, None, None])
        angles = (-2 * np.pi * (hz * way_m / physics.C % 1)).astype("f4")
        channel += amplitude * (np.cos(angles) + 1j * np.sin(angles))
    channel *= np.exp(2j * np.pi * rng.random(count)).repeat(frames)[:, None, None, None]
    if sent is None:
        sent = physics.random_grids(WAVEFORM, len(starts_s), rng).reshape(-1, 32, 64)
    sent = np.broadcast_to(sent.astype("c8"), (len(starts_s), 32, 64))
    received = channel * sent[:, None] + physics.noise(channel.shape, noise, rng).astype("c8")
    timing = Timing(WAVEFORM, starts_s, tuple(range(frames, len(starts_s), frames)))
    if len(positions_m) > 1:
        timing = replace(timing, positions_m=tuple(positions_m))
    return FrameBlock(received, Symbols(sent), timing)


def track(block, dwell=DWELL, **settings):
    settings = Settings(**{"filters": "wf", "window": "hann", "max_range_m": 45} | settings)
    return track_stream(FrameStream.of(block), settings, dwell)


def follows(found, path, *, within_m=0.75):
    """Whether a track keeps to a path's range from first to last."""
    return np.abs(found.range_m - np.abs(path(found.time_s)[1])).max() < within_m
