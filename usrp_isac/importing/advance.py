"""Making room for paths that arrive before the one at zero range.

Where the strongest path is put at zero, a nearer one such as the leak has a negative delay. The
prefix guards only against late paths, so each symbol is then read a little early.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from usrp_isac.estimation.fft_window import intersymbol_interference
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.tones import to_cells
from usrp_isac.importing.correlation import FALSE_PATH, Correlator, Slot
from usrp_isac.support.arrays import power

_PROBES = 4
_IMAGE = 0.005


def advance_samples(correlator: Correlator, slots: Sequence[Slot]) -> int:
    """Return how early to read symbols, so that the least of the echo falls outside the prefix."""
    waveform = correlator.sent.waveform
    taper = np.blackman(waveform.subcarriers + 2)[1:-1]
    taper /= np.sqrt(np.mean(taper**2))
    probes = slots[:: len(slots) // _PROBES + 1]
    levels = np.zeros((waveform.symbols, waveform.fft_size))
    for slot in probes:
        delays = to_cells(correlator.channel(slot) * taper, waveform.fft_size)
        levels += power(to_cells(delays, axis=0))
    clear = levels / len(probes) > noise_ceiling(len(probes), levels.size, FALSE_PATH)
    profile = (levels * clear).sum(axis=0)
    strongest = profile.max()

    # The taper spreads the path at zero three cells either way, and that much is shown whole.
    lags = scipy.fft.fftfreq(waveform.fft_size, 1 / waveform.fft_size)
    profile[np.abs(lags) < 3 * waveform.fft_size / waveform.subcarriers] = 0
    # A sparse reference gives each path images, on both sides of it.
    gains = power(correlator.sent.grid(slots[0].frame)) * taper
    images = power(to_cells(to_cells(gains, waveform.fft_size), axis=0)).sum(axis=0)
    images = np.max([np.roll(images, step) for step in (-1, 0, 1)], axis=0) / images[0]
    profile[(profile < 4 * strongest * images) & (images > _IMAGE)] = 0
    if correlator.sent.is_sparse:
        profile[np.abs(lags) > waveform.shortest_prefix] = 0

    # No frame may come to begin before the samples that were received with it.
    starts = np.array([span.samples.start for span in correlator.received.spans])
    positions = np.array([slot.position for slot in slots])
    room = int((positions - starts[starts.searchsorted(positions, side="right") - 1]).min())
    return int(intersymbol_interference(profile, waveform.shortest_prefix)[: room + 1].argmin())
