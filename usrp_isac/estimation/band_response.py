"""Telling a radio's response from the scene, in the channel of one calibration.

The channel is modelled as H(k) = E(k) · S(k). S is a sum of point paths, fitted in the middle of
the band. E is the roll-off of the radio's filters: 1 in that middle, and a smooth curve on either
side. The radio's response is E times those paths of S that lie close to the reference path.
Dividing by H itself would erase the site's clutter, and plant its mirror image at every other site.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from usrp_isac.estimation.peaks import strongest_tone
from usrp_isac.estimation.sparse_channel import Paths, path_response, resolve_paths
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power, to_db

# How far from the carrier, in cycles a sample, filters may be free of steep slopes. A USRP's are
# flat as far as the first; the others serve a narrower filter.
_FLAT_TO = (0.4, 0.3, 0.2)
# The middle must keep this share of the used subcarriers, and this many, to resolve paths.
_MIN_MIDDLE_SHARE = 1 / 3
_MIN_MIDDLE_SUBCARRIERS = 16
# A leak and a few echoes make up to this many paths. More may be a filter's edge in disguise.
_FEW_PATHS = 6
# A narrower middle is taken if it needs at most this share of the paths for each subcarrier.
_FEWER_PATHS_SHARE = 0.75
# Nearer to half the sample rate, the response depends on where a path lies between samples.
_USABLE_TO = 0.495
# The most terms of the polynomial that is fitted to the roll-off on one side.
_MAX_EDGE_TERMS = 14
# Paths nearer to each other than this are one arrival.
_RESOLVED_CELLS = 1.25
# Two echoes have one shape if they differ by less than this many times a path's noise.
_ALIKE_NOISES = 200


@dataclass(frozen=True)
class PathCluster:
    """An echo: one or more paths that are too close together to give separate peaks.

    Attributes:
        cells: The delay of its peak, in range cells.
        snr_db: That peak over the noise, after integration.
        paths: How many paths it holds.
        ripple_rad: Its `phase_ripple_rad`, which is small for a point.
    """

    cells: float
    snr_db: float
    paths: int
    ripple_rad: float


@dataclass(frozen=True, eq=False)
class Separation:
    """A channel H = E·S, with the scene S resolved into paths and the filters' roll-off E apart.

    All delays are in range cells, and count from the channel's peak.

    Attributes:
        origin_cells: That peak's own delay.
        channel: H without that delay, shape (subcarriers,).
        noise_power: The noise on each of its subcarriers.
        waveform: The numerology.
        middle: The subcarriers on which E is 1, and on which the paths were fitted.
        paths: The paths of S.
    """

    origin_cells: float
    channel: ComplexArray
    noise_power: float
    waveform: Waveform
    middle: BoolArray
    paths: Paths

    @cached_property
    def arrivals(self) -> list[PathCluster]:
        """The echoes that the paths make up, in order of delay."""
        gaps = np.diff(self.paths.cells, prepend=-np.inf)
        numbers = np.cumsum(gaps > _RESOLVED_CELLS)
        return [self._cluster(numbers == number) for number in np.unique(numbers)]

    def response(self, reference: PathCluster, *, gate_cells: float) -> tuple[float, ComplexArray]:
        """Return the radio's response: its filters' roll-off times the paths near an arrival.

        Args:
            reference: The arrival, which is that of a cable, the leak or a reflector.
            gate_cells: How far the gate reaches on either side of it.

        Returns:
            The delay of the response's peak in range cells, counted from `origin_cells`, and the
            response without that delay, shape (subcarriers,).
        """
        size = len(self.middle)
        gated = np.abs(self.paths.cells - reference.cells) <= gate_cells
        roll_off = self._roll_off(self._whole_scene(gated, gate_cells))
        response = roll_off * self.paths.channel(size, gated) / path_response(reference.cells, size)
        remaining_cells, _ = strongest_tone(response * self.middle, reach=1)
        return reference.cells + remaining_cells, response / path_response(remaining_cells, size)

    def _cluster(self, members: BoolArray) -> PathCluster:
        """Return the echo that some of the paths make together."""
        size = len(self.middle)
        centre = float(self.paths.cells[members].mean())
        echo = self.paths.channel(size, members) * self.middle / path_response(centre, size)
        peak_cells, peak_power = strongest_tone(echo)
        return PathCluster(
            cells=centre + peak_cells,
            snr_db=float(to_db(peak_power / int(self.middle.sum()) ** 2 / self.paths.noise)),
            paths=int(members.sum()),
            ripple_rad=phase_ripple_rad(echo / path_response(peak_cells, size), self.middle),
        )

    def _whole_scene(self, gated: BoolArray, gate_cells: float) -> ComplexArray:
        """Return S over the whole band, extrapolated from the paths that were fitted in the middle.

        A point's echo is a delayed and scaled copy of the reference's, which is made of the
        `gated` paths. Where an echo fits such a copy, the copy is used, because it extrapolates
        with less noise than the echo's own paths do.
        """
        size = len(self.middle)
        middle = self.middle
        reference = self.paths.channel(size, gated)
        scene = reference.copy()
        taken = gated.copy()
        for arrival in sorted(self.arrivals, key=lambda arrival: -arrival.snr_db):
            members = ~taken & (np.abs(self.paths.cells - arrival.cells) <= gate_cells)
            taken |= members
            echo = self.paths.channel(size, members)
            lag_cells, _ = strongest_tone(echo * reference.conj() * middle)
            copy = reference * path_response(lag_cells, size)
            copy *= np.vdot(copy[middle], echo[middle]) / np.vdot(copy[middle], copy[middle])
            is_alike = power(echo - copy)[middle].mean() < _ALIKE_NOISES * self.paths.noise
            scene += copy if is_alike else echo
        return scene + self.paths.channel(size, ~taken)

    def _roll_off(self, scene: ComplexArray) -> ComplexArray:
        """Return the filters' roll-off E, shape (subcarriers,), given S over the whole band."""
        frequencies = self.waveform.band / self.waveform.fft_size
        low, high = frequencies[self.middle][[0, -1]]
        usable = self.waveform.used & (np.abs(frequencies) <= _USABLE_TO)
        roll_off = np.ones(len(scene), complex)
        for outwards in (frequencies - high, low - frequencies):
            side = usable & (outwards > 0)
            if side.any():
                position = np.clip(outwards / outwards[side].max(), 0, 1)
                roll_off += _fit_edge(self.channel, scene, position, side, self.noise_power)
        return roll_off


def separate(channel: ComplexArray, waveform: Waveform, *, noise_power: float) -> Separation:
    """Resolve a channel into point paths, over the middle of the band where the filters are flat.

    Args:
        channel: The static channel H, shape (subcarriers,).
        waveform: The numerology.
        noise_power: The noise in H on each used subcarrier.
    """
    origin_cells, _ = strongest_tone(channel * waveform.used)
    channel = channel / path_response(origin_cells, len(channel))
    middle, *narrower_middles = _middles(waveform)
    paths = resolve_paths(channel, middle, noise_power=noise_power)
    # A filter's steep edge within the fitted part passes for many paths, which go once it is out.
    # A narrower part resolves fewer paths anyway, so their number must fall faster than its width.
    for narrower in narrower_middles:
        if len(paths.cells) <= _FEW_PATHS:
            break
        fewer = resolve_paths(channel, narrower, noise_power=noise_power)
        allowed = _FEWER_PATHS_SHARE * len(paths.cells) * narrower.sum() / middle.sum()
        if len(fewer.cells) <= allowed:
            middle = narrower
            paths = fewer
    return Separation(origin_cells, channel, noise_power, waveform, middle, paths)


def phase_ripple_rad(response: ComplexArray, where: BoolArray) -> float:
    """Return a response's rms departure from linear phase, weighted by its power.

    A filter of linear phase has none. A scatterer of relative amplitude ε gives about ε / √2.

    Args:
        response: A frequency response whose delay is near zero, shape (subcarriers,).
        where: The subcarriers over which to measure.
    """
    subcarriers = np.flatnonzero(where)
    values = response[where]
    phases = np.angle(values * values.sum().conj())
    magnitudes = np.abs(values)
    line = np.polyval(np.polyfit(subcarriers, phases, 1, w=magnitudes), subcarriers)
    return math.sqrt(np.average((phases - line) ** 2, weights=magnitudes**2))


def _middles(waveform: Waveform) -> list[BoolArray]:
    """Return the distinct sets of subcarriers over which the filters may be flat, widest first."""
    frequencies = waveform.band / waveform.fft_size
    least = max(_MIN_MIDDLE_SHARE * waveform.used.sum(), _MIN_MIDDLE_SUBCARRIERS)
    middles: list[BoolArray] = []
    for reach in _FLAT_TO:
        middle = waveform.used & (np.abs(frequencies) <= reach)
        if middle.sum() >= least and not (middles and np.array_equal(middle, middles[-1])):
            middles.append(middle)
    # A band that is narrow, or lies far off the carrier, has no part to spare.
    return middles or [waveform.used]


def _fit_edge(
    channel: ComplexArray, scene: ComplexArray, position: RealArray, side: BoolArray, noise: float
) -> ComplexArray:
    """Return E − 1 on one side of the band, as the least-squares polynomial in H = E·S.

    It gets only the terms that the data bear out, by the Bayesian information criterion, because
    noise in a calibration gives every later echo the same false neighbours.

    Args:
        channel: H, shape (subcarriers,), as are all the arrays.
        scene: S.
        position: The polynomial's variable, which is 0 in the middle and 1 at the band's edge.
        side: The subcarriers to fit.
        noise: The noise in H on each of them.
    """
    count = int(side.sum())
    excess = (channel - scene)[side]
    # The factor `position` makes each term zero where the edge meets the middle.
    basis = position[:, None] * legendre.legvander(2 * position - 1, _MAX_EDGE_TERMS - 1)
    best_edge: ComplexArray = np.zeros(len(channel), complex)
    best_cost = float(power(excess).sum())
    for terms in range(1, min(_MAX_EDGE_TERMS, (count + 1) // 2) + 1):
        design = basis[side, :terms] * scene[side, None]
        coefficients = np.linalg.lstsq(design, excess, rcond=None)[0]
        misfit = float(power(excess - design @ coefficients).sum())
        cost = misfit + terms * math.log(2 * count) * noise
        if cost < best_cost:
            best_edge = basis[:, :terms] @ coefficients
            best_cost = cost
    return best_edge
