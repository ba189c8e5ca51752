"""Frames in memory, made from the physics alone."""

import numpy as np

from tests import physics
from usrp_isac import Waveform
from usrp_isac.capture.reader import Frame
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.api import process_stream
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings

# The paper's cells on a small grid: a high carrier makes up for the short frame.
WAVEFORM = Waveform(carrier_hz=75e9, fft_size=128, subcarriers=128, cyclic_prefix=32, symbols=32)


def frames(paths, *, count=16, noise=0.1, seed=0, waveform=WAVEFORM, grids=None):
    """Back-to-back frames of paths (amplitude, range, velocity)."""
    rng = np.random.default_rng(seed)
    sent = physics.random_grids(waveform, count, rng) if grids is None else grids
    received = physics.received_grids(sent, waveform, paths) + physics.noise(sent.shape, noise, rng)
    pairs = zip(*(np.split(grid.astype("c8"), count) for grid in (sent, received)), strict=True)
    return [Frame(x, y, n * waveform.frame_duration_s) for n, (x, y) in enumerate(pairs)]


def process(frames, *, waveform=WAVEFORM, **settings):
    sent, received, times_s = zip(*((f.sent, f.received, f.time_s) for f in frames), strict=True)
    timing = Timing(waveform, np.array(times_s))
    block = FrameBlock(np.array(received, "c8")[:, None], Symbols(np.array(sent)), timing)
    return process_stream(FrameStream.of(block), Settings(**settings))


def places(measured):
    """Range and velocity of each detection, the strongest first."""
    return np.array([(found.range_m, found.velocity_mps) for found in measured.detections])
