"""What tracking a capture gives, and the store in which the tracks grow."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from usrp_isac.notices import warning_fields
from usrp_isac.radar.track.tracking import TrackPoint
from usrp_isac.support.arrays import RealArray

FORMAT = "usrp-isac.tracks/1"
COLUMNS = ("time_s", "range_m", "velocity_mps", "snr_db", "azimuth_deg")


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
        return {"format": FORMAT, **vars(self), "tracks": tracks, **warning_fields(self.warnings)}


class TrackStore:
    """Holds each point of a track as seven plain numbers, so that long captures stay small."""

    def __init__(self) -> None:
        self._numbers: dict[int, array[float]] = {}

    def add(self, points: Iterable[TrackPoint]) -> None:
        """Append points to their tracks."""
        for point in points:
            # This is the order of a `Track`'s arrays. NaN stands for no azimuth.
            values = (
                point.time_s,
                point.range_m,
                point.velocity_mps,
                point.detection.snr_db,
                point.azimuth_deg,
                point.detection.range_m,
                point.detection.azimuth_deg,
            )
            numbers = self._numbers.setdefault(point.id, array("d"))
            numbers.extend(np.nan if value is None else value for value in values)

    def tracks(self) -> tuple[Track, ...]:
        """Return the tracks in the order of their numbers."""
        tracks = []
        for number, values in sorted(self._numbers.items()):
            columns = np.reshape(values, (-1, 7)).T
            arrays: list[Any] = [None if np.isnan(each).all() else each for each in columns]
            tracks.append(Track(number, *arrays))
        return tuple(tracks)
