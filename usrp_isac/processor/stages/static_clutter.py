"""The stage that cancels all that does not move, and the one that only checks the phase."""

from dataclasses import dataclass, replace

from usrp_isac.errors import CaptureError
from usrp_isac.processor.stages.continuity import ContinuityCheck
from usrp_isac.processor.stages.stage import Correction, Scope
from usrp_isac.processor.stages.static_fit import fit_runs, fit_static_scene, subtract_runs
from usrp_isac.processor.stream import FrameStream


@dataclass(frozen=True)
class StaticClutter:
    """Subtracts the frames' own static channel H, as Y − H ⊙ X.

    This is the moving target indication (MTI) of a radar that subtracts the mean. It is done before
    the filter, so that the data floor of the static paths goes with their peaks.

    Attributes:
        dwell_window: The window over a coherent dwell, or None if the frames' maps are averaged.
        checks: Each receive channel's check of the phase, if an earlier dwell has chosen the echo
            to follow. Choosing it anew would take much of the time that a dwell takes.
    """

    dwell_window: str | None = None
    checks: tuple[ContinuityCheck, ...] = ()
    scope: Scope = "cpi"

    def fit(self, frames: FrameStream) -> Correction:
        """Fit H to each receive channel, in a pass over all frames."""
        checks = self.checks or tuple(map(ContinuityCheck.of, frames.sampled_channels))
        correction = Correction.by_channel(list(map(self._fit_channel, frames.channels(), checks)))
        return replace(correction, successor=replace(self, checks=checks))

    def _fit_channel(self, frames: FrameStream, check: ContinuityCheck) -> Correction:
        scene = fit_static_scene(frames, self.dwell_window, check)
        if min(map(len, scene.runs)) * frames.timing.waveform.symbols < 2:
            raise CaptureError(
                f"{frames.name}: one symbol cannot tell what is static; use --clutter none"
            )
        # A dwell cancels its own error exactly, but each look of an average is left with it.
        error = 0.0 if self.dwell_window else max(each.variance for each in scene.by_run)
        return Correction(
            lambda others: subtract_runs(others, scene.runs, scene.by_run),
            notices=scene.continuity.notices,
            cancels_echo=True,
            found_echo=scene.holds_echo,
            static_noise=error,
            clutter=scene.by_run,
            jumps=scene.continuity.jumps,
        )


@dataclass(frozen=True)
class PhaseCheck:
    """Changes nothing, but finds whether the echo's phase runs on from frame to frame."""

    scope: Scope = "cpi"

    def fit(self, frames: FrameStream) -> Correction:
        """Follow the strongest echo of each receive channel, in a pass over all frames."""
        corrections = []
        for channel in frames.channels():
            _, continuity = fit_runs(channel, check=ContinuityCheck.of(channel.sampled))
            corrections.append(Correction(notices=continuity.notices, jumps=continuity.jumps))
        return Correction.by_channel(corrections)
