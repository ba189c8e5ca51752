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
# to the first; the others serve a narrower filter.
_FLAT_TO = (0.4, 0.3, 0.2)
_FEW_PATHS, _FEWER = 6, 0.75
# Nearer to half the sample rate, the response depends on where a path lies between samples.
_USABLE_TO = 0.495
_MOST_EDGE_TERMS = 14
# Paths nearer to each other than this are one arrival.
_RESOLVED_CELLS = 1.25
# Two echoes have one shape if they differ by less than this many times a path's noise.
_ALIKE_NOISES = 200


@dataclass(frozen=True)
class PathCluster:
    """An echo: one or more paths that are too close together to give separate peaks.

    Attributes:
        cells: The delay of its peak.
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
    """A channel, resolved into echoes. Delays count from the channel's peak.

    Attributes:
        origin_cells: That peak's delay.
        channel: H, without that delay.
        noise_power: The noise on each of its subcarriers.
        waveform: The numerology.
        middle: The subcarriers on which E is 1.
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
        arrivals, size, count = [], len(self.middle), int(self.middle.sum())
        groups = np.cumsum(np.diff(self.paths.cells, prepend=-np.inf) > _RESOLVED_CELLS)
        for members in np.unique(groups)[:, None] == groups:
            centre = float(self.paths.cells[members].mean())
            alone = self.paths.channel(size, members) * self.middle / path_response(centre, size)
            cells, level = strongest_tone(alone)
            snr_db = float(to_db(level / count**2 / self.paths.noise))
            ripple_rad = phase_ripple_rad(alone / path_response(cells, size), self.middle)
            arrivals.append(PathCluster(centre + cells, snr_db, int(members.sum()), ripple_rad))
        return arrivals

    def response(self, reference: PathCluster, *, gate_cells: float) -> tuple[float, ComplexArray]:
        """Return the delay of all within a gate around an arrival, and its response without it."""
        size, middle = len(self.middle), self.middle
        taken = np.abs(self.paths.cells - reference.cells) <= gate_cells
        own = self.paths.channel(size, taken)
        scene = own.copy()
        for arrival in sorted(self.arrivals, key=lambda arrival: -arrival.snr_db):
            members = ~taken & (np.abs(self.paths.cells - arrival.cells) <= gate_cells)
            echo, taken = self.paths.channel(size, members), taken | members
            # A point's echo is a copy of the reference's, which carries on into the edges with
            # less noise than its own paths do.
            copy = own * path_response(strongest_tone(echo * own.conj() * middle)[0], size)
            copy *= np.vdot(copy[middle], echo[middle]) / np.vdot(copy[middle], copy[middle])
            alike = power(echo - copy)[middle].mean() < _ALIKE_NOISES * self.paths.noise
            scene += copy if alike else echo
        response = (
            self._edges(scene + self.paths.channel(size, ~taken))
            * own
            / path_response(reference.cells, size)
        )
        rest = strongest_tone(response * middle, reach=1)[0]
        return reference.cells + rest, response / path_response(rest, size)

    def _edges(self, scene: ComplexArray) -> ComplexArray:
        """Return E, given S over the whole band."""
        frequencies = self.waveform.band / self.waveform.fft_size
        low, high = frequencies[self.middle][[0, -1]]
        usable = self.waveform.used & (np.abs(frequencies) <= _USABLE_TO)
        edges = np.ones(len(scene), complex)
        for outwards in (frequencies - high, low - frequencies):
            if (side := usable & (outwards > 0)).any():
                position = np.clip(outwards / outwards[side].max(), 0, 1)
                edges += _edge(self.channel, scene, position, side, self.noise_power)
        return edges


def separate(channel: ComplexArray, waveform: Waveform, *, noise_power: float) -> Separation:
    """Fit the model to a channel, whose used subcarriers each hold this much noise."""
    used, frequencies = waveform.used, waveform.band / waveform.fft_size
    origin = strongest_tone(channel * used)[0]
    channel = channel / path_response(origin, len(channel))
    middles = [used & (np.abs(frequencies) <= reach) for reach in _FLAT_TO]
    # A band that is narrow, or lies far off the carrier, has no part to spare.
    middles = [part for part in middles if part.sum() >= max(used.sum() / 3, 16)] or [used]
    middle, *narrower = {int(part.sum()): part for part in middles}.values()
    paths = resolve_paths(channel, middle, noise_power=noise_power)
    # A filter's steep edge within the fitted part passes for many paths, which go once it is out.
    # A narrower part resolves fewer paths anyway, so their number must fall faster than its width.
    for part in narrower:
        if len(paths.cells) > _FEW_PATHS:
            fewer = resolve_paths(channel, part, noise_power=noise_power)
            if len(fewer.cells) <= _FEWER * len(paths.cells) * part.sum() / middle.sum():
                middle, paths = part, fewer
    return Separation(origin, channel, noise_power, waveform, middle, paths)


def phase_ripple_rad(response: ComplexArray, where: BoolArray) -> float:
    """Return a response's rms departure from linear phase, weighted by its power.

    A filter of linear phase has none. A scatterer of relative amplitude ε gives about ε / √2.
    """
    index, values = np.flatnonzero(where), response[where]
    phase, weights = np.angle(values * values.sum().conj()), np.abs(values)
    line = np.polyval(np.polyfit(index, phase, 1, w=weights), index)
    return math.sqrt(np.average((phase - line) ** 2, weights=weights**2))


def _edge(
    channel: ComplexArray, scene: ComplexArray, position: RealArray, side: BoolArray, noise: float
) -> ComplexArray:
    """Return E − 1 on one side, as a polynomial in a position that runs outwards from 0 to 1.

    It gets only the terms that the data bear out (by the Bayesian information criterion), since
    noise in a calibration gives every later echo the same false neighbours.
    """
    count, excess = int(side.sum()), (channel - scene)[side]
    basis = position[:, None] * legendre.legvander(2 * position - 1, _MOST_EDGE_TERMS - 1)
    fits = [(float(power(excess).sum()), np.zeros(len(channel), complex))]
    for terms in range(1, min(_MOST_EDGE_TERMS, (count + 1) // 2) + 1):
        design = basis[side, :terms] * scene[side, None]
        weights = np.linalg.lstsq(design, excess, rcond=None)[0]
        cost = float(power(excess - design @ weights).sum()) + terms * math.log(2 * count) * noise
        fits.append((cost, basis[:, :terms] @ weights))
    return min(fits, key=lambda fit: fit[0])[1]
