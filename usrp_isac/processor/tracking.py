"""The entrances of `track`: the chain is fitted to one dwell, and then measures each in turn."""

from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.errors import CaptureError, require
from usrp_isac.notices import Notice, as_notice, captures, processing
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.api import import_caveats, stored_settings
from usrp_isac.processor.chain import Chain
from usrp_isac.processor.checks import notices_of
from usrp_isac.processor.cpi import Cpi
from usrp_isac.processor.dwell_plan import DwellPlan
from usrp_isac.processor.movers import movers, resolution
from usrp_isac.processor.stages.tones import distinct_tones, tone_notices
from usrp_isac.processor.stream import FrameStream
from usrp_isac.processor.tracks import Tracking, TrackStore
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.track.tracking import Tracker
from usrp_isac.settings import Settings
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import in_order, serial_blas

# These options of a capture's `processing` section hold for tracking too.
_FROM_CAPTURE = (
    "max_range_m",
    "cancel_leak_m",
    "margin_samples",
    "keep_interference",
    "cfar",
    "guard",
    "train",
)
# By default the search covers at least this many cells, however short the cyclic prefix is.
_LEAST_RANGE_CELLS = 100
# A track needs three detections in five dwells, so a tracker can bear a few false ones.
_FALSE_ALARMS_A_DWELL = 0.05
# In a small map that rate would put false detections so close together that they form tracks.
_MOST_PFA = 1e-5
# A second dwell keeps the cores busy while the first one's map is searched.
_DWELLS_AT_ONCE = 2


class Dwell(NamedTuple):
    """What is kept of one dwell once its maps are gone.

    Attributes:
        kept: The indices, in the capture, of the frames that were used.
        left_out: Those of the frames that interference had hit.
        notices: What the checks found.
        tones_hz: The tones that were subtracted.
        movers: The detections that the static scene does not explain.
        time_s: The middle of the frames that were used.
        cells: The resolution in metres, and in metres a second.
    """

    kept: list[int]
    left_out: list[int]
    notices: list[Notice]
    tones_hz: Sequence[float] = ()
    movers: Sequence[Detection] = ()
    time_s: float = 0.0
    cells: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, cpi: Cpi, frames: range) -> "Dwell":
        """Return what the chain measured in these frames of the capture."""
        timing = cpi.frames.timing
        indices = np.array(frames)
        return cls(
            kept=indices[cpi.kept].tolist(),
            left_out=indices[~cpi.kept].tolist(),
            notices=list(notices_of(cpi)),
            tones_hz=cpi.correction.tones_hz,
            movers=movers(cpi),
            time_s=float(timing.starts_s[0]) + timing.duration_s / 2,
            cells=resolution(cpi),
        )


def track_capture(
    capture: Capture | PathLike,
    *,
    dwell: int | None = None,
    max_range_m: float | None = None,
    filter: str = "wf",
    window: str = "hann",
    pfa: float | None = None,
    cancel_leak_m: float | None = None,
    defaults: bool = True,
    progress: Progress = silent,
) -> Tracking:
    """Cancel the static scene, detect in successive dwells, and follow each mover.

    Only the dwells at work are in memory, beside seven numbers for each point of a track.

    Args:
        capture: A capture, or its folder.
        dwell: The frames in a coherent dwell. By default it resolves about 0.5 m/s, unless a burst
            is shorter or the capture would hold fewer than eight.
        max_range_m: Where the search ends; by default at the cyclic prefix's range, or at 100
            cells if that is more.
        filter: `mf`, `rf` or `wf`.
        window: The maps' window, as in `process_capture`.
        pfa: The probability of a false detection in a cell. By default it is that which gives one
            in twenty dwells, but at most 1e-5.
        cancel_leak_m: Also follow the wander of the static paths nearer than this, and cancel it.
        defaults: False ignores the capture's `processing` section, which may give the two ranges,
            the detector, the margin and `keep_interference`.
        progress: Told of the frames processed.
    """
    capture = as_capture(capture)
    stored = stored_settings(capture) if defaults else Settings()
    settings = Settings(**{name: getattr(stored, name) for name in _FROM_CAPTURE}).overridden(
        {
            "filters": filter,
            "window": window,
            "pfa": pfa,
            "max_range_m": max_range_m,
            "cancel_leak_m": cancel_leak_m,
        }
    )
    tracking = track_stream(FrameStream.of(capture), settings, dwell, progress)
    # No dwell spans two bursts, so their gaps do no harm.
    own = (
        each for each in map(as_notice, capture.warnings) if each.code != "capture.separate_bursts"
    )
    caveats = import_caveats(capture, replace(settings, clutter="static"))
    return replace(tracking, warnings=(*own, *caveats, *tracking.warnings))


@serial_blas()
def track_stream(
    frames: FrameStream, settings: Settings, dwell: int | None, progress: Progress = silent
) -> Tracking:
    """Do as `track_capture` does, for any frames."""
    require(len(settings.filters) == 1, "tracks are made under one filter; give mf, rf or wf")
    settings.require_suits(frames.timing.waveform)
    plan = DwellPlan.of(frames.timing, dwell, frames.name)
    settings = _dwell_settings(settings, frames, plan)

    tracker = Tracker()
    store = TrackStore()
    log = _Log(frames.timing)
    with closing(measure_dwells(frames, settings, plan)) as dwells:
        for indices, measured in zip(plan.dwells, dwells, strict=True):
            if measured.kept:
                store.add(tracker.update(measured.time_s, measured.movers, measured.cells))
            log.add(measured)
            progress("track", indices.stop, len(frames))

    timing = frames.timing
    return Tracking(
        tracks=store.tracks(),
        observations=log.kept,
        dwells=len(plan.dwells),
        dwell_frames=plan.frames,
        velocity_cell_mps=timing.waveform.velocity_cell_mps / plan.frames,
        max_range_m=settings.max_range_m or 0.0,
        duration_s=timing.duration_s,
        has_azimuth=timing.gives_azimuth,
        warnings=(*plan.warnings, *log.notices()),
    )


def measure_dwells(
    frames: FrameStream, settings: Settings, plan: DwellPlan
) -> Generator[Dwell, None, None]:
    """Fit the chain to the middle dwell, and yield what it measures in each dwell, in order."""
    chain, fitted_frames, fitted_dwell = _fit_to_middle(frames, settings, plan)

    def measure(indices: range) -> Dwell:
        if indices == fitted_frames:
            return fitted_dwell
        try:
            return Dwell.of(chain.measure(frames.only(indices)), indices)
        except CaptureError as error:
            # One dwell without a signal must not cost the tracks of all the others.
            return Dwell([], [], [captures.unprocessable(reason=str(error))])

    yield from in_order(measure, plan.dwells, threads=min(frames.threads, _DWELLS_AT_ONCE))


def _fit_to_middle(
    frames: FrameStream, settings: Settings, plan: DwellPlan
) -> tuple[Chain, range, Dwell]:
    """Return the chain of the middle dwell, or the nearest with a signal, and what that shows."""
    errors = []
    for indices in plan.fullest_first():
        dwell = frames.only(indices)
        try:
            cpi = Chain.fit(dwell, settings, tracking=True).measure(dwell)
        except CaptureError as error:
            errors.append(error)
        else:
            return cpi.chain, indices, Dwell.of(cpi, indices)
    raise errors[0]


def _dwell_settings(settings: Settings, frames: FrameStream, plan: DwellPlan) -> Settings:
    """Return the settings of a coherent dwell without clutter, with a tracker's defaults."""
    timing = frames.timing
    waveform = timing.waveform
    usual_m = max(waveform.prefix_range_m, _LEAST_RANGE_CELLS * waveform.range_cell_m)
    max_range_m = min(settings.max_range_m or usual_m, waveform.subcarriers * waveform.range_cell_m)
    columns = RangeDoppler(waveform, settings.window, max_range_m, timing.advance_samples).shown
    cells = plan.frames * waveform.symbols * columns
    pfa = settings.pfa or min(_FALSE_ALARMS_A_DWELL / cells, _MOST_PFA)
    return replace(settings, coherent=True, clutter="static", max_range_m=max_range_m, pfa=pfa)


class _Log:
    """Counts the frames and the notices of all dwells, so that each kind is told once."""

    def __init__(self, timing: Timing) -> None:
        self.kept = 0
        self._timing = timing
        self._dwells = 0
        self._left_out: list[int] = []
        self._tones_hz: tuple[float, ...] = ()
        self._first: dict[str, Notice] = {}
        self._counts: Counter[str] = Counter()

    def add(self, dwell: Dwell) -> None:
        self.kept += len(dwell.kept)
        self._dwells += 1
        self._left_out += dwell.left_out
        self._tones_hz = distinct_tones((*self._tones_hz, *dwell.tones_hz), self._timing.waveform)
        by_code = {notice.code: notice for notice in dwell.notices}
        self._first = by_code | self._first
        self._counts.update(by_code.keys())

    def notices(self) -> Iterator[Notice]:
        """Yield the totals of what was removed, and then the first notice of each other kind."""
        totals = list(tone_notices(self._tones_hz, self._timing.waveform))
        if left_out := self._left_out:
            frames = len(self._timing)
            totals += [
                processing.frames_left_out(count=len(left_out), frames=frames, first=left_out[0])
            ]
        yield from totals
        for code, count in self._counts.items():
            if code not in {total.code for total in totals}:
                notice = self._first[code]
                in_all = count == self._dwells
                yield notice if in_all else notice.about(f"in {count} of {self._dwells} dwells")
