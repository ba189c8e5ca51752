"""Each path's azimuth, range and velocity, from its moments over all looks and channels.

`projection.py` gives each path three coefficients in each look and channel: its amplitude a, and a
times its offsets δ in velocity and in range. The covariance of a between the channels gives the
azimuth. The channels are then added in a beam, and δ = Re Σ (a·δ)·a* / Σ |a|², as in monopulse.
"""

from typing import NamedTuple

import numpy as np

from usrp_isac.radar.array.angle import Arrival, find_arrivals, signal_power, whitening
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.projection import Moments
from usrp_isac.radar.refine.data_floor import other_floor
from usrp_isac.radar.refine.position_error import WHOLE_CELL
from usrp_isac.support.arrays import ComplexArray, RealArray

# The model is linear in the offsets, which holds only within the path's own cell.
_MAX_STEP_CELLS = 0.5
# A coefficient whose noise gain is below this was not solved for, since the frames do not show it.
_MIN_NOISE_GAIN = 1e-6


class Location(NamedTuple):
    """One echo in a path's cell.

    Attributes:
        arrival: Its plane wave, if the antennas' positions and phases are known.
        step: Its velocity and its range, in cells from the path's assumed position, shape (2,).
        errors: The standard errors of those two, in cells.
        shares: Each channel's weight in that range, shape (channels,). The weights sum to 1, and
            so tell from which point of the array the range is measured.
    """

    arrival: Arrival | None
    step: RealArray
    errors: RealArray
    shares: RealArray


class ArrayFloor(NamedTuple):
    """The floor of a map of several channels, and its known parts.

    Attributes:
        covariance: The measured covariance between the channels, shape (channels, channels).
        noise: The floor that thermal noise gives each channel in theory, shape (channels,).
        spread: The floor that random data spreads from a path, over that path's peak power.
        weights: How much of each path's data floor lies under each other path, shape
            (paths, paths), as `floor_weights` gives it.
    """

    covariance: ComplexArray
    noise: RealArray
    spread: float
    weights: RealArray


def locate(moments: Moments, floor: ArrayFloor, array: LineArray | None) -> list[list[Location]]:
    """Return the one or two echoes of each path, in the order of the paths.

    Args:
        moments: The paths' coefficients, as sums of products over the looks.
        floor: The floor of the map in which the paths were detected.
        array: The antennas. With None there is no azimuth, but the channels still add up for the
            range and the velocity.
    """
    data_floors = floor.spread * moments.products[:, 0] / moments.looks
    return [
        _Path(index, moments, floor, data_floors).echoes(array) for index in range(len(data_floors))
    ]


class _Path:
    """One path's mean moments, and the floor under it.

    Args:
        index: Which of the paths it is.
        moments: The moments of all paths.
        floor: The map's floor.
        data_floors: The covariance of each path's data floor, shape (paths, channels, channels).
    """

    def __init__(
        self, index: int, moments: Moments, floor: ArrayFloor, data_floors: ComplexArray
    ) -> None:
        self._index = index
        self._floor = floor
        self._data_floors = data_floors
        self._looks = moments.looks
        self._products = moments.products[index] / moments.looks
        self._noise_gains = moments.noise[index].real / moments.looks

    def echoes(self, array: LineArray | None) -> list[Location]:
        """Return the path's echoes, each measured in its own beam."""
        covariance = self._products[0]
        floor = self._amplitude_floor()
        arrivals = find_arrivals(covariance, floor, array, looks=self._looks) if array else []
        if len(arrivals) > 1:
            return [self._measure(arrival, arrival.beam) for arrival in arrivals]
        # A lone echo gets the beam of the greatest SNR, which no error in the calibration spoils.
        whitener = whitening(floor)
        _, eigenvectors = np.linalg.eigh(whitener @ covariance @ whitener)
        return [self._measure(arrivals[0] if arrivals else None, whitener @ eigenvectors[:, -1])]

    def _amplitude_floor(self) -> ComplexArray:
        """Return the covariance between the channels of the floor in the path's amplitude."""
        # The measured floor holds each data floor once. Repeated frames gather some more often.
        gathered = (self._floor.weights[self._index] - 1).clip(0)
        covariance = self._floor.covariance + np.tensordot(gathered, self._data_floors, 1)
        return np.asarray(covariance * max(self._noise_gains[0, 0], _MIN_NOISE_GAIN))

    def _measure(self, arrival: Arrival | None, beam: ComplexArray) -> Location:
        """Return the offsets of the echo in a beam, and their standard errors.

        For the signal's power S, the total power T, the floor F and an offset's noise gain g, that
        offset has the variance g·F·T / (2·L·S²) over L looks.
        """
        floor = _beam_power(beam, self._floor.covariance)
        products = _beam_power(beam, self._products)
        noise_products = self._noise_gains[:, 0] * floor
        total = products[0]
        signal = signal_power(total, noise_products[0], self._looks)
        step = (products[1:] - noise_products[1:]) / signal

        # A path's own data floor does not move it, so only the rest of the floor counts.
        thermal = float(_beam_power(beam, np.diag(self._floor.noise)))
        data_floors = _beam_power(beam, self._data_floors)
        weights = self._floor.weights[self._index]
        foreign = other_floor(float(floor), thermal, data_floors, weights, data_floors[self._index])
        gains = self._noise_gains.diagonal()[1:]
        variances = gains * foreign * total / (2 * self._looks * signal**2)
        # A lone symbol has no slope in time, and so no velocity.
        errors = np.sqrt(np.where(gains > _MIN_NOISE_GAIN, variances, 1)).clip(max=WHOLE_CELL)

        shares = (beam.conj() * (self._products[0] @ beam)).real / total
        return Location(arrival, step.clip(-_MAX_STEP_CELLS, _MAX_STEP_CELLS), errors, shares)


def _beam_power(beam: ComplexArray, covariances: ComplexArray | RealArray) -> RealArray:
    """Return Re(bᴴ·R·b) for a beam b and matrices R of shape (..., channels, channels)."""
    return np.asarray((covariances @ beam @ beam.conj()).real)
