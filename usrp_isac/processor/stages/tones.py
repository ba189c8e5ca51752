"""The stage that subtracts steady tones, such as a receiver's DC offset or a spur."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from usrp_isac.notices import Notice, processing
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.processor.stages.stage import Correction, Scope
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.cancel.tones import find_tone, subtract_tones

# The cost of subtracting grows with the square of the tones' number. More than eight are probably
# the lines of a modulated carrier, which is left to the check for lasting interference.
_MOST_TONES = 8


@dataclass(frozen=True)
class Tones:
    """Finds the tones in each receive channel, the clearest first, and subtracts them.

    Only a tone's frequency is fitted once. Its level and phase are fitted in each frame.
    """

    scope: Scope = "capture"

    def fit(self, frames: FrameStream) -> Correction:
        """Find the tones' frequencies."""
        return Correction.by_channel([_fit_channel(channel) for channel in frames.channels()])


def distinct_tones(tones_hz: Iterable[float], waveform: Waveform) -> tuple[float, ...]:
    """Return each tone once, though it was found in several channels or by several stages."""
    main_lobe_hz = 2 / waveform.frame_duration_s
    distinct: list[float] = []
    for hz in tones_hz:
        if all(abs(hz - known) > main_lobe_hz for known in distinct):
            distinct.append(hz)
    return tuple(distinct)


def tone_notices(tones_hz: Iterable[float], waveform: Waveform) -> Iterator[Notice]:
    """Yield the notice that names the subtracted tones, if there are any."""
    if distinct := distinct_tones(tones_hz, waveform):
        resolution_hz = 1 / waveform.frame_duration_s
        yield processing.tones_subtracted(tones_hz=distinct, resolution_hz=resolution_hz)


def _fit_channel(frames: FrameStream) -> Correction:
    # The later stages need the powers, which are estimated meanwhile on another core.
    sample = frames.sampled
    _ = sample.block.first_received  # Both threads need the demodulated symbols.
    frames.beside(lambda: sample.powers, lambda: sample.residual)

    tones: tuple[float, ...] = ()
    while len(tones) < _MOST_TONES:
        tone = _clearest_tone(_without(frames, tones).sampled)
        if tone is None:
            break
        tones += (tone,)
    rate_hz = frames.timing.waveform.sample_rate_hz
    return Correction(
        lambda others: _without(others, tones), tones_hz=tuple(tone * rate_hz for tone in tones)
    )


def _clearest_tone(sample: SampledFrames) -> float | None:
    residual = sample.residual
    return find_tone(residual.block, residual.rest, residual.levels)


def _without(frames: FrameStream, tones: tuple[float, ...]) -> FrameStream:
    """Return frames from which tones are subtracted, given in cycles a sample."""
    if not tones:
        return frames
    return frames.then(lambda block, _: subtract_tones(block, tones))
