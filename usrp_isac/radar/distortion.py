"""What strong paths add to the noise besides their data floor, read from a few frames.

A path with a share u of its symbol outside the FFT window keeps (1 − u)² of its power, and the rest
becomes inter-symbol interference (ISI). IQ imbalance adds the image X*[−k] to each subcarrier k.
"""

import numpy as np
import scipy.fft

from usrp_isac.estimation.fft_window import interference_share, samples_outside_prefix
from usrp_isac.estimation.noise import noise_ceiling, noise_floor
from usrp_isac.estimation.tones import to_cells
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# The taper spreads a path over four cells either way.
_LOBE_CELLS, _DOUBT_CELLS = 6, 0.5
# From this share on, the symbol before shows a path better than its own symbol does.
_FAR_SHARE = 0.3


def outside_prefix(
    responses: ComplexArray, used: BoolArray, timing: Timing
) -> tuple[RealArray, RealArray]:
    """Return each range cell, and the ISI of its static path in a resource element.

    Args:
        responses: Some frames' static channels, shape (frames, subcarriers).
        used: The subcarriers that they hold.
        timing: Theirs, which places the FFT window.
    """
    waveform, early = timing.waveform, timing.advance_samples + timing.margin_samples
    size, cell = waveform.subcarriers, waveform.fft_size / waveform.subcarriers
    profile, clear = _profile(responses)
    cells = _centres(profile)
    cells[cells * cell + early > (waveform.fft_size + waveform.shortest_prefix) / 2] -= size
    delays = cells * cell + early
    outside = samples_outside_prefix(delays, waveform.shortest_prefix)
    outside = (outside - _DOUBT_CELLS * cell).clip(min=0)
    if not used.all():
        # Where subcarriers are left out, the paths within the prefix have images beyond it.
        taper = used * unit_window("blackmanharris", size)
        spread = power(to_cells(taper)) / (size * np.square(taper).sum())
        inside = scipy.fft.rfft(profile * (outside == 0))
        images = scipy.fft.irfft(inside * scipy.fft.rfft(spread), size)
        clear &= profile > 4 * images * size / used.sum()
    lost = interference_share(outside, waveform.fft_size)
    return cells, profile / size * clear * lost / (1 - lost)


def in_next_symbol(block: FrameBlock, rest: ComplexArray) -> tuple[RealArray, RealArray]:
    """Return the same for paths so late that much of each symbol arrives with the next.

    Its own symbol cannot tell such a path from an early one. But what the static channel leaves,
    `rest`, holds the symbol before, with the amplitude u, at the path's delay less the prefix.
    """
    timing, before = block.timing, block.sent[:, :-1]
    waveform, early = timing.waveform, timing.advance_samples + timing.margin_samples
    size, cell = waveform.subcarriers, waveform.fft_size / waveform.subcarriers
    sums = np.einsum("fmk,fmk->fk", rest[:, 1:], before.conj())
    profile, clear = _profile(sums / np.maximum(power(before).sum(axis=1), 1e-20))
    outside = (np.arange(size) * cell + early) % waveform.fft_size
    share = np.maximum(outside / waveform.fft_size, _FAR_SHARE)
    distortion = profile / size * (clear & (share > _FAR_SHARE)) * (2 - share) / share
    return (outside - early + waveform.shortest_prefix) / cell, distortion


def image_power(block: FrameBlock, rest: ComplexArray) -> float:
    """Return the power in an element of `rest` that follows X*[−k], if chance cannot explain it."""
    # The subcarriers from −reach to reach have their images in the band.
    first, last = block.timing.waveform.band[[0, -1]]
    if (reach := min(-first, last)) < 1:
        return 0.0
    own = slice(-reach - first, reach + 1 - first)
    mirrored, rest = block.sent[..., own][..., ::-1].copy(), rest[..., own]
    mirrored[..., reach] = 0
    energies = np.maximum(power(mirrored).sum(axis=1), 1e-20)
    products = rest * mirrored
    # The terms with two different symbols, whose mean is zero without an image.
    cross = (power(products.sum(axis=1)) - power(products).sum(axis=1)) / energies
    total = float(cross.sum(dtype=float))
    is_clear = total > 6 * float(np.sqrt(np.square(cross, dtype=float).sum()))
    # The static fit took one symbol's worth of the amplitude, and the sum leaves out another.
    kept = max(1 - 1 / rest.shape[1], 0.5) ** 3
    return total / (kept * int(np.count_nonzero(block.sent))) if is_clear else 0.0


def _profile(responses: ComplexArray) -> tuple[RealArray, BoolArray]:
    """Return the channels' mean delay profile, and where it stands clear of its floor."""
    size = responses.shape[1]
    taper = unit_window("blackmanharris", size).astype(np.float32)
    profile = power(to_cells(responses * taper)).mean(axis=0)
    floor = noise_floor(profile, looks=len(responses))
    return profile, profile > 2 * floor * noise_ceiling(1, size)


def _centres(profile: RealArray) -> RealArray:
    """Return for each cell the centre of the power around it, which is where its path lies."""
    steps, cells = np.arange(-_LOBE_CELLS, _LOBE_CELLS + 1), np.arange(len(profile))
    around = profile.astype(float).take(cells[:, None] + steps, mode="wrap") + 1e-300
    return np.asarray(cells + around @ steps / around.sum(axis=1))
