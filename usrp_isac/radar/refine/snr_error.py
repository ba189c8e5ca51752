"""The standard error of a target's SNR, which is its peak over the map's noise floor.

Peak and floor come from the same resource elements, so their errors are correlated. Let χ = X·G be
the filter's gain on an element, and χ̄ its mean. Relative to the echo χ̄·H, the element's error is
e = s + n, where s = χ/χ̄ − 1 is real and n is circular Gaussian noise of power ν.

An element moves the peak's power by the share p = 2·Re(e), and the floor by f = |e|² / E|e|². To
first order, the error of ln(SNR) is the mean of p − f over the elements, with the variance
(Var p + Var f − 2·Cov(p, f)) / elements. Taking the floor from a median adds to that.
"""

import math

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.windows import window_moment
from usrp_isac.support.arrays import RealArray


def snr_error_db(
    rd_map: RangeDopplerMap,
    target: MapPeak,
    fitted_looks: int,
    elements: float,
    terms: tuple[RealArray, RealArray, RealArray],
) -> float:
    """Return the standard error of a target's SNR in dB, from noise and random data.

    Under a window it errs high, by up to a fifth. It takes the correlation of neighbouring cells to
    cost the floor's median as much as it would cost a mean.

    Args:
        rd_map: The map.
        target: The target.
        fitted_looks: How many looks were used to correct the target's straddle loss.
        elements: How many resource elements one look uses.
        terms: Three arrays with a value for each constellation point: its probability; the gain's
            deviation s = χ/χ̄ − 1; and the noise power ν = |G|² / (χ̄²·SNR), for the SNR of all
            echoes together in a resource element.
    """
    probabilities, deviation, noise = terms
    looks = rd_map.looks
    snr = target.power / rd_map.noise_floor

    # A window w leaves fewer elements that count, along each of the two axes. The peak weights an
    # element by w, and the floor by w².
    w1, w2, w3, w4 = (window_moment(rd_map.window, order) for order in (1, 2, 3, 4))
    peak_loss = (w2 / w1**2) ** 2
    floor_loss = (w4 / w2**2) ** 2
    cross_loss = (w3 / (w1 * w2)) ** 2

    # The target's own data floor is in phase with it, so it moves the peak twice as much as noise.
    own_share = min(snr * peak_loss * float(probabilities @ deviation**2) / elements, 1)
    of_peak = 2 * (1 + own_share) / snr

    mean_square = probabilities @ (deviation**2 + noise)
    mean_fourth = probabilities @ (deviation**4 + 4 * deviation**2 * noise + 2 * noise**2)
    # Gaussian errors give Var f = 1, and the median's variance holds that much already.
    excess_kurtosis = mean_fourth / mean_square**2 - 2
    of_floor = excess_kurtosis * floor_loss / elements

    covariance = probabilities @ (2 * deviation * (deviation**2 + 2 * noise)) / mean_square
    of_both = -2 * covariance * cross_loss / elements

    # A median has π/2 times the variance of a mean for many looks, and 1/ln²2 = 2.08 times for one.
    # The target's own data floor is mirrored about it, so its cells come in equal pairs.
    median_inefficiency = math.pi / 2 + 0.5 / looks + (math.pi / 2 - 1) * own_share**2
    of_median = median_inefficiency * floor_loss / rd_map.power.size

    # The terms can all but cancel, and what is then left of a first-order sum is not to be trusted.
    variance = max(float(of_peak + of_floor + of_both + of_median), 1 / snr) / looks

    # The straddle loss is measured in a few of the looks, and adds their error.
    cell_snr = float(rd_map.wide_power[target.cell]) / rd_map.noise_floor
    variance += 2 * abs(1 / cell_snr - 1 / snr) * max(1 / fitted_looks - 1 / looks, 0)
    return 10 / math.log(10) * math.sqrt(variance)
