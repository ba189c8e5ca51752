"""From the detections of successive dwells to one track for each mover.

Each track is a Kalman filter. Detections go to the tracks in whose gates they lie, in the likeliest
pairing of all (global nearest neighbour), to confirmed tracks first. One that is left over starts a
tentative track, which three hits in five dwells confirm. A confirmed track coasts through misses.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.track import kalman

HITS_TO_CONFIRM, _DWELLS_TO_CONFIRM = 3, 5
# A track ends when it has been missed for both of these, or has not been seen for the third.
_COAST_DWELLS, _COAST_S, _LOST_S = 8, 1.5, 10.0
# A track's own detection lies at a greater squared Mahalanobis distance less than once in 10⁴.
_GATE = 22.0
# No mover is a point: its echo's centre wanders over its body, and over a part of a cell.
_BODY_M, _WANDER_CELLS, _WANDER_DEG = 0.5, 0.15, 0.5
_LIMBS_DB = 6.0
# The rest of a dwell's detections are left out, so that interference cannot stall the tracker.
_MOST_DETECTIONS = 64


@dataclass(frozen=True)
class TrackPoint:
    """A confirmed track, as its filter had it after one dwell.

    Attributes:
        id: The track's number, from 1.
        time_s: The middle of the dwell.
        range_m: The filtered range.
        velocity_mps: The filtered range rate.
        azimuth_deg: The filtered azimuth, if the detection has one.
        detection: What was measured.
    """

    id: int
    time_s: float
    range_m: float
    velocity_mps: float
    azimuth_deg: float | None
    detection: Detection


@dataclass(eq=False)
class _Track:
    """A filter, and the hits that are not reported yet. Its `id` is 0 while it is tentative."""

    state: kalman.Estimate
    seen_s: float
    hits: list[tuple[float, kalman.Estimate, Detection]] = field(default_factory=list)
    misses: int = 0
    id: int = 0

    def is_over(self, time_s: float) -> bool:
        if not 0 < (unseen_s := time_s - self.seen_s) <= _LOST_S:
            return True
        if self.id:
            return self.misses > _COAST_DWELLS and unseen_s > _COAST_S
        return self.misses > _DWELLS_TO_CONFIRM - HITS_TO_CONFIRM


class Tracker:
    """Follows movers. It keeps only the tracks that are alive, and none of their past."""

    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._ids = itertools.count(1)

    def update(
        self, time_s: float, detections: Sequence[Detection], cells: tuple[float, float]
    ) -> list[TrackPoint]:
        """Take a dwell, and return the new points. A track that it confirms brings its first ones.

        Args:
            time_s: The dwell's middle. One that is no later than the last ends every track.
            detections: What it shows of things that move.
            cells: Its resolution in range and in velocity.
        """
        found = sorted(detections, key=lambda at: -at.snr_db)[:_MOST_DETECTIONS]
        free = {at: _measurement(at, cells) for at in found}
        self._tracks = [track for track in self._tracks if not track.is_over(time_s)]
        _assign([track for track in self._tracks if track.id], free, time_s)
        free = {
            at: measured
            for at, measured in free.items()
            if not any(_is_limb(at, measured, body) for body in found)
        }
        _assign([track for track in self._tracks if not track.id], free, time_s)
        for at, measured in free.items():
            state = kalman.initial(measured)
            self._tracks.append(_Track(state, time_s, [(time_s, state, at)]))

        points = []
        for track in self._tracks:
            if not track.id and len(track.hits) >= HITS_TO_CONFIRM:
                track.id = next(self._ids)
            while track.id and track.hits:
                points.append(_point(track.id, *track.hits.pop(0)))
        return points


def _assign(tracks: list[_Track], free: dict[Detection, kalman.Estimate], time_s: float) -> None:
    """Correct each track with its detection, which is then no longer free, or count a miss."""
    found = list(free)
    predicted = [kalman.predict(track.state, time_s - track.seen_s) for track in tracks]
    misfits = [[kalman.misfit(state, free[at]) for at in found] for state in predicted]
    distances, spreads = np.reshape(misfits, (len(tracks), len(found), 2)).transpose(2, 0, 1)
    # The sum is −2·ln(likelihood), in which a coasting track's wide gate counts against it.
    rows, columns = linear_sum_assignment(np.where(distances < _GATE, distances + spreads, 1e6))
    pairs = {
        row: found[at] for row, at in zip(rows, columns, strict=True) if distances[row, at] < _GATE
    }
    for row, track in enumerate(tracks):
        if row not in pairs:
            track.misses += 1
            continue
        track.state, track.seen_s = kalman.correct(predicted[row], free.pop(pairs[row])), time_s
        track.hits.append((time_s, track.state, pairs[row]))
        if track.id:
            track.misses = 0


def _measurement(at: Detection, cells: tuple[float, float]) -> kalman.Estimate:
    mean = [at.range_m, at.velocity_mps]
    errors = [
        math.hypot(at.range_error_m or 0, _WANDER_CELLS * cells[0], _BODY_M / 3),
        math.hypot(at.velocity_error_mps or 0, _WANDER_CELLS * cells[1]),
    ]
    if at.azimuth_deg is not None:
        body_deg = _BODY_M / 3 * kalman.degrees_a_metre(at.range_m)
        mean.append(at.azimuth_deg)
        errors.append(math.hypot(at.azimuth_error_deg or 0, _WANDER_DEG, body_deg))
    return kalman.Estimate(np.array(mean), np.diag(errors) ** 2)


def _is_limb(at: Detection, measured: kalman.Estimate, body: Detection) -> bool:
    """Return whether a detection may be a stronger one's limb or wheel, which starts no track.

    Those are where the body is, and move at between none and twice its velocity.
    """
    errors = np.sqrt(measured.covariance.diagonal())
    apart_deg = abs((at.azimuth_deg or 0) - (body.azimuth_deg or 0))
    return bool(
        at.snr_db < body.snr_db - _LIMBS_DB
        and abs(at.range_m - body.range_m) < _BODY_M + errors[0]
        and abs(at.velocity_mps - body.velocity_mps) < abs(body.velocity_mps) + 3 * errors[1]
        and (apart_deg < 3 * errors[2:]).all()
    )


def _point(number: int, time_s: float, state: kalman.Estimate, at: Detection) -> TrackPoint:
    range_m, velocity_mps, azimuth_deg, _ = state.mean.tolist()
    azimuth_deg = None if at.azimuth_deg is None else azimuth_deg
    return TrackPoint(number, time_s, range_m, velocity_mps, azimuth_deg, at)
