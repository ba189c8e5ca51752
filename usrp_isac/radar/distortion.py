"""Measuring what strong paths add to the noise: inter-symbol interference and the IQ image.

A path with a share u of its symbol outside the FFT window keeps (1 − u)² of its power, and the rest
becomes inter-symbol interference (ISI). IQ imbalance adds the image X*[−k] to each subcarrier k.
"""

import numpy as np
import scipy.fft

from usrp_isac.estimation.fft_window import interference_share, samples_outside_prefix
from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.noise import noise_ceiling, noise_floor
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# Its sidelobes are 92 dB down, so those of a leak are not taken for paths outside the prefix.
_WINDOW = "blackmanharris"
# That window spreads a path over four cells either way, and a centroid must span all of them.
_CENTROID_CELLS = 6
# A path's delay is only this sure, so one that is no farther outside the prefix is not counted.
_DELAY_ERROR_CELLS = 0.5
# A path must exceed the noise's threshold by this factor, which allows for an uneven floor.
_FLOOR_MARGIN = 2
# Where unused subcarriers give a path grating lobes, another must exceed those by this factor.
_OVER_GRATING_LOBES = 4
# From this share u on, the previous symbol shows a path better than its own symbol does.
_FAR_SHARE = 0.3
# An IQ image counts from this many standard deviations of its estimate.
_IMAGE_SIGMAS = 6


def outside_prefix(
    responses: ComplexArray, used: BoolArray, timing: Timing
) -> tuple[RealArray, RealArray]:
    """Return the inter-symbol interference (ISI) of static paths outside the cyclic prefix.

    A path with a share u of its symbol outside the FFT window shows in the delay profile with
    (1 − u)² of its power. So a power P there means an ISI of P·(1 − (1 − u)²) / (1 − u)².

    Args:
        responses: Some frames' static channels, shape (frames, subcarriers).
        used: The subcarriers that they hold, shape (subcarriers,).
        timing: The frames' timing, which places the FFT window.

    Returns:
        For each cell of the delay profile, the range of its path in cells, which is negative for
        an early one, and its ISI power in a resource element. Both have the shape (subcarriers,).
    """
    waveform = timing.waveform
    advance = timing.advance_samples + timing.margin_samples
    size = waveform.subcarriers
    cell_samples = waveform.fft_size / size
    profile, is_path = _delay_profile(responses)

    # The profile is circular, so each path is taken to lie on the nearer side of the prefix.
    cells = _centroids(profile)
    is_early = cells * cell_samples + advance > (waveform.fft_size + waveform.shortest_prefix) / 2
    cells[is_early] -= size
    outside = samples_outside_prefix(cells * cell_samples + advance, waveform.shortest_prefix)
    outside = (outside - _DELAY_ERROR_CELLS * cell_samples).clip(min=0)
    if not used.all():
        is_path &= profile > _OVER_GRATING_LOBES * _grating_lobes(profile * (outside == 0), used)
    lost = interference_share(outside, waveform.fft_size)
    return cells, profile / size * is_path * lost / (1 - lost)


def in_next_symbol(block: FrameBlock, rest: ComplexArray) -> tuple[RealArray, RealArray]:
    """Return the ISI of static paths so late that much of each symbol arrives with the next.

    Its own symbol cannot tell such a path from an early one. But the residual holds the previous
    symbol with the amplitude u, at the path's delay less the prefix. So the residual is correlated
    with the previous symbol, and a power P in that profile means an ISI of P·(2 − u) / u.

    Args:
        block: The frames.
        rest: The residual Y − H ⊙ X of their static channel H, shape (frames, symbols,
            subcarriers).

    Returns:
        For each cell of the delay profile, the range of its path in cells, and its ISI power in a
        resource element. Both have the shape (subcarriers,).
    """
    waveform = block.timing.waveform
    advance = block.timing.advance_samples + block.timing.margin_samples
    size = waveform.subcarriers
    cell_samples = waveform.fft_size / size

    previous = block.sent[:, :-1]
    matched = np.einsum("fmk,fmk->fk", rest[:, 1:], previous.conj())
    profile, is_path = _delay_profile(matched / np.maximum(power(previous).sum(axis=1), 1e-20))

    outside = (np.arange(size) * cell_samples + advance) % waveform.fft_size
    share = np.maximum(outside / waveform.fft_size, _FAR_SHARE)
    is_path &= share > _FAR_SHARE
    cells = (outside - advance + waveform.shortest_prefix) / cell_samples
    return cells, profile / size * is_path * (2 - share) / share


def image_power(block: FrameBlock, rest: ComplexArray) -> float:
    """Return the power of the IQ image in a resource element, or 0 if chance can explain it.

    The image is G[k]·X*[−k], with an unknown response G. For z = residual[k]·X[−k], the sum over
    a frame's symbols (|Σ z|² − Σ |z|²) / Σ |X[−k]|² estimates its energy on subcarrier k. That
    holds only products of two different symbols, so noise does not bias it.

    Args:
        block: The frames.
        rest: The residual Y − H ⊙ X of their static channel H, shape (frames, symbols,
            subcarriers).
    """
    # Only the subcarriers from −reach to reach have their images in the band.
    first, last = block.timing.waveform.band[[0, -1]]
    reach = min(-first, last)
    if reach < 1:
        return 0.0
    symmetric = slice(-reach - first, reach + 1 - first)
    mirrored = block.sent[..., symmetric][..., ::-1].copy()
    mirrored[..., reach] = 0  # The subcarrier on the carrier is its own mirror.

    products = rest[..., symmetric] * mirrored
    cross_terms = power(products.sum(axis=1)) - power(products).sum(axis=1)
    energies = cross_terms / np.maximum(power(mirrored).sum(axis=1), 1e-20)
    total = float(energies.sum(dtype=float))
    deviation = float(np.sqrt(np.square(energies, dtype=float).sum()))
    if total <= _IMAGE_SIGMAS * deviation:
        return 0.0
    # With M symbols, the static fit took 1/M of the amplitude, and the sum lacks 1/M of its terms.
    kept = max(1 - 1 / rest.shape[1], 0.5) ** 3
    return total / (kept * int(np.count_nonzero(block.sent)))


def _delay_profile(responses: ComplexArray) -> tuple[RealArray, BoolArray]:
    """Return the mean power delay profile of some channels, and which cells stand out of its floor.

    Summed over a path's main lobe, the profile is the path's power times the subcarriers.
    """
    size = responses.shape[1]
    taper = unit_window(_WINDOW, size).astype(np.float32)
    profile = power(to_cells(responses * taper)).mean(axis=0)
    floor = noise_floor(profile, looks=len(responses))
    # Frames that repeat their data repeat their floor, so the threshold is that of a single look.
    return profile, profile > _FLOOR_MARGIN * floor * noise_ceiling(1, size)


def _grating_lobes(profile: RealArray, used: BoolArray) -> RealArray:
    """Return the power that a profile's paths put in each cell, as some subcarriers are unused.

    That is the profile's circular convolution with the point-spread function of the used ones.
    """
    size = len(used)
    taper = used * unit_window(_WINDOW, size)
    point_spread = power(to_cells(taper)) / (size * np.square(taper).sum())
    lobes = scipy.fft.irfft(scipy.fft.rfft(profile) * scipy.fft.rfft(point_spread), size)
    return np.asarray(lobes * size / used.sum())


def _centroids(profile: RealArray) -> RealArray:
    """Return for each cell the centroid of the power around it, which is where its path lies."""
    cells = np.arange(len(profile))
    steps = np.arange(-_CENTROID_CELLS, _CENTROID_CELLS + 1)
    around = profile.astype(float).take(cells[:, None] + steps, mode="wrap") + 1e-300
    return np.asarray(cells + around @ steps / around.sum(axis=1))
