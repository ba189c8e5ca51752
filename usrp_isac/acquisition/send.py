"""Transmitting without receiving, for a receiver elsewhere or a spectrum analyser."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from usrp_isac.acquisition.backends import open_radio
from usrp_isac.acquisition.receiver import new_transmitter
from usrp_isac.config import Config
from usrp_isac.errors import require, require_between
from usrp_isac.notices import Notice, radios, warning_fields
from usrp_isac.payload.source import Payload, PayloadFrames, fit_payload
from usrp_isac.radio.backends import is_simulated
from usrp_isac.radio.protocol import radio_warnings
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import ComplexArray

FORMAT = "usrp-isac.send-summary/1"


@dataclass(frozen=True)
class Transmission:
    """What was sent.

    Attributes:
        frames: How many frames went out, back to back.
        distinct_frames: After how many they repeat.
        duration_s: How long that took.
        radio: The settings that the radio reported.
        warnings: What a receiver of the signal should know.
        payload: What the frames carried, if anything.
    """

    frames: int
    distinct_frames: int
    duration_s: float
    radio: dict[str, Any]
    warnings: tuple[Notice, ...]
    payload: PayloadFrames | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `send --json` prints."""
        document = {"format": FORMAT} | vars(self) | warning_fields(self.warnings)
        del document["payload"]
        return document | (self.payload.to_dict() if self.payload else {})


def send_frames(
    config: Config,
    codebook: Codebook,
    *,
    duration_s: float | None = None,
    transmit: bool = False,
    payload: Payload | None = None,
) -> Transmission:
    """Transmit the frames that a capture with this configuration would, in one burst.

    Args:
        config: The waveform, the radio, the seed and the number of `observations`.
        codebook: What the symbols are drawn from.
        duration_s: Repeat the frames for this long, rounded down to whole frames. By default each
            is sent once.
        transmit: Allow a real radio to emit. The simulator does not need it.
        payload: A file to carry in place of random symbols, repeated to fill the frames.
    """
    waveform, total = config.waveform, config.observations
    if duration_s is not None:
        require_between("--duration", duration_s, waveform.frame_duration_s, 3600)
        total = int(duration_s / waveform.frame_duration_s + 1e-6)
    distinct = min(config.observations, total)
    require(
        distinct == total or distinct * waveform.frame_samples <= config.radio.buffer_samples,
        f"the {distinct} frames that are to be repeated do not fit radio.buffer_mb; "
        "raise that, or lower observations",
    )
    carried = fit_payload(payload, waveform, codebook, distinct)
    transmitter, clipped = new_transmitter(config, codebook, carried), 0

    def made() -> Iterator[ComplexArray]:
        nonlocal clipped
        for _ in range(distinct):
            frame = transmitter.frame()
            clipped += frame.clipped
            yield frame.samples

    blocks = made() if distinct == total else itertools.islice(itertools.cycle(made()), total)
    whole = replace(
        config, observations=total, frames_per_burst=None, radio=replace(config.radio, retries=0)
    )
    with closing(open_radio(whole, transmit=transmit, each="transmission")) as radio:
        faults = radio.send(blocks, total * waveform.frame_samples)
        settings = radio.settings
    warnings = list(radio_warnings(settings))
    if is_simulated(settings):
        warnings.append(radios.nothing_emitted())
    if faults:
        warnings.append(radios.faults_while_sending(kinds=sorted({each.kind for each in faults})))
    if clipped:
        warnings.append(radios.clipped_while_sending(samples=clipped))
    seconds = total * waveform.frame_duration_s
    return Transmission(total, distinct, seconds, settings, tuple(warnings), carried)
