"""`track_capture`: from a capture to the tracks of all that moves in it."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.errors import require
from usrp_isac.processor.api import offset_caveat, stored_settings
from usrp_isac.processor.dwell_plan import DwellPlan
from usrp_isac.processor.movers import MoverDetector
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.track.tracking import Tracker, TrackPoint
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import RealArray
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import serial_blas

FORMAT = "usrp-isac.tracks/1"
COLUMNS = ("time_s", "range_m", "velocity_mps", "snr_db", "azimuth_deg")
_LEAST_RANGE_CELLS = 100
_FROM_CAPTURE = (
    *("max_range_m", "cancel_leak_m", "margin_samples", "keep_interference"),
    *("cfar", "guard", "train"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """One mover. Each array has a value for each dwell in which it was detected.

    Attributes:
        id: Its number, from 1 in the order of appearance.
        time_s: The dwell's middle, from the capture's first frame.
        range_m: The Kalman filter's range.
        velocity_mps: Its range rate: positive moves away.
        snr_db: The detection's SNR.
        azimuth_deg: The filter's azimuth, if the capture gives one.
        detected_range_m: The detection's own range.
        detected_azimuth_deg: Its own azimuth.
    """

    id: int
    time_s: RealArray
    range_m: RealArray
    velocity_mps: RealArray
    snr_db: RealArray
    azimuth_deg: RealArray | None
    detected_range_m: RealArray
    detected_azimuth_deg: RealArray | None

    def __repr__(self) -> str:
        ends = f"{self.range_m[0]:.1f} m to {self.range_m[-1]:.1f} m"
        return f"<Track {self.id}: {len(self.time_s)} dwells, from {ends}>"

    @property
    def columns(self) -> dict[str, RealArray]:
        """The arrays that go to JSON and CSV."""
        return {name: values for name in COLUMNS if (values := getattr(self, name)) is not None}


@dataclass(frozen=True, eq=False)
class Tracking:
    """What `track_capture` found.

    Attributes:
        tracks: One for each mover.
        observations: How many frames were used.
        dwells: How many dwells they made.
        dwell_frames: The frames in a whole dwell.
        velocity_cell_mps: A whole dwell's velocity resolution.
        max_range_m: Where the search ended.
        duration_s: The time that the capture spans.
        has_azimuth: Whether the capture gives azimuths.
        warnings: What must be known of the tracks.
    """

    tracks: tuple[Track, ...]
    observations: int
    dwells: int
    dwell_frames: int
    velocity_cell_mps: float
    max_range_m: float
    duration_s: float
    has_azimuth: bool
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `track --json` prints."""
        tracks = [
            {"id": track.id, **{name: a.round(6).tolist() for name, a in track.columns.items()}}
            for track in self.tracks
        ]
        return {"format": FORMAT, **vars(self), "tracks": tracks, "warnings": list(self.warnings)}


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
        pfa: The probability of a false detection in a cell; by default, one in twenty dwells.
        cancel_leak_m: Also follow the wander of the static paths nearer than this, and cancel it.
        defaults: False ignores the capture's `processing` section, which may give the two ranges,
            the detector, the margin and `keep_interference`.
        progress: Told of the frames processed.
    """
    capture = as_capture(capture)
    stored = stored_settings(capture) if defaults else Settings()
    settings = Settings(**{name: getattr(stored, name) for name in _FROM_CAPTURE}).overridden(
        {"filters": filter, "window": window, "pfa": pfa}
        | {"max_range_m": max_range_m, "cancel_leak_m": cancel_leak_m}
    )
    tracking = track_stream(FrameStream.of(capture), settings, dwell, progress)
    return replace(tracking, warnings=(*_caveats(capture), *tracking.warnings))


@serial_blas()
def track_stream(
    stream: FrameStream, settings: Settings, dwell: int | None, progress: Progress = silent
) -> Tracking:
    """Do as `track_capture` does, for any frames."""
    waveform = stream.timing.waveform
    require(len(settings.filters) == 1, "tracks are made under one filter; give mf, rf or wf")
    settings.require_suits(waveform)
    usual_m = max(waveform.prefix_range_m, _LEAST_RANGE_CELLS * waveform.range_cell_m)
    far_m = min(settings.max_range_m or usual_m, waveform.subcarriers * waveform.range_cell_m)
    plan = DwellPlan.of(stream.timing, dwell, stream.name)
    whole = [frames for frames in plan.dwells if len(frames) == plan.frames] or plan.dwells
    detector = MoverDetector(stream, replace(settings, max_range_m=far_m), whole[len(whole) // 2])
    tracker, rows, left_out = Tracker(), defaultdict[int, "array[float]"](lambda: array("d")), 0
    for frames, seen in zip(plan.dwells, detector.each(plan.dwells), strict=True):
        for point in tracker.update(seen.time_s, seen.detections, seen.cells):
            rows[point.id].extend(_row(point))
        left_out += seen.left_out
        progress("track", frames.stop, len(stream))
    warnings = [*plan.warnings, *detector.warnings]
    if left_out:
        warnings.append(
            f"interference, such as another radio's packets, raises the floor of {left_out} of "
            f"{len(stream)} frames, which are left out"
        )
    return Tracking(
        tracks=tuple(_track(number, rows[number]) for number in sorted(rows)),
        observations=sum(map(len, plan.dwells)) - left_out,
        dwells=len(plan.dwells),
        dwell_frames=plan.frames,
        velocity_cell_mps=waveform.velocity_cell_mps / plan.frames,
        max_range_m=far_m,
        duration_s=stream.timing.duration_s,
        has_azimuth=detector.array is not None,
        warnings=tuple(warnings),
    )


def _row(point: TrackPoint) -> list[float]:
    """Return a point's numbers in the order of a `Track`'s arrays, with NaN for no azimuth."""
    at = point.detection
    values = point.time_s, point.range_m, point.velocity_mps, at.snr_db, point.azimuth_deg
    return [np.nan if value is None else value for value in (*values, at.range_m, at.azimuth_deg)]


def _track(number: int, rows: "array[float]") -> Track:
    columns: list[Any] = [None if np.isnan(c).all() else c for c in np.reshape(rows, (-1, 7)).T]
    return Track(number, *columns)


def _caveats(capture: Capture) -> Iterator[str]:
    # No dwell spans two bursts, so their gaps do no harm.
    yield from (each for each in capture.warnings if not each.endswith("are not contiguous"))
    yield from offset_caveat(capture)
