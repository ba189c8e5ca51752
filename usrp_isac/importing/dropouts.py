"""Finding dropouts: frames from which the strongest path is missing, or in which it has jumped."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from usrp_isac.importing.correlation import PADDING, Correlator, Slot
from usrp_isac.support.progress import Progress

# Two free-running sample clocks differ by less than this.
_DRIFT = 5e-5
# A frame that shares only pilots or a preamble with the sent one stays this far under a true one.
_FAINT = 1 / 30
# Noise adds to an amplitude, and this many times its rms is out of its reach.
_NOISE_REACH = 3


@dataclass(frozen=True)
class Dropouts:
    """The frames in which a path was lost.

    Attributes:
        empty: Those that show no path at all, or lie beside such a frame and show a part.
        jumped: Those that show a path elsewhere.
        delays: The path's delay in the others, in samples.
    """

    empty: set[Slot] = field(default_factory=set)
    jumped: set[Slot] = field(default_factory=set)
    delays: dict[Slot, float] = field(default_factory=dict)


def find_dropouts(
    correlator: Correlator, slots: Sequence[Slot], clearest: Slot, progress: Progress
) -> Dropouts:
    """Follow a frame's strongest path both ways; a weak one is never taken for lost."""
    waveform, dropouts = correlator.sent.waveform, Dropouts()
    profile = correlator.levels(clearest).max(axis=0)
    if math.sqrt(profile.max()) < math.sqrt(correlator.chance()) + 2 * _NOISE_REACH:
        return dropouts
    middle, done = slots.index(clearest), 0
    # Frames may differ in how many elements they use, and a level is in proportion.
    elements = correlator.sent.elements
    for side in (slots[middle:], slots[middle::-1]):
        delay, before, amplitudes = int(profile.argmax()), clearest, []
        for slot in side:
            drift = _DRIFT * abs(slot.global_index - before.global_index)
            reach = PADDING * min(2 + int(drift), waveform.subcarriers // 2)
            delays = range(delay - reach, delay + reach + 1)
            levels = correlator.levels(slot, delays).max(axis=0)
            share = elements[slot.frame % len(elements)] / elements[clearest.frame % len(elements)]
            amplitudes.append(math.sqrt(levels.max() / share))
            least = max(correlator.chance(), _FAINT * share * profile.max())
            if levels.max() > least or share * profile.max() < 2 * least:
                delay = delays[int(levels.argmax())]
                dropouts.delays[slot] = delay / PADDING * waveform.fft_size / waveform.subcarriers
            elif correlator.levels(slot).max() > least:
                dropouts.jumped.add(slot)
            else:
                dropouts.empty.add(slot)
                if len(amplitudes) > 2 and amplitudes[-2] < 0.9 * amplitudes[-3] - _NOISE_REACH:
                    dropouts.empty.add(before)
            before, done = slot, done + 1
            progress(f"check {correlator.received.path.name}", done, len(slots) + 1)
    return dropouts
