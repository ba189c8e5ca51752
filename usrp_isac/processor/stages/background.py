"""The stage that subtracts a recording of the empty site."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.notices import Notice, processing
from usrp_isac.processor.stages.stage import Correction, Scope
from usrp_isac.processor.stages.static_fit import fit_static_scene, subtract_runs
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.cancel.background import Alignment, align

# With more of its echo unmatched than this share, a background is probably of another scene.
_MOST_UNMATCHED = 0.5
# From one tune to the next, a radio's delay changes by up to a sample, which is about a range cell.
_USUAL_DRIFT_CELLS = 1.5


class EmptySite(NamedTuple):
    """What a recording of the empty site shows.

    Attributes:
        name: What messages call it.
        channels: The static channel of each receive channel.
        warnings: Those of its capture.
    """

    name: str
    channels: tuple[StaticChannel, ...]
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Background:
    """Subtracts the empty site's static channel H, as Y − H ⊙ X, so that only what is new remains.

    Each tune gives the oscillators a new phase. So the gain, phase and delay of H are first aligned
    to the static channel of each run of continuous phase.

    Attributes:
        site: The empty site.
        dwell_window: The window over a coherent dwell, or None if the frames' maps are averaged.
    """

    site: EmptySite
    dwell_window: str | None = None
    scope: Scope = "cpi"

    def fit(self, frames: FrameStream) -> Correction:
        """Align the empty site to each receive channel, in a pass over all frames."""
        pairs = zip(frames.channels(), self.site.channels, strict=True)
        return Correction.by_channel([self._fit_channel(*pair) for pair in pairs])

    def _fit_channel(self, frames: FrameStream, empty: StaticChannel) -> Correction:
        scene = fit_static_scene(frames, self.dwell_window)
        alignments = [align(empty, present) for present in scene.by_run]
        aligned = [alignment.channel for alignment in alignments]
        misfits = _misfits(alignments, frames.timing.waveform.range_cell_m)
        return Correction(
            lambda others: subtract_runs(others, scene.runs, aligned),
            notices=(*scene.continuity.notices, *misfits),
            cancels_echo=True,
            found_echo=scene.holds_echo,
            static_noise=max(channel.variance for channel in aligned),
            jumps=scene.continuity.jumps,
        )


def _misfits(alignments: list[Alignment], range_cell_m: float) -> Iterator[Notice]:
    unmatched = max(alignment.unmatched for alignment in alignments)
    drift_cells = max(abs(alignment.drift_cells) for alignment in alignments)
    if unmatched > _MOST_UNMATCHED:
        yield processing.background_mismatch(share=unmatched)
    elif drift_cells > _USUAL_DRIFT_CELLS:
        yield processing.background_moved(shift_m=drift_cells * range_cell_m)
