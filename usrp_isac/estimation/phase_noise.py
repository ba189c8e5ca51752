"""The oscillators' phase noise, as it shows from symbol to symbol (the common phase error).

A path turns its phase at a steady rate. Several paths can beat, but then the level changes as much
as the phase, or the band's shape changes. Only an oscillator turns the whole band unsteadily and
leaves its level alone.
"""

import numpy as np

from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power, quotient

# With fewer symbols, the variances of the phase and the level are too uncertain to compare.
_MIN_SYMBOLS = 8
# Rounds of alternating least squares. The first guess is already close if the model holds.
_ROUNDS = 2
# A level that ripples by over a tenth is too noisy for its phase to be followed.
_MAX_LEVEL_VARIANCE = 0.1**2
# Noise and beats move the level as much as the phase, so the phase must vary this much more.
_MIN_PHASE_OVER_LEVEL = 4
# A residual above this many times the noise shows that the band's shape changes, as in a beat.
_MAX_RESIDUAL_OVER_NOISE = 1.5


def phase_noise_power(sent: ComplexArray, received: ComplexArray, *, noise: float) -> float:
    """Return the power that one frame's wandering phase takes from its paths, per used element.

    The channel is fitted as H[m, k] = g[m]·h[k]. If the phase of g has the variance σ² about a
    straight line, the paths lose the share 1 − exp(−σ²) of their power. Noise adds as much to σ²
    as to the variance of ln|g|, so the latter is subtracted. The result is zero unless the model
    fits and the phase varies far more than the level.

    Args:
        sent: The symbols X, shape (symbols, subcarriers).
        received: The echo Y, in the same shape.
        noise: The additive noise's power in a resource element.
    """
    sent_power = power(sent)
    symbol_energies = sent_power.sum(axis=1)
    symbols = np.flatnonzero(symbol_energies)
    if len(symbols) < _MIN_SYMBOLS:
        return 0.0

    matched = sent.conj()
    matched *= received
    strongest = symbol_energies.argmax()
    response = quotient(matched[strongest], sent_power[strongest])
    gains = quotient(matched @ response.conj(), sent_power @ power(response))
    for _ in range(_ROUNDS):
        response = quotient(gains.conj() @ matched, power(gains) @ sent_power)
        gains = quotient(matched @ response.conj(), sent_power @ power(response))
    if not gains[symbols].all():
        return 0.0

    # The mean Doppler shift is removed first, so that the phase can be unwrapped.
    doppler_rad = np.angle(np.vdot(gains[:-1], gains[1:]))
    steady = gains[symbols] * np.exp(-1j * doppler_rad * symbols)
    phase_variance = _detrended_variance(symbols, np.unwrap(np.angle(steady)))
    level_variance = _detrended_variance(symbols, np.log(np.abs(steady)))
    if level_variance > min(phase_variance / _MIN_PHASE_OVER_LEVEL, _MAX_LEVEL_VARIANCE):
        return 0.0

    used = sent != 0
    echo = sent * np.outer(gains, response)
    if power(received - echo)[used].mean() > _MAX_RESIDUAL_OVER_NOISE * noise:
        return 0.0
    lost_share = -np.expm1(level_variance - phase_variance)
    return float(lost_share * power(echo)[used].mean())


def _detrended_variance(times: IntArray, values: RealArray) -> float:
    """Return the unbiased variance of values about their least-squares straight line."""
    elapsed = times - times.mean()
    deviations = values - values.mean()
    residual = deviations - elapsed * (elapsed @ deviations / (elapsed @ elapsed))
    return float(residual @ residual / (len(times) - 2))
