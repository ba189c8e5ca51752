"""Channel estimates of point targets, in cells, written from the physics."""

import numpy as np

from tests import physics
from usrp_isac import Waveform, range_doppler

# Without a prefix or an off-centre band, range and velocity cells are easily worked out by hand.
SYMBOLS, SUBCARRIERS = 32, 128
WAVEFORM = Waveform(fft_size=SUBCARRIERS, subcarriers=SUBCARRIERS, cyclic_prefix=0, symbols=SYMBOLS)
ZERO_ROW, ZERO_COLUMN = SYMBOLS // 2, 8


def tone(cells, size):
    """A delay or a Doppler shift of so many cells, with its phase taken at the middle."""
    return np.exp(-2j * np.pi * np.multiply.outer(cells, np.arange(size) - (size - 1) / 2) / size)


def channel(paths, *, frames=1, shape=(SYMBOLS, SUBCARRIERS)):
    """Back-to-back frames of paths (amplitude, velocity in one frame's cells, range in cells)."""
    symbols, subcarriers = shape
    total = sum(
        amplitude * np.outer(tone(velocity * frames, symbols * frames), tone(distance, subcarriers))
        for amplitude, velocity, distance in paths
    )
    return np.reshape(total, (frames, *shape))


def noisy_map(paths, rng, *, noise=1.0, frames=1, **options):
    clean = channel(paths, frames=frames)
    return range_doppler(clean + physics.noise(clean.shape, noise, rng), WAVEFORM, **options)


def peak_near(rd_map, velocity, distance):
    """The map's peak in the cell that is nearest to a position in its own cells."""
    row = round(velocity) + len(rd_map.power) // 2
    return rd_map.peaks(np.array([row]), np.array([round(distance) + ZERO_COLUMN]))[0]


def position(rd_map, peak):
    """A peak's velocity and range in the map's cells."""
    return np.array([peak.row - len(rd_map.power) // 2, peak.column - ZERO_COLUMN])


def in_cells(rd_map, detections):
    """Detections' velocities and ranges in the map's cells, by rising range."""
    found = sorted(detections, key=lambda at: (round(at.range_m), at.velocity_mps))
    cells = np.diff(rd_map.velocity_mps)[0], np.diff(rd_map.range_m)[0]
    return np.reshape([(at.velocity_mps, at.range_m) for at in found], (-1, 2)) / cells
