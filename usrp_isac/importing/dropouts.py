"""Finding dropouts: frames from which the strongest path is missing, or in which it has jumped.

Both follow an overflow that the file does not mark. Levels are powers in a frame's matched-filter
map, scaled so that an unrelated signal has a mean of 1. Delays count the map's zero-padded bins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from usrp_isac.estimation.sync.offsets import MAX_PPM
from usrp_isac.importing.correlation import PADDING, Correlator, Slot
from usrp_isac.support.progress import Progress

# Between frames the path may move by this many range cells, besides the drift of two clocks.
_GATE_CELLS = 2
# A frame that shares only pilots or a preamble with the sent one stays this far under a true one.
_PILOTS_ONLY_LEVEL = 1 / 30
# Noise of unit rms changes a peak's amplitude by less than this.
_NOISE_AMPLITUDE = 3
# A path counts as missing only where it was expected at this many times the threshold.
_EXPECTED_OVER_THRESHOLD = 2
# A peak's amplitude is in proportion to the part of the frame that holds the signal. Under this
# share of its neighbour's, the signal ended within the frame.
_WHOLE_FRAME_SHARE = 0.9


@dataclass(frozen=True)
class Dropouts:
    """The frames in which the strongest path was lost, and its delay in the others.

    Attributes:
        empty: The frames that show no path, and those beside them in which the signal ends.
        jumped: The frames that show a path at another delay.
        delays: The path's delay in each frame that shows it, in samples.
    """

    empty: set[Slot] = field(default_factory=set)
    jumped: set[Slot] = field(default_factory=set)
    delays: dict[Slot, float] = field(default_factory=dict)


def find_dropouts(
    correlator: Correlator, slots: Sequence[Slot], clearest: Slot, progress: Progress
) -> Dropouts:
    """Track the strongest path from one frame to both ends of the recording, within a delay gate.

    A path so weak that noise could hide it in a frame is not tracked, and gives no dropouts.

    Args:
        correlator: Gives each frame's map.
        slots: The frames, in the order of time.
        clearest: The one of them in which the path is strongest.
        progress: Told of each frame.
    """
    waveform = correlator.sent.waveform
    dropouts = Dropouts()
    chance = correlator.chance()
    profile = correlator.levels(clearest).max(axis=0)
    peak = profile.max()
    # Noise may have raised the peak in this frame, and may lower it in another.
    if math.sqrt(peak) < math.sqrt(chance) + 2 * _NOISE_AMPLITUDE:
        return dropouts

    middle = slots.index(clearest)
    done = 0
    for side in (slots[middle:], slots[middle::-1]):
        delay = int(profile.argmax())
        previous = clearest
        amplitudes = []
        for slot in side:
            gate = _delay_gate(delay, slot.global_index - previous.global_index, correlator)
            levels = correlator.levels(slot, gate).max(axis=0)
            gain = _relative_gain(correlator, slot, clearest)
            amplitudes.append(math.sqrt(levels.max() / gain))
            threshold = max(chance, _PILOTS_ONLY_LEVEL * gain * peak)
            is_expected = gain * peak >= _EXPECTED_OVER_THRESHOLD * threshold
            if levels.max() > threshold or not is_expected:
                delay = gate[int(levels.argmax())]
                dropouts.delays[slot] = delay / PADDING * waveform.fft_size / waveform.subcarriers
            elif correlator.levels(slot).max() > threshold:
                dropouts.jumped.add(slot)
            else:
                dropouts.empty.add(slot)
                if _ended_in_previous_frame(amplitudes):
                    dropouts.empty.add(previous)
            previous = slot
            done += 1
            progress(f"check {correlator.received.path.name}", done, len(slots) + 1)
    return dropouts


def _delay_gate(delay: int, elapsed_samples: int, correlator: Correlator) -> range:
    """Return the bins in which to look for a path that was at `delay` some samples away."""
    drift = MAX_PPM / 1e6 * abs(elapsed_samples)
    cells = min(_GATE_CELLS + int(drift), correlator.sent.waveform.subcarriers // 2)
    return range(delay - PADDING * cells, delay + PADDING * cells + 1)


def _relative_gain(correlator: Correlator, slot: Slot, reference: Slot) -> float:
    """Return a frame's processing gain over another's: the ratio of their used elements."""
    elements = correlator.sent.used_elements
    return float(elements[slot.frame % len(elements)] / elements[reference.frame % len(elements)])


def _ended_in_previous_frame(amplitudes: Sequence[float]) -> bool:
    """Return whether the last frame but one holds clearly less of the path than the one before."""
    if len(amplitudes) < 3:
        return False
    return amplitudes[-2] < _WHOLE_FRAME_SHARE * amplitudes[-3] - _NOISE_AMPLITUDE
