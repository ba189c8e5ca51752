"""Telling a radio's response from the scene, in the channel of one calibration.

The channel is modelled as H(k) = R(k) · Σ aᵢ · exp(−j·2π·k·τᵢ / K) over K subcarriers. R is the
radio's response, a smooth function. The sum is the scene, with a₀ = 1 for the strongest path.
Dividing by H itself would erase the site's clutter, and plant its mirror image at every other site.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from usrp_isac.estimation.tones import strongest_tone
from usrp_isac.support.arrays import (
    BoolArray,
    ComplexArray,
    from_db,
    power,
)

# A polynomial of this degree follows what lies within about 5 cells of the strongest path.
_DEGREE = 16
_GATE_CELLS = 5.5
_MOST_PATHS = 12
_WEAKEST_PATH_DB = -45
_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Separation:
    """A channel, split into the radio and the scene.

    Attributes:
        delay_cells: The strongest path's delay.
        response: R on each subcarrier, without that delay.
        others: Each further path's delay from the strongest, in cells, and its relative power.
    """

    delay_cells: float
    response: ComplexArray
    others: list[tuple[float, float]]


def separate(channel: ComplexArray, used: BoolArray, *, noise_power: float) -> Separation:
    """Fit the model to a channel, whose used subcarriers each hold this much noise."""
    size, count = len(channel), int(used.sum())
    first, last = np.flatnonzero(used)[[0, -1]]
    position = np.clip(2 * (np.arange(size) - first) / (last - first) - 1, -1, 1)
    basis = legendre.legvander(position, min(_DEGREE, count // 4))

    def fit(scene: ComplexArray) -> ComplexArray:
        design = basis[used] * scene[used, None]
        return np.asarray(basis @ np.linalg.lstsq(design, channel[used], rcond=None)[0])

    delay = strongest_tone(channel * used)[0]
    channel = channel * used * _path(-delay, size)
    scene = np.ones(size, complex)
    response = fit(scene)
    paths: list[tuple[float, complex]] = []
    for _ in range(_MOST_PATHS):
        found = _match(channel - response * scene, response * used)
        # Noise alone stays under 20 times its mean in every cell.
        noise = 20 * noise_power / float(power(response * used).sum())
        if abs(found[1]) ** 2 < max(noise, from_db(_WEAKEST_PATH_DB)):
            break
        paths.append(found)
        scene += found[1] * _path(found[0], size)
        for _ in range(_SWEEPS):
            response = fit(scene)
            for index, (cells, amplitude) in enumerate(paths):
                scene -= amplitude * _path(cells, size)
                paths[index] = cells, amplitude = _match(
                    channel - response * scene, response * used
                )
                scene += amplitude * _path(cells, size)
    # The other paths' sidelobes had pulled the first estimate of the delay.
    rest = strongest_tone(response * used)[0]
    return Separation(
        delay + rest,
        response * _path(-rest, size),
        [(cells, abs(amplitude) ** 2) for cells, amplitude in paths],
    )


def _path(cells: float, size: int) -> ComplexArray:
    return np.exp(-2j * np.pi * cells * (np.arange(size) - size // 2) / size)


def _match(residue: ComplexArray, response: ComplexArray) -> tuple[float, complex]:
    """Return the delay and the amplitude of the strongest path outside the gate."""
    cells = strongest_tone(residue * response.conj(), beyond=_GATE_CELLS)[0]
    echo = response * _path(cells, len(response))
    return cells, complex(np.vdot(echo, residue) / np.vdot(echo, echo))
