"""What is done to frames before any filter: checking their phase, and cancelling leak and clutter.

A static path adds H[k]·X to every symbol. Taking that from Y removes its peak, and with it the
floor that random data spreads from it under the matched and Wiener filters.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from usrp_isac.errors import CaptureError, require
from usrp_isac.estimation.snr import Powers
from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.estimation.tones import to_cells
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.conditioning import condition, find_tones, without_tones
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.processor.stages.continuity import (
    Continuity,
    ContinuityCheck,
    require_back_to_back,
    require_no_jump,
)
from usrp_isac.processor.stages.static_fit import fit_runs, subtract_runs
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.cancel.background import CLEAR, Alignment, align
from usrp_isac.radar.cancel.leak import LeakCanceller
from usrp_isac.radar.range_doppler import dwell_weights
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import from_db, power

_LEAST_COHERENCE = 0.3
_USUAL_DRIFT_CELLS = 1.5


class Background(NamedTuple):
    """A recording of the empty site: its name in messages, each channel, and its warnings."""

    name: str
    channels: tuple[StaticChannel, ...]
    warnings: tuple[str, ...] = ()

    def each_channel(self, count: int) -> list["Background"]:
        """Return it as the background of each of a capture's receive channels."""
        if len(self.channels) != count:
            raise CaptureError(
                f"{self.name}: the background's number of channels is {len(self.channels)}, but "
                f"the capture's is {count}; record both with the same antennas"
            )
        return [Background(self.name, (channel,)) for channel in self.channels]


@dataclass(frozen=True, eq=False)
class Prepared:
    """Frames that are ready to be filtered.

    Attributes:
        stream: The frames, less what was cancelled.
        sample: A few of them.
        settings: The options.
        leak: The near paths that were taken away, if any were to be.
        tones: The tones that showed only then, in cycles a sample.
        before: Their powers before the leak, clutter or a background was taken away.
        static_noise: The error in a subcarrier of the subtracted channel.
        warnings: What must be known of all this.
    """

    stream: FrameStream
    sample: SampledFrames
    settings: Settings
    before: Powers | None = None
    static_noise: float = 0.0
    warnings: tuple[str, ...] = ()
    leak: LeakCanceller | None = None
    tones: tuple[float, ...] = ()

    @property
    def cancelled(self) -> bool:
        """Whether the leak, clutter or a background was taken away."""
        return self.before is not None

    @property
    def snr(self) -> float:
        """The linear SNR that the filters are given: the user's, or that which remains."""
        given_db = self.settings.snr_db
        return self.sample.powers.additive_snr if given_db is None else from_db(given_db)

    @property
    def snr_in(self) -> float:
        """The linear SNR_in, from before any cancelling."""
        return (self.before or self.sample.powers).snr

    def after(self, stream: FrameStream, **changes: Any) -> "Prepared":
        """Return these frames once more has been cancelled from them."""
        before = self.before or self.sample.powers
        return replace(self, stream=stream, sample=SampledFrames(stream), before=before, **changes)


def prepare(
    stream: FrameStream, sample: SampledFrames, settings: Settings, background: Background | None
) -> Prepared:
    """Refuse frames that do not suit the settings, and cancel what those ask for."""
    prepared = Prepared(stream, sample, settings)
    if background is None:
        return _without_clutter(_without_leak(prepared), None)
    # The background holds the leak too, so it is fitted while the frames still do.
    return _without_leak(_without_clutter(prepared, background.channels[0]))


def _without_leak(prepared: Prepared) -> Prepared:
    if not (reach_m := prepared.settings.cancel_leak_m):
        return prepared
    leak = LeakCanceller(prepared.sample.block, reach_m, prepared.sample.powers)
    stream = prepared.stream.then(lambda block, _: leak.subtract(block), reads_y=leak.turns)
    prepared = prepared.after(stream, leak=leak)
    # A leak whose phase wanders has hidden the weaker tones until now.
    sample, tones = find_tones(prepared.stream, prepared.sample, prepared.settings)
    return replace(
        prepared, stream=without_tones(prepared.stream, tones), sample=sample, tones=tuple(tones)
    )


def _without_clutter(prepared: Prepared, background: StaticChannel | None) -> Prepared:
    stream, settings = prepared.stream, prepared.settings
    continuous = settings.coherent or settings.spectrogram_range_m is not None
    option, static = (
        "--coherent" if settings.coherent else "--spectrogram",
        settings.clutter == "static",
    )
    if not (continuous or static or background):
        return prepared
    if continuous:
        require_back_to_back(stream, option)
    weights, warnings = None, []
    if settings.coherent:
        weights = dwell_weights(stream.timing, settings.window)[stream.timing.slots]
    channels, continuity = fit_runs(stream, weights, ContinuityCheck(prepared.sample))
    if continuous:
        require_no_jump(stream, continuity, option)
    if continuity.coherence < _LEAST_COHERENCE and not continuity.jumps:
        warnings.append(
            f"only {continuity.coherence:.0%} of the strongest echo's power keeps one velocity "
            "over the capture; unless it accelerates, the oscillators wander, which smears every "
            "target and leaves clutter uncancelled: give both radios one reference"
        )
    if not (static or background):
        return replace(prepared, warnings=tuple(warnings))

    stream, channels = _between_jumps(stream, channels, continuity)
    runs = stream.timing.runs
    if static:
        require(
            min(map(len, runs)) * stream.timing.waveform.symbols > 1,
            f"{stream.name}: one symbol cannot tell what is static; leave out --clutter",
        )
        if len(runs) > 1:
            warnings.append(
                f"the phase is not continuous, so clutter is cancelled in {len(runs)} separate "
                "stretches, which also weakens slow targets"
            )
        if background:
            warnings.append("the background is not used: --clutter static cancels all it holds")
    elif background:
        fits = [align(background, channel) for channel in channels]
        channels = [fit.channel for fit in fits]
        warnings += _misfits(fits, stream.timing.waveform.range_cell_m)
    return prepared.after(
        subtract_runs(stream, channels),
        # A dwell cancels its own error exactly; each of many looks is left with the same one.
        static_noise=0.0 if static and settings.coherent else max(c.variance for c in channels),
        warnings=tuple(warnings),
    )


def _between_jumps(
    stream: FrameStream, channels: list[StaticChannel], continuity: Continuity
) -> tuple[FrameStream, list[StaticChannel]]:
    """Return the frames with a new run at each jump of their phase, and each run's channel."""
    stream = replace(stream, timing=stream.timing.restarting(continuity.jumps))
    return stream, channels if len(channels) == len(stream.timing.runs) else fit_runs(stream)[0]


def read_background(empty: FrameStream, waveform: Waveform, settings: Settings) -> Background:
    """Return the empty site's channel, from its longest stretch of continuous phase."""
    ours, theirs = _band(waveform), _band(empty.timing.waveform)
    for key, value in ours.items():
        if theirs[key] != value:
            raise CaptureError(
                f"{empty.name}: the background's {key} is {theirs[key]}, but the capture's is "
                f"{value}; record both with the same waveform"
            )
    return Background(empty.name, tuple(_static(one, settings) for one in empty.channels()))


def _static(empty: FrameStream, settings: Settings) -> StaticChannel:
    conditioned, waveform = condition(empty, settings), empty.timing.waveform
    fitted = fit_runs(conditioned.stream, None, ContinuityCheck(conditioned.sample))
    empty, channels = _between_jumps(conditioned.stream, *fitted)
    channel = channels[int(np.argmax([len(run) for run in empty.timing.runs]))]
    if power(to_cells(channel.response)).max() < CLEAR * channel.variance * waveform.subcarriers:
        raise CaptureError(
            f"{empty.name}: the background shows no static echo to subtract; "
            "check that recording, or process without --background"
        )
    return channel


def _band(waveform: Waveform) -> dict[str, object]:
    """Return what must be equal for two channels to be compared subcarrier by subcarrier."""
    fields = asdict(waveform) | {"first_subcarrier": int(waveform.band[0])}
    fields["null_subcarriers"] = sorted(set(waveform.null_subcarriers))
    return {key: fields[key] for key in fields if key not in ("symbols", "cyclic_prefix")}


def _misfits(fits: list[Alignment], range_cell_m: float) -> Iterator[str]:
    if (unmatched := max(fit.unmatched for fit in fits)) > 0.5:
        yield (
            f"{unmatched:.0%} of the background's echo does not match this capture, so clutter may "
            "remain; check that the site, the antennas and the zero of range are the same, and "
            "that no new reflector stands at the range of an old one"
        )
    elif (drift := max(abs(fit.drift_cells) for fit in fits)) > _USUAL_DRIFT_CELLS:
        yield (
            f"the background fits only when moved by {drift * range_cell_m:.1f} m; either the "
            "radio's delay has changed, or a new reflector was taken for an old one"
        )
