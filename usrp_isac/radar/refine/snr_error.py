"""The standard error of a target's SNR, which is its peak over the map's median.

Both come from the same elements. With χ = X·G, an element's error is e = H·(χ − χ̄) + G·Z. It moves
the peak's power by the share p = 2·Re(e) / (χ̄·H), and the floor by f = |e|² / P. The error of the
logarithm of their ratio is thus the mean of p − f over the elements, plus the median's own.
"""

import math

import numpy as np

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.windows import window_weights
from usrp_isac.support.arrays import RealArray


def snr_error_db(
    rd_map: RangeDopplerMap,
    target: MapPeak,
    fitted_looks: int,
    elements: float,
    terms: tuple[RealArray, RealArray, RealArray],
) -> float:
    """Return the standard error in dB.

    Args:
        rd_map: The map.
        target: Its target.
        fitted_looks: How many looks placed that between cells.
        elements: The resource elements used in one look.
        terms: For each point that is sent: its probability; χ / χ̄ − 1; and the noise that it lets
            through, |G|² / χ̄², over the power of all echoes.
    """
    (shares, swing, noise), looks = terms, rd_map.looks
    snr = target.power / rd_map.noise_floor
    floor = shares @ (swing**2 + noise)
    # A window w leaves fewer elements that count: to the peak by w², and to the floor by w⁴.
    weights = window_weights(rd_map.window, 64)
    to_peak, to_floor = (np.mean(weights ** (2 * n)) / np.mean(weights**n) ** 2 for n in (1, 2))
    to_both = np.mean(weights**3) / (np.mean(weights) * np.mean(weights**2))

    in_floor = shares @ (swing**4 + 4 * swing**2 * noise + 2 * noise**2) / floor**2 - 1
    shared = shares @ (2 * swing * (swing**2 + 2 * noise)) / floor
    own = min(snr * to_peak**2 * (shares @ swing**2) / elements, 1)
    variance = 2 * (1 + own) / snr
    variance += ((in_floor - 1) * to_floor**2 - 2 * shared * to_both**2) / elements
    # The floor that the target's own data causes is mirrored about it, so its cells come in pairs.
    median = math.pi / 2 + 0.5 / looks + (math.pi / 2 - 1) * own**2
    variance = max(variance + median * to_floor**2 / rd_map.power.size, 1 / snr) / looks

    in_cell = float(rd_map.wide_power[target.cell]) / rd_map.noise_floor
    variance += 2 * abs(1 / in_cell - 1 / snr) * max(1 / fitted_looks - 1 / looks, 0)
    return 10 / math.log(10) * math.sqrt(variance)
