"""The oscillators' phase noise, as it shows from symbol to symbol.

A path turns its phase at a steady rate. Several paths can beat, but then the level changes as much
as the phase, or the band's shape changes. Only an oscillator turns the whole band unsteadily and
leaves its level alone.
"""

import numpy as np

from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power, quotient

_LEAST_SYMBOLS = 8
# A level that ripples by over a tenth is too noisy for its phase to be followed.
_MAX_RIPPLE = 0.1**2


def phase_noise_power(sent: ComplexArray, received: ComplexArray, *, noise: float) -> float:
    """Return the power that one frame's wandering phase takes from its paths, per used element.

    Args:
        sent: The symbols X, shape (symbols, subcarriers).
        received: The echo Y, in the same shape.
        noise: The additive noise's power in a resource element.
    """
    weight, matched = power(sent), sent.conj()
    matched *= received
    totals = weight.sum(axis=1)
    times = np.flatnonzero(totals)
    if len(times) < _LEAST_SYMBOLS:
        return 0.0

    # Fit the channel as one gain for each symbol times one response over the band.
    response = quotient(matched[totals.argmax()], weight[totals.argmax()])
    gains = quotient(matched @ response.conj(), weight @ power(response))
    for _ in range(2):
        response = quotient(gains.conj() @ matched, power(gains) @ weight)
        gains = quotient(matched @ response.conj(), weight @ power(response))
    if not gains[times].all():
        return 0.0

    doppler = np.angle(np.vdot(gains[:-1], gains[1:]))
    steady = gains[times] * np.exp(-1j * doppler * times)
    wander = _scatter(times, np.unwrap(np.angle(steady)))
    ripple = _scatter(times, np.log(np.abs(steady)))
    if ripple > min(wander / 4, _MAX_RIPPLE):
        return 0.0
    used, model = sent != 0, sent * np.outer(gains, response)
    if power(received - model)[used].mean() > 1.5 * noise:
        return 0.0
    return float(-np.expm1(ripple - wander) * power(model)[used].mean())


def _scatter(times: IntArray, values: RealArray) -> float:
    """Return the variance of values about their straight line."""
    elapsed, change = times - times.mean(), values - values.mean()
    rest = change - elapsed * (elapsed @ change / (elapsed @ elapsed))
    return float(rest @ rest / (len(times) - 2))
