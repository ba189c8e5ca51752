"""Whether the echo's phase runs on from frame to frame.

Metadata cannot settle this. A raw recording does not mark the samples that its tool lost, frames
recorded one by one can be joined in a file, and two radios' oscillators drift apart. So the
strongest echo is followed in steps of half a frame: whatever moves in the scene, a step between
two frames is then like a step within one.
"""

from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.estimation.tones import steering, strongest_tone, to_cells
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.processor.stream import FrameStream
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


class ContinuityCheck:
    """Measures the strongest echo's gain in every frame, to find jumps. Threads may share it.

    The echo's range and Doppler shift are taken from the sampled frames.

    Attributes:
        beam: The subcarriers' factors that pick out its range.
    """

    def __init__(self, sample: SampledFrames) -> None:
        waveform = sample.block.timing.waveform
        symbols, subcarriers = waveform.grid_shape
        lines, order = to_cells(sample.block.channel_estimate("mf", 1.0)), np.arange(symbols)
        cell = int(power(lines).sum(axis=(0, 1)).argmax())
        self._doppler_hz = strongest_tone(lines[..., cell])[0] / waveform.frame_duration_s
        self.beam = steering(cell, subcarriers)
        self._halves = np.array([order < (symbols + 1) // 2, order >= symbols // 2], np.float32).T
        self._noise = sample.powers.noise * 2 * len(sample.block) / len(sample.symbols)

    def gains(self, matched: ComplexArray, sent: RealArray, timing: Timing) -> ComplexArray:
        """Return the echo's gain in each half of each frame, without its Doppler.

        Args:
            matched: Each symbol's Σ beam·Y·X*, shape (frames, symbols).
            sent: Its Σ |X|².
            timing: Those frames'.
        """
        steady = np.exp(2j * np.pi * self._doppler_hz * timing.symbol_times_s)
        return np.asarray(matched * steady @ self._halves / np.maximum(sent @ self._halves, 1e-30))

    def judge(self, gains: ComplexArray, timing: Timing) -> Continuity:
        """Return what all frames' gains show. An echo that is too weak to follow passes."""
        return _continuity(gains, self._noise, timing)


def _continuity(halves: ComplexArray, noise: float, timing: Timing) -> Continuity:
    levels = power(halves)
    if len(timing) == 1 or levels.mean() < 10 * noise:
        return Continuity()
    within = power(halves[:, 1] - halves[:, 0])
    between = power(halves[1:, 0] - halves[:-1, 1]) * timing.adjacent
    # A frame of one symbol has no halves to compare.
    usual = np.median(within if timing.waveform.symbols > 1 else between)
    limit = max(_UNUSUAL * max(float(usual), 2 * noise), _LARGE * float(levels.max()))
    jumps = np.flatnonzero(np.maximum(within[1:], between) > limit) + 1
    if timing.restarts:
        return Continuity(tuple(jumps.tolist()))
    series = np.zeros((timing.slots[-1] + 1, 2), complex)
    series[timing.slots] = halves
    peak = power(to_cells(series.ravel(), _PADDING * series.size)).max()
    return Continuity(tuple(jumps.tolist()), float(peak / np.abs(halves).sum() ** 2))


def require_back_to_back(stream: FrameStream, option: str) -> None:
    """Refuse frames that are known not to be of one burst."""
    timing, steps = stream.timing, np.diff(stream.timing.slots)
    late_s = np.diff(timing.starts_s) - steps * timing.waveform.frame_duration_s
    if timing.restarts:
        reason = "its frames come from separate bursts"
    elif np.any(np.abs(late_s) * timing.waveform.sample_rate_hz > 0.5) or np.any(steps < 1):
        reason = "its frames were not sent back to back"
    else:
        return
    raise _refusal(stream, reason, option)


def require_no_jump(stream: FrameStream, continuity: Continuity, option: str) -> None:
    """Refuse frames whose strongest echo jumps."""
    if continuity.jumps:
        reason = (
            f"the strongest echo jumps in phase or level at frame {continuity.jumps[0]}, as after "
            "a retune, unmarked lost samples or recordings joined together"
        )
        raise _refusal(stream, reason, option)


def _refusal(stream: FrameStream, reason: str, option: str) -> CaptureError:
    return CaptureError(
        f"{stream.name}: is not phase-continuous: {reason}; "
        f"process it without {option}, or record one unbroken burst, without frames_per_burst"
    )
