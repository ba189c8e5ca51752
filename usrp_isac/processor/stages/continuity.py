"""Whether the echo's phase runs on from frame to frame.

Metadata cannot settle this. A raw recording does not mark the samples that its tool lost, frames
recorded one by one can be joined in a file, and two radios' oscillators drift apart. So the
strongest echo is followed in steps of half a frame. Whatever moves in the scene, a step between
two frames is then like a step within one, unless the phase has jumped.
"""

from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.fourier import steering, to_cells
from usrp_isac.estimation.peaks import strongest_tone
from usrp_isac.notices import Notice, processing
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# An echo is followed only if it is 10 dB over the noise in half a frame.
_LEAST_SNR = 10
# A jump has this many times the power of the median step, which noise gives once in 1e9 steps.
_UNUSUAL_STEP = 30
# It also has this share of the echo's power, as a turn of 18° has. A smaller one does little harm.
_LARGE_STEP = 0.1
# Under this coherence, a dwell loses more than 5 dB of the echo.
_LEAST_COHERENCE = 0.3
# With this zero padding, the Doppler spectrum's straddle loss is at most 0.2 dB.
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

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warning of a phase that wanders, unless jumps explain the low coherence."""
        if self.coherence < _LEAST_COHERENCE and not self.jumps:
            return (processing.phase_wanders(coherence=self.coherence),)
        return ()


@dataclass(frozen=True, eq=False)
class ContinuityCheck:
    """Measures the strongest echo's complex gain in each half of every frame, to find jumps.

    Attributes:
        range_steering: The factor of each subcarrier that picks out the echo's range.
        doppler_hz: The frequency that undoes its Doppler shift.
        noise: The power of the noise in a gain.
    """

    range_steering: ComplexArray
    doppler_hz: float
    noise: float

    @classmethod
    def of(cls, sample: SampledFrames) -> "ContinuityCheck":
        """Return the check that follows the strongest echo of some sampled frames."""
        waveform = sample.block.timing.waveform
        profiles = to_cells(sample.block.channel_estimate("mf", 1.0))
        range_cell = int(power(profiles).sum(axis=(0, 1)).argmax())
        velocity_cells, _ = strongest_tone(profiles[..., range_cell])
        elements_in_half = len(sample.sent.symbols) / len(sample.block) / 2
        return cls(
            range_steering=steering(range_cell, waveform.subcarriers),
            doppler_hz=velocity_cells / waveform.frame_duration_s,
            noise=sample.powers.noise / elements_in_half,
        )

    def gains(self, matched: ComplexArray, sent: RealArray, timing: Timing) -> ComplexArray:
        """Return the echo's gain in each half of each frame, shape (frames, 2), without Doppler.

        Args:
            matched: Each symbol's Σ range_steering·Y·X*, shape (frames, symbols).
            sent: Each symbol's Σ |X|², in that shape.
            timing: When those frames were sent.
        """
        symbols = timing.waveform.symbols
        order = np.arange(symbols)
        halves = np.array([order < (symbols + 1) // 2, order >= symbols // 2], np.float32).T
        steady = matched * np.exp(2j * np.pi * self.doppler_hz * timing.symbol_times_s)
        return np.asarray(steady @ halves / np.maximum(sent @ halves, 1e-30))

    def judge(self, gains: ComplexArray, timing: Timing) -> Continuity:
        """Return what the `gains` of all frames show. An echo that is too weak to follow passes."""
        levels = power(gains)
        if len(timing) == 1 or levels.mean() < _LEAST_SNR * self.noise:
            return Continuity()
        within = power(gains[:, 1] - gains[:, 0])
        between = power(gains[1:, 0] - gains[:-1, 1]) * timing.adjacent
        # A frame of one symbol has no halves to compare.
        median_step = float(np.median(within if timing.waveform.symbols > 1 else between))
        usual_step = max(median_step, 2 * self.noise)
        limit = max(_UNUSUAL_STEP * usual_step, _LARGE_STEP * float(levels.max()))
        jumps = np.flatnonzero(np.maximum(within[1:], between) > limit) + 1
        coherence = 1.0 if timing.restarts else _coherence(gains, timing)
        return Continuity(tuple(jumps.tolist()), coherence)


def _coherence(gains: ComplexArray, timing: Timing) -> float:
    """Return max |Σ g·exp(j2πft)|² / (Σ |g|)² over f, which is 1 for an echo of one velocity."""
    series = np.zeros((timing.slots[-1] + 1, 2), complex)
    series[timing.slots] = gains
    peak = power(to_cells(series.ravel(), _PADDING * series.size)).max()
    return float(peak / np.abs(gains).sum() ** 2)
