"""Whether the echo's phase runs on from frame to frame.

Metadata cannot settle this. A raw recording does not mark the samples that its tool lost, frames
recorded one by one can be joined in a file, and two radios' oscillators drift apart. So the
strongest echo is followed in steps of half a frame: whatever moves in the scene, a step between
two frames is then like a step within one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from usrp_isac.errors import CaptureError
from usrp_isac.processor.sample import Survey
from usrp_isac.processor.stream import Observations
from usrp_isac.radar.peak import steering
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# A jump is this many times the usual step's power, and as large as a turn of 18°.
_UNUSUAL, _LARGE = 30, 0.1
_PADDING = 4


@dataclass(frozen=True)
class Continuity:
    """What the strongest echo shows.

    Attributes:
        jumps: The frames in or before which its phase or level jumps.
        coherence: The share of its power that adds up at one velocity over all frames.
    """

    jumps: tuple[int, ...] = ()
    coherence: float = 1.0


def follow_phase(observations: Observations, survey: Survey) -> Continuity:
    """Follow the strongest echo through the frames. One too weak to follow passes."""
    halves, noise = _strongest_echo(observations, survey)
    levels = power(halves)
    if len(observations) == 1 or levels.mean() < 10 * noise:
        return Continuity()
    within = power(halves[:, 1] - halves[:, 0])
    between = power(halves[1:, 0] - halves[:-1, 1]) * observations.adjacent
    # A frame of one symbol has no halves to compare.
    usual = np.median(within if observations.waveform.symbols > 1 else between)
    limit = max(_UNUSUAL * max(float(usual), 2 * noise), _LARGE * float(levels.max()))
    jumps = np.flatnonzero(np.maximum(within[1:], between) > limit) + 1
    if observations.restarts:
        return Continuity(tuple(jumps.tolist()))
    series = np.zeros((observations.slots[-1] + 1, 2), complex)
    series[observations.slots] = halves
    peak = power(scipy.fft.fft(series.ravel(), _PADDING * series.size)).max()
    return Continuity(tuple(jumps.tolist()), float(peak / np.abs(halves).sum() ** 2))


def require_back_to_back(observations: Observations, option: str) -> None:
    """Refuse frames that are known not to be of one burst."""
    late_s = np.diff(observations.times_s) - (
        np.diff(observations.slots) * observations.waveform.frame_duration_s
    )
    if observations.restarts:
        reason = "its frames come from separate bursts"
    elif np.any(np.abs(late_s) * observations.waveform.sample_rate_hz > 0.5) or np.any(
        np.diff(observations.slots) < 1
    ):
        reason = "its frames were not sent back to back"
    else:
        return
    raise _refusal(observations, reason, option)


def require_no_jump(observations: Observations, continuity: Continuity, option: str) -> None:
    """Refuse frames whose strongest echo jumps."""
    if continuity.jumps:
        reason = (
            f"the strongest echo jumps in phase or level at frame {continuity.jumps[0]}, as after "
            "a retune, unmarked lost samples or recordings joined together"
        )
        raise _refusal(observations, reason, option)


def _refusal(observations: Observations, reason: str, option: str) -> CaptureError:
    return CaptureError(
        f"{observations.name}: is not phase-continuous: {reason}; "
        f"process it without {option}, or record one unbroken burst, without frames_per_burst"
    )


def _strongest_echo(observations: Observations, survey: Survey) -> tuple[ComplexArray, float]:
    """Return its gain in each half of each frame, without its Doppler, and such a gain's noise."""
    waveform = observations.waveform
    symbols, subcarriers = waveform.grid_shape
    lines = scipy.fft.ifft(survey.channels("mf", 1.0))
    cell = int(power(lines).sum(axis=(0, 1)).argmax())
    spectrum = power(scipy.fft.ifft(lines[..., cell], 4 * _PADDING * symbols)).sum(axis=0)
    cycles = symbols * float(np.fft.fftfreq(len(spectrum))[spectrum.argmax()])

    order = np.arange(symbols)
    parts: RealArray = np.array([order < (symbols + 1) // 2, order >= symbols // 2], np.float32)
    over_time, over_band = steering(cycles, symbols), steering(cell, subcarriers)
    gains = np.empty((len(observations), 2), complex)
    for index, frame in observations.read("follow the phase"):
        matched = (frame.received * frame.sent.conj()) @ over_band * over_time
        gains[index] = parts @ matched / np.maximum(parts @ power(frame.sent).sum(axis=1), 1e-30)
    gains *= np.exp(2j * np.pi * cycles * observations.times_s / waveform.frame_duration_s)[:, None]
    elements = len(survey.symbols) / len(survey.sent) / 2
    return gains, survey.powers.noise / elements
