"""The oscillators' phase noise, as it shows from symbol to symbol.

A path turns its phase at a steady rate. Several paths can beat, but then the level changes as much
as the phase, or the band's shape changes. Only an oscillator turns the whole band unsteadily and
leaves its level alone.
"""

import numpy as np

from usrp_isac.arrays import ComplexArray, RealArray, power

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
    weight, matched = power(sent), received * sent.conj()
    totals = weight.sum(axis=1)
    times = np.flatnonzero(totals)
    if len(times) < _LEAST_SYMBOLS:
        return 0.0

    # Fit the channel as one gain for each symbol times one response over the band.
    gains = np.zeros(len(sent), np.complex64)
    gains[totals.argmax()] = 1
    for _ in range(3):
        response = _ratio(gains.conj() @ matched, power(gains) @ weight)
        gains = _ratio(matched @ response.conj(), weight @ power(response))
    if not gains[times].all():
        return 0.0

    doppler = np.angle(np.vdot(gains[:-1], gains[1:]))
    steady = gains[times] * np.exp(-1j * doppler * times)
    parts = np.column_stack([np.unwrap(np.angle(steady)), np.log(np.abs(steady))])
    trend = np.polynomial.polynomial.polyfit(times, parts, 1)
    wander, ripple = np.square(parts - trend[0] - np.outer(times, trend[1])).sum(axis=0) / (
        len(times) - 2
    )
    if ripple > min(wander / 4, _MAX_RIPPLE):
        return 0.0
    used, model = sent != 0, sent * np.outer(gains, response)
    if power(received - model)[used].mean() > 1.5 * noise:
        return 0.0
    return float(-np.expm1(ripple - wander) * power(model)[used].mean())


def _ratio(top: ComplexArray, bottom: RealArray) -> ComplexArray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
