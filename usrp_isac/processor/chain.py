"""The one way from frames to detections, under `process`, `track` and `live`.

    frames → stages → filter and integrate → screen → detect → locate

`Chain.fit` learns the stages' corrections and the signal's statistics from some frames.
`Chain.measure` then takes those frames, or any others of the same site, through those steps.
The checks read what it returns.
"""

from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.processor.cpi import Cpi
from usrp_isac.processor.detecting import detect_in_maps
from usrp_isac.processor.dwell import dwell
from usrp_isac.processor.estimates import Estimates
from usrp_isac.processor.integration import Integrals, average
from usrp_isac.processor.refusals import require_no_jump, require_suitable
from usrp_isac.processor.response import FilterResponse
from usrp_isac.processor.screening import screen_frames
from usrp_isac.processor.stages import stages
from usrp_isac.processor.stages.background import EmptySite
from usrp_isac.processor.stages.stage import Correction, FittedStage, fit_stages
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import to_db
from usrp_isac.support.threads import serial_blas

# A second screening may find packets that stronger ones hid. A third would find little more.
_MOST_REPEATS = 2
# The quietest tenth of the frames says what a quiet floor is, so a few more than that must remain.
_LEAST_KEPT = 1 / 8
# A fit holds for other frames while their floor is within this of the floor that it gave its own.
_SAME_FLOOR_DB = 0.5


@dataclass(frozen=True, eq=False)
class Chain:
    """The stages and the filters, fitted to some frames. Threads may share it.

    Attributes:
        settings: The options.
        background: The empty site, if one is subtracted.
        tracking: Whether its maps are successive dwells for a tracker. Then no target is chosen,
            and a jump of the phase in one dwell is a warning, and not the end of them all.
        transform: The window and the range gate.
        fitted: Each stage with what it found, in their order.
        estimates: The powers and the sent symbols' statistics.
        responses: What theory expects of each filter's map of its own frames.
        floor_over_theory_db: How far over theory the floor of its own frames lies. It is taken
            to be zero until they have been measured.
    """

    settings: Settings
    background: EmptySite | None
    tracking: bool
    transform: RangeDoppler
    fitted: list[FittedStage]
    estimates: Estimates
    responses: dict[str, FilterResponse]
    floor_over_theory_db: float = 0.0

    @classmethod
    @serial_blas()
    def fit(
        cls,
        frames: FrameStream,
        settings: Settings,
        background: EmptySite | None = None,
        *,
        tracking: bool = False,
    ) -> "Chain":
        """Fit the stages that the settings ask for, and estimate the signal that they leave."""
        timing = frames.timing
        settings.require_suits(timing.waveform)
        transform = RangeDoppler(
            timing.waveform, settings.window, settings.max_range_m, timing.advance_samples
        )
        require_suitable(frames, settings, transform)

        fitted, corrected = fit_stages(stages(settings, background), frames)
        before_cancelling = (each.frames for each in fitted if each.correction.cancels_echo)
        estimates = Estimates(
            frames, next(before_cancelling, corrected), corrected, settings.snr_db
        )
        responses = _responses(corrected, estimates, settings, transform)
        return cls(settings, background, tracking, transform, fitted, estimates, responses)

    @serial_blas()
    def measure(self, frames: FrameStream) -> Cpi:
        """Return the maps and detections of frames, without those that interference has hit.

        Its own frames are the very stream that it was fitted to. Any others get a complete fit of
        their own if their floor shows that this one does not hold for them, as when a tone, packets
        or a strong mover have come or gone. To reuse a fit, measure its own frames first and keep
        the result's `chain`, which has been screened and knows its floor.

        Raises:
            CaptureError: If the settings need a continuous phase and the echo's phase jumps, unless
                the chain is `tracking`.
        """
        if frames is self.estimates.recorded:
            cpi = self._screened()
        else:
            cpi = self._if_fit_holds(frames) or self._fitted_to(frames)._screened()
        if not self.tracking:
            # A packet can look like a jump of the phase, so jumps count only after screening.
            jumps = np.flatnonzero(cpi.kept)[list(cpi.correction.jumps)]
            require_no_jump(frames, self.settings, jumps.tolist())
        return replace(cpi, maps=detect_in_maps(cpi))

    def _if_fit_holds(self, frames: FrameStream) -> Cpi | None:
        """Integrate other frames, or return None if a floor is raised or their median has moved."""
        cpi = self._integrated(frames)
        change_db = cpi.floors.over_theory_db - self.floor_over_theory_db
        return cpi if abs(change_db) < _SAME_FLOOR_DB and not cpi.floors.raised.any() else None

    def _screened(self) -> Cpi:
        """Integrate its own frames, and do so again without those whose floor proves to be raised.

        The chain is fitted anew each time, so that no estimate rests on a frame that is left out.
        Frames without a raised floor need no second fit.
        """
        frames = self.estimates.recorded
        cpi = self._integrated(frames)
        kept = cpi.kept
        floors_dbfs = cpi.floors_dbfs
        for _ in range(0 if self.settings.keep_interference else _MOST_REPEATS):
            quiet = ~cpi.floors.raised
            if quiet.all() or quiet.sum() < _LEAST_KEPT * len(frames):
                break
            del cpi  # A dwell's maps are large.
            kept[kept] = quiet
            quiet_frames = frames.only(np.flatnonzero(kept).tolist())
            cpi = self._fitted_to(quiet_frames)._integrated(quiet_frames)
            floors_dbfs[kept] = cpi.floors_dbfs
        chain = replace(cpi.chain, floor_over_theory_db=cpi.floors.over_theory_db)
        return replace(cpi, chain=chain, kept=kept, floors_dbfs=floors_dbfs)

    def _integrated(self, frames: FrameStream) -> Cpi:
        """Make one pass: correct the frames, filter and integrate them, and read their floors."""
        settings = self.settings
        corrected, correction = self._corrected(frames)

        responses = self.responses
        own_slots = self.estimates.recorded.timing.slots
        if settings.coherent and not np.array_equal(frames.timing.slots, own_slots):
            responses = _responses(corrected, self.estimates, settings, self.transform)

        def integrate() -> Integrals:
            method = dwell if settings.coherent else average
            return method(corrected, self.transform, settings.filters, self.estimates.filter_snr)

        integrals, _ = frames.beside(integrate, self.estimates.inspect)
        floors = screen_frames(corrected, integrals, responses, self.estimates, self.transform)
        return Cpi(
            chain=self,
            frames=corrected,
            correction=correction,
            responses=responses,
            integrals=integrals,
            floors=floors,
            kept=np.ones(len(frames), bool),
            floors_dbfs=to_db(floors.levels),
        )

    def _corrected(self, frames: FrameStream) -> tuple[FrameStream, Correction]:
        """Return frames after all stages, and all that the stages found."""
        if frames is self.estimates.recorded:
            corrections = [each.correction for each in self.fitted]
            return self.estimates.corrected, Correction.in_series(corrections)
        corrections = []
        for stage, _, correction in self.fitted:
            if stage.scope == "cpi":
                correction = (correction.successor or stage).fit(frames)
            corrections.append(correction)
            frames = correction.apply(frames)
        return frames, Correction.in_series(corrections)

    def _fitted_to(self, frames: FrameStream) -> "Chain":
        return Chain.fit(frames, self.settings, self.background, tracking=self.tracking)


def _responses(
    frames: FrameStream, estimates: Estimates, settings: Settings, transform: RangeDoppler
) -> dict[str, FilterResponse]:
    """Return what theory expects of each filter's map of these frames."""

    def response(name: str) -> FilterResponse:
        return FilterResponse.of(
            name, estimates, transform, frames.timing, coherent=settings.coherent
        )

    _ = estimates.powers, estimates.sent.distribution  # All threads need these.
    return dict(zip(settings.filters, frames.each(response, settings.filters), strict=True))
