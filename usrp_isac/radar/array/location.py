"""From a path's moments over all looks and channels to its azimuth, range and velocity."""

from typing import NamedTuple

import numpy as np

from usrp_isac.radar.array.angle import Arrival, find_arrivals, signal_power, whitening
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.projection import Moments
from usrp_isac.radar.refine.data_floor import other_floor
from usrp_isac.radar.refine.place_error import WHOLE_CELL
from usrp_isac.support.arrays import ComplexArray, RealArray


class Location(NamedTuple):
    """One echo of a path's cell.

    Attributes:
        arrival: Its plane wave, if the antennas give one.
        step: Its velocity and range, in cells from where the path was supposed.
        errors: Their standard errors.
        shares: Each channel's share in that range.
    """

    arrival: Arrival | None
    step: RealArray
    errors: RealArray
    shares: RealArray


class ArrayFloor(NamedTuple):
    """A map's floor, between the channels.

    Attributes:
        covariance: As measured.
        noise: Each channel's part that noise gives in theory.
        spread: The part that a path's data gives, over that path's peak.
        weights: The paths' `floor_weights`.
    """

    covariance: ComplexArray
    noise: RealArray
    spread: float
    weights: RealArray


def locate(moments: Moments, floor: ArrayFloor, array: LineArray | None) -> list[list[Location]]:
    """Return each path's echoes. Without an array, the channels still add up for its place."""
    products, noises = moments.products / moments.looks, moments.noise / moments.looks
    spreads, located = floor.spread * products[:, 0], []
    for path, (product, noise) in enumerate(zip(products, noises, strict=True)):
        weights = floor.weights[path]
        under = floor.covariance + np.tensordot((weights - 1).clip(0), spreads, 1)
        under = under * max(noise[0, 0].real, 1e-6)
        echoes = []
        for arrival, beam in _beams(product[0], under, array, moments.looks):
            measured, spread = _through(beam, floor.covariance), _through(beam, spreads)
            thermal = float(_through(beam, np.diag(floor.noise)))
            other = other_floor(float(measured), thermal, spread, weights, spread[path])
            heard, *offsets = _through(beam, product)
            signal = signal_power(heard, noise[0, 0].real * measured, moments.looks)
            step = (offsets - noise[1:, 0].real * measured) / signal
            gains = noise.diagonal()[1:].real
            variance = gains * other * heard / (2 * moments.looks * signal**2)
            # A lone symbol has no slope in time, and so no velocity.
            errors = np.sqrt(np.where(gains > 1e-6, variance, 1)).clip(max=WHOLE_CELL)
            shares = (beam.conj() * (product[0] @ beam)).real / heard
            echoes.append(Location(arrival, step.clip(-0.5, 0.5), errors, shares))
        located.append(echoes)
    return located


def _beams(
    covariance: ComplexArray, floor: ComplexArray, array: LineArray | None, looks: int
) -> list[tuple[Arrival | None, ComplexArray]]:
    """Return each echo with the weights that add up its channels."""
    arrivals = find_arrivals(covariance, floor, array, looks=looks) if array else []
    if len(arrivals) > 1:
        return [(arrival, arrival.beam) for arrival in arrivals]
    # A lone echo's own response serves, which no error in the calibration spoils.
    whiten = whitening(floor)
    beam = whiten @ np.linalg.eigh(whiten @ covariance @ whiten)[1][:, -1]
    return [(arrivals[0] if arrivals else None, beam)]


def _through(beam: ComplexArray, covariances: ComplexArray | RealArray) -> RealArray:
    """Return Re(bᴴ·R·b)."""
    return np.asarray((covariances @ beam @ beam.conj()).real)
