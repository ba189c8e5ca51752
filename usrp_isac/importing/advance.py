"""Making room for paths that arrive before the one at zero range.

Where the strongest path is put at zero, a nearer one such as the leak has a negative delay. The
cyclic prefix guards only against late paths, so each symbol is then read a little early. This
module measures the power delay profile, and `estimation.fft_window` chooses the window from it.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from usrp_isac.estimation.fft_window import shortest_advance
from usrp_isac.estimation.fourier import band_taper, to_cells
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.importing.correlation import FALSE_PATH, Correlator, Slot
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# The profile is averaged over at most this many frames, spread over the recording.
_PROBE_FRAMES = 4
# The Blackman window's main lobe reaches this many range cells to either side.
_MAIN_LOBE_CELLS = 3
# A sidelobe of the reference's own profile counts as an image from this share of the peak (−23 dB).
_MIN_IMAGE_SHARE = 0.005
# Where an image is expected, a path must be this many times as strong (6 dB) to be believed.
_OVER_IMAGE = 4


def advance_samples(correlator: Correlator, slots: Sequence[Slot]) -> int:
    """Return how early to read symbols, so that the least of the echo falls outside the prefix.

    Args:
        correlator: The recording, with what was sent.
        slots: Its frames, placed so that the strongest path lies at zero delay.
    """
    # No frame may come to begin before the samples that were received with it.
    starts = np.array([span.samples.start for span in correlator.received.spans])
    positions = np.array([slot.position for slot in slots])
    own_starts = starts[starts.searchsorted(positions, side="right") - 1]
    room = int((positions - own_starts).min())
    prefix = correlator.sent.waveform.shortest_prefix
    return shortest_advance(_other_paths(correlator, slots), prefix, room=room)


def _other_paths(correlator: Correlator, slots: Sequence[Slot]) -> RealArray:
    """Return the power delay profile, shape (fft_size,), less the path at zero and its images."""
    sent = correlator.sent
    waveform = sent.waveform
    taper = band_taper(np.ones(waveform.subcarriers, bool), np.blackman)
    taper /= np.sqrt(np.mean(taper**2))

    def delay_doppler_map(channel: ComplexArray | RealArray) -> RealArray:
        return power(to_cells(to_cells(channel * taper, waveform.fft_size), axis=0))

    probes = slots[:: len(slots) // _PROBE_FRAMES + 1]
    levels = np.zeros((waveform.symbols, waveform.fft_size))
    for slot in probes:
        levels += delay_doppler_map(correlator.channel(slot))
    is_path = levels / len(probes) > noise_ceiling(len(probes), levels.size, FALSE_PATH)
    profile = (levels * is_path).sum(axis=0)
    strongest = profile.max()

    # The main lobe of the path at zero would pass for early paths.
    delays = scipy.fft.fftfreq(waveform.fft_size, 1 / waveform.fft_size)
    profile[np.abs(delays) < _MAIN_LOBE_CELLS * waveform.fft_size / waveform.subcarriers] = 0

    # A sparse reference gives each path images on both sides. They are widened by a sample, since
    # the path may lie between two.
    images = delay_doppler_map(power(sent.grid(slots[0].frame))).sum(axis=0)
    images = np.max([np.roll(images, step) for step in (-1, 0, 1)], axis=0) / images[0]
    profile[(images > _MIN_IMAGE_SHARE) & (profile < _OVER_IMAGE * strongest * images)] = 0
    if sent.is_sparse:
        profile[np.abs(delays) > waveform.shortest_prefix] = 0
    return np.asarray(profile)
