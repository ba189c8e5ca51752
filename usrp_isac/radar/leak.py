"""Cancelling the leak from TX to RX (self-interference), and all else that is static and near.

A few frames give the static channel H(k). It is fitted as near paths at any delays up to the reach,
plus as many discrete far paths as stand out of the noise. Fitting both together keeps a target just
beyond the reach out of the leak's shape. Each symbol then loses its own best multiple of that
shape, which follows a wandering phase; taps that wander apart give more shapes than one.
"""

import math
from dataclasses import replace

import numpy as np

from usrp_isac.estimation.noise import noise_ceiling, noise_floor
from usrp_isac.estimation.paths import fit_paths
from usrp_isac.estimation.snr import Powers
from usrp_isac.estimation.tones import to_cells
from usrp_isac.ofdm.filters import wiener_weights
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

_STEPS = 4  # Delays tried in a cell.
_MOST_LOOKS, _MOST_PATHS, _MOST_SHAPES = 8, 20, 6
_REWEIGHTINGS = 3
# Filters ring this many cells before a path.
_PRECURSOR_CELLS = 32
# A radio's filters are flat up to here, in cycles a sample.
_FLAT = 0.4


class _Split:
    """Static channels, shape (looks, subcarriers), as near paths and far ones on a band.

    The near paths are Gaussian, so that they act as coloured noise in the fit of the far ones.
    Their power at each delay is learnt, since room that they do not need would cost precision.

    Attributes:
        near: The near part of each look, on all subcarriers.
        far: The far paths' responses, shape (paths, subcarriers).
        rest: What the two leave of each look.
    """

    def __init__(self, looks: ComplexArray, band: BoolArray, zone: RealArray, noise: float) -> None:
        self._band, self._zone, self._noise = band, zone, noise
        self._slope = -2j * np.pi * (np.arange(len(band)) / len(band) - 0.5)
        taps, data = np.exp(np.outer(zone, self._slope)), looks[:, band]
        prior = np.full(len(zone), float(power(data).mean()) / len(zone))
        places: RealArray = np.zeros((0, 1))
        for _ in range(_REWEIGHTINGS):
            root = np.sqrt(prior / noise)
            left, sizes, self._basis = np.linalg.svd(root[:, None] * taps[:, band], False)
            self._taken = 1 - (1 + sizes**2) ** -0.5
            places, amplitudes = self._far_paths(self._whiten(data), places)
            far = np.exp(places * self._slope)
            shares = (data - amplitudes @ far[:, band]) @ self._basis.conj().T
            gains = (shares * (sizes / (1 + sizes**2))) @ left.conj().T * root
            spread = np.convolve(power(gains).mean(axis=0), np.ones(3), "same")
            prior = spread + 1e-7 * spread.max()
        inside = (places[:, 0] > zone[0] - _PRECURSOR_CELLS) & (places[:, 0] <= zone[-1])
        self.near = gains @ taps + amplitudes[:, inside] @ far[inside]
        self.far, self.rest = far[~inside], looks - gains @ taps - amplitudes @ far

    def errors(self, cells: float, energy: float) -> tuple[float, float, float]:
        """Return how well a far path of this energy in the looks is told from the near ones.

        That is the share of it that they cannot mimic, and the standard errors of its relative
        amplitude and of its delay in cells.
        """
        response, slope = self._model(np.array([[cells]]))[:, 0]
        own, steep = power(response).sum(), power(slope).sum()
        shared = np.vdot(response, slope)
        place = self._noise / (2 * energy * max(steep - abs(shared) ** 2 / own, 1e-30))
        size = self._noise / (2 * energy * own) + place * (shared.real / own) ** 2
        return float(own / self._band.sum()), math.sqrt(size), math.sqrt(place)

    def _whiten(self, values: ComplexArray) -> ComplexArray:
        return np.asarray(values - (values @ self._basis.conj().T * self._taken) @ self._basis)

    def _model(self, places: RealArray) -> ComplexArray:
        responses = np.exp(places * self._slope[self._band])
        return self._whiten(np.array([responses, responses * self._slope[self._band]]))

    def _profile(self, values: ComplexArray) -> RealArray:
        whole = np.zeros((len(values), len(self._band)), complex)
        whole[:, self._band] = values
        return power(to_cells(whole, _STEPS * len(self._band)))

    def _far_paths(self, data: ComplexArray, places: RealArray) -> tuple[RealArray, ComplexArray]:
        """Add the path that explains most and fit all again, until none stands out."""
        size, count = len(self._band), int(self._band.sum())
        cells = np.fft.fftfreq(_STEPS * size, 1 / size)
        norms = count - (self._taken * (2 - self._taken)) @ self._profile(self._basis)
        open_cells = (cells > self._zone[-1] + 0.5) | (cells < self._zone[0] - 1)
        limit = 2 * self._noise * noise_ceiling(len(data), _STEPS * size, 1e-2)
        amplitudes, rest = np.zeros((len(data), 0), complex), data
        while True:
            if len(places):
                places, amplitudes, rest = fit_paths(data, self._model, places)
            gains = self._profile(self._whiten(rest)).mean(axis=0) / np.maximum(norms, 1e-9 * count)
            gains *= open_cells & (np.abs(cells - places) > 0.5).all(axis=0)
            if gains.max() < limit or len(places) >= min(_MOST_PATHS, count // 8):
                return places, amplitudes
            places = np.vstack([places, [cells[gains.argmax()]]])


class Leak:
    """The near paths of some frames, ready to be taken from any frames of the same site.

    Args:
        block: The frames to learn from.
        reach_m: The range within which static paths are cancelled.
        powers: The echo's and the noise's power in those frames.
    """

    def __init__(self, block: FrameBlock, reach_m: float, powers: Powers) -> None:
        waveform, (looks, self._count) = block.timing.waveform, _static_looks(block, powers)
        size, used = waveform.subcarriers, looks.all(axis=0)
        first = -1 - block.timing.advance_samples * size / waveform.fft_size
        last = reach_m / waveform.range_cell_m
        zone = np.linspace(first, last, math.ceil(_STEPS * (last - first)) + 1)
        profile = power(to_cells(looks * unit_window("blackmanharris", size))).mean(axis=0)
        noise = max(noise_floor(profile, looks=len(looks)), 1e-13 * float(power(looks).mean()))

        flat = used & (np.abs(waveform.band) <= _FLAT * waveform.fft_size)
        flat &= np.asarray(block.timing.band_gain) > 0.999
        flat |= used & (flat.sum() <= used.sum() / 2)
        self._split = split = _Split(looks, flat, zone, noise)
        near, edges = split.near, used & ~flat
        if edges.any() and power(split.rest[:, edges]).mean() > 2 * noise:
            near = np.where(edges, _rolled_off(looks, looks - split.rest, near), near)

        _, sizes, shapes = np.linalg.svd(near * used, full_matrices=False)
        # Beside a far path, a shape holds more of the noise than its few dimensions would.
        least = 4 * noise * (len(zone) / _STEPS + 8 + edges.sum())
        self._shapes = shapes[sizes**2 > least][:_MOST_SHAPES].astype(np.complex64)
        inverse = np.linalg.pinv(np.vstack([self._shapes, split.far * used]), rcond=1e-6)
        self._duals = inverse[:, : len(self._shapes)].astype(np.complex64)
        left = max(float(power(looks - near)[:, used].mean()) * len(looks) / self._count, 0)
        self._snr, self._cell_m = max(left / powers.noise, 1e-2), waveform.range_cell_m

    def subtract(self, block: FrameBlock) -> FrameBlock:
        """Return frames without the leak, and so without its sidelobes and its data floor."""
        if not (rank := len(self._shapes)):
            return block
        weights = block.reference.apply(lambda x: wiener_weights(x, snr=self._snr))
        products = (self._duals[:, :, None] * self._shapes.T[:, None]).reshape(-1, rank**2)
        gram = ((weights * block.sent) @ products).reshape(*weights.shape[:2], rank, rank)
        gram += 1e-12 * np.eye(rank, dtype=np.float32)
        gains = np.linalg.solve(
            gram[:, None], ((block.received * weights[:, None]) @ self._duals)[..., None]
        )
        echo = gains[..., 0] @ self._shapes * block.sent[:, None]
        return replace(block, received=np.subtract(block.received, echo, out=echo))

    def bends(self, range_m: float, echo_power: float) -> bool:
        """Return whether a path is so near and weak that it may be 1 dB or 1/15 cell off."""
        own, level, place = self._split.errors(range_m / self._cell_m, echo_power * self._count)
        return own < 0.8 and 3.5 * max(level / 0.11, place * 15) > 1


def _rolled_off(looks: ComplexArray, model: ComplexArray, near: ComplexArray) -> ComplexArray:
    """Return the near part where the filters roll off, which no few taps can follow.

    It is all but the far paths, which are given the roll-off that the whole channel shows.
    """
    top, bottom = (
        np.convolve((each * model.conj()).sum(axis=0), np.ones(3), "same")
        for each in (looks, model)
    )
    response = top / np.maximum(np.maximum(bottom.real, np.abs(top) / 1.2), 1e-300)
    return np.asarray(looks - response * (model - near))


def _static_looks(block: FrameBlock, powers: Powers) -> tuple[ComplexArray, int]:
    """Return a few mixtures of the static channels of frames or parts, and how many went in."""
    weights = wiener_weights(block.sent, snr=powers.additive_snr)
    symbols, whole = weights.shape[1], (block.sent != 0).all(axis=1) == block.sent.any(axis=1)
    parts = min(math.ceil(4 / len(block)), symbols) if whole.all() else 1
    starts = np.arange(parts) * symbols // parts
    sums, gains = (
        np.add.reduceat(weights * each, starts, 1, complex).reshape(-1, weights.shape[2])
        for each in (block.echo, block.sent)
    )
    looks = np.divide(sums, gains, out=np.zeros_like(sums), where=gains != 0)
    if len(looks) <= _MOST_LOOKS:
        return looks, len(looks)
    # The strongest mixtures hold all that the frames share, with the noise of one frame each.
    mixtures = np.linalg.svd(looks, full_matrices=False)[0][:, :_MOST_LOOKS]
    return mixtures.conj().T @ looks, len(looks)
