"""What is done to frames before any filter: checking their phase, and cancelling clutter."""

from collections.abc import Iterator
from dataclasses import dataclass

from usrp_isac.errors import require
from usrp_isac.estimation.snr import Powers
from usrp_isac.estimation.static_channel import cancel, static_channel
from usrp_isac.processor.continuity import follow_phase, require_back_to_back, require_no_jump
from usrp_isac.processor.integration import dwell_weights
from usrp_isac.processor.sample import Survey
from usrp_isac.processor.stream import Observations
from usrp_isac.radar.background import Alignment, align, read_background
from usrp_isac.radar.settings import Settings

_LEAST_COHERENCE = 0.3
_USUAL_DRIFT_CELLS = 1.5


@dataclass(frozen=True, eq=False)
class Prepared:
    """Frames that are ready to be filtered.

    Attributes:
        observations: The frames, less what was cancelled.
        survey: A few of them.
        before: Their powers before clutter or a background was taken away, if it was.
        static_noise: The error in a subcarrier of the subtracted channel.
        warnings: What must be known of all this.
    """

    observations: Observations
    survey: Survey
    before: Powers | None = None
    static_noise: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def cancelled(self) -> bool:
        """Whether clutter or a background was taken away."""
        return self.before is not None

    @property
    def snr_in(self) -> float:
        """The linear SNR_in, from before any cancelling."""
        return (self.before or self.survey.powers).snr


def prepare(observations: Observations, settings: Settings, empty: Observations | None) -> Prepared:
    """Refuse frames that do not suit the settings, and cancel static clutter or a background."""
    continuous = settings.coherent or settings.spectrogram_range_m is not None
    option = "--coherent" if settings.coherent else "--spectrogram"
    if continuous:
        require_back_to_back(observations, option)
    background = None if empty is None else read_background(empty, observations.waveform)
    survey, static = Survey.of(observations), settings.clutter == "static"
    if not (continuous or static or background):
        return Prepared(observations, survey)

    continuity, warnings = follow_phase(observations, survey), []
    if continuous:
        require_no_jump(observations, continuity, option)
    if continuity.coherence < _LEAST_COHERENCE and not continuity.jumps:
        warnings.append(
            f"only {continuity.coherence:.0%} of the strongest echo's power keeps one velocity "
            "over the capture; unless it accelerates, the oscillators wander, which smears every "
            "target and leaves clutter uncancelled: give both radios one reference"
        )
    if not (static or background):
        return Prepared(observations, survey, warnings=tuple(warnings))

    observations = observations.restarting(continuity.jumps)
    runs = observations.runs
    weights = dwell_weights(observations, settings.window) if settings.coherent else None
    channels = [static_channel(observations, run, weights) for run in runs]
    if static:
        require(
            min(map(len, runs)) * observations.waveform.symbols > 1,
            f"{observations.name}: one symbol cannot tell what is static; leave out --clutter",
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
        warnings += _misfits(fits, observations.waveform.range_cell_m)
    residual = cancel(observations, [channel.response for channel in channels])
    return Prepared(
        residual,
        Survey.of(residual),
        before=survey.powers,
        # A dwell cancels its own error exactly; each of many looks is left with the same one.
        static_noise=0.0 if static and settings.coherent else max(c.variance for c in channels),
        warnings=tuple(warnings),
    )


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
