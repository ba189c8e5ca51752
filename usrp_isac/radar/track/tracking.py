"""Multi-target tracking: from the detections of successive dwells to one track for each mover.

Each track is a Kalman filter. Detections go to the tracks in whose gates they lie, in the likeliest
pairing of all (global nearest neighbour, GNN), and to confirmed tracks first. A detection that is
left over starts a tentative track, which three hits in five dwells confirm (M-of-N logic). A
confirmed track coasts through misses.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.track import kalman

# M and N of the M-of-N logic. False alarms hardly ever fall in one gate three times.
HITS_TO_CONFIRM = 3
_DWELLS_TO_CONFIRM = 5
# A confirmed track coasts until it has been missed for both of these, so that it outlasts a fade
# or a turn through zero velocity, whether the dwells are short or long.
_COAST_DWELLS = 8
_COAST_S = 1.5
# After a gap this long, as when the recording paused, a prediction says nothing about a mover.
_MAX_GAP_S = 10.0

# The gate, as a squared Mahalanobis distance. For a track's own detection that is χ² distributed
# with at most 3 degrees of freedom, and exceeds this less than once in 10⁴.
_GATE = 22.0
# The assignment's cost for a pair outside the gate, which is far above that of any pair inside.
_OUTSIDE_GATE_COST = 1e6

# No mover is a point. Its echo's centre wanders over its body (glint), which reaches this far from
# its middle. That is taken as three standard deviations.
_BODY_RADIUS_M = 0.5
_GLINT_M = _BODY_RADIUS_M / 3
# However strong the echo, its position is not trusted better than these standard deviations.
_MIN_ERROR_CELLS = 0.15
_MIN_ERROR_DEG = 0.5
# A limb or a wheel is at least this much weaker than its body. A stronger echo is a second mover.
_LIMB_BELOW_BODY_DB = 6.0
# A limb's velocity and azimuth may lie this many standard errors beyond where they are expected.
_LIMB_SIGMAS = 3

# Only a dwell's strongest detections are used, so that interference cannot stall the tracker.
_MAX_DETECTIONS = 64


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


class _Hit(NamedTuple):
    """A detection that a track was given, and the track's state after it."""

    time_s: float
    state: kalman.Estimate
    detection: Detection

    def as_point(self, track_id: int) -> TrackPoint:
        range_m, velocity_mps, azimuth_deg, _ = self.state.mean.tolist()
        if self.detection.azimuth_deg is None:
            azimuth_deg = None
        return TrackPoint(track_id, self.time_s, range_m, velocity_mps, azimuth_deg, self.detection)


@dataclass(eq=False)
class _Track:
    """One mover's Kalman filter, and the counts that confirm it and end it.

    Attributes:
        state: The filter's state at the last hit.
        last_hit_s: The time of that hit.
        unreported: The hits that were not yet returned as points: all of a tentative track's.
        misses: The dwells without a hit: in all while it is tentative, and then in a row.
        id: The track's number, or 0 while it is tentative.
    """

    state: kalman.Estimate
    last_hit_s: float
    unreported: list[_Hit] = field(default_factory=list)
    misses: int = 0
    id: int = 0

    @property
    def is_confirmed(self) -> bool:
        return self.id > 0

    def add_hit(self, hit: _Hit) -> None:
        self.state = hit.state
        self.last_hit_s = hit.time_s
        self.unreported.append(hit)
        if self.is_confirmed:
            self.misses = 0

    def has_ended(self, time_s: float) -> bool:
        gap_s = time_s - self.last_hit_s
        if not 0 < gap_s <= _MAX_GAP_S:
            return True
        if self.is_confirmed:
            return self.misses > _COAST_DWELLS and gap_s > _COAST_S
        return self.misses > _DWELLS_TO_CONFIRM - HITS_TO_CONFIRM


class Tracker:
    """Follows movers from dwell to dwell. It keeps the live tracks, and none of their past."""

    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._ids = itertools.count(1)

    def update(
        self, time_s: float, detections: Sequence[Detection], cells: tuple[float, float]
    ) -> list[TrackPoint]:
        """Take one dwell's detections, and return the new points of the confirmed tracks.

        A track that this dwell confirms also returns the points from before it was confirmed.

        Args:
            time_s: The middle of the dwell. A track ends if this is no later than its last hit.
            detections: The dwell's detections of things that move.
            cells: The dwell's resolution in range, in m, and in velocity, in m/s.
        """
        strongest = sorted(detections, key=lambda detection: -detection.snr_db)[:_MAX_DETECTIONS]
        unassigned = {detection: _measurement(detection, *cells) for detection in strongest}
        self._tracks = [track for track in self._tracks if not track.has_ended(time_s)]
        confirmed = [track for track in self._tracks if track.is_confirmed]
        tentative = [track for track in self._tracks if not track.is_confirmed]

        unassigned = _associate(confirmed, unassigned, time_s)
        unassigned = {
            detection: measured
            for detection, measured in unassigned.items()
            if not any(_is_limb(detection, measured, body) for body in strongest)
        }
        unassigned = _associate(tentative, unassigned, time_s)
        for detection, measured in unassigned.items():
            state = kalman.initial(measured)
            self._tracks.append(_Track(state, time_s, [_Hit(time_s, state, detection)]))
        return self._confirm_and_report()

    def _confirm_and_report(self) -> list[TrackPoint]:
        points: list[TrackPoint] = []
        for track in self._tracks:
            if not track.is_confirmed and len(track.unreported) >= HITS_TO_CONFIRM:
                track.id = next(self._ids)
            if track.is_confirmed:
                points += [hit.as_point(track.id) for hit in track.unreported]
                track.unreported.clear()
        return points


def _associate(
    tracks: list[_Track], measurements: dict[Detection, kalman.Estimate], time_s: float
) -> dict[Detection, kalman.Estimate]:
    """Give each track a hit or a miss, and return the measurements that no track has taken."""
    detections = list(measurements)
    predicted = [kalman.predict(track.state, time_s - track.last_hit_s) for track in tracks]
    pairs = _likeliest_pairs(predicted, list(measurements.values()))

    unassigned = dict(measurements)
    for index, track in enumerate(tracks):
        if index in pairs:
            detection = detections[pairs[index]]
            state = kalman.correct(predicted[index], unassigned.pop(detection))
            track.add_hit(_Hit(time_s, state, detection))
        else:
            track.misses += 1
    return unassigned


def _likeliest_pairs(
    states: Sequence[kalman.Estimate], measurements: Sequence[kalman.Estimate]
) -> dict[int, int]:
    """Return the index of each predicted state's measurement, for the states that get one.

    This is the global nearest neighbour assignment. It pairs as many as the gates allow, with the
    least sum of νᵀ·S⁻¹·ν + ln det S, which is −2·ln(likelihood) but for a constant. The second
    term keeps a coasting track, whose gate is wide, from taking another track's detection.
    """
    costs = np.full((len(states), len(measurements)), _OUTSIDE_GATE_COST)
    for row, state in enumerate(states):
        for column, measured in enumerate(measurements):
            innovation = kalman.innovation(state, measured)
            distance = innovation.squared_distance
            if distance < _GATE:
                costs[row, column] = distance + innovation.log_determinant
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {row: column for row, column in pairs if costs[row, column] < _OUTSIDE_GATE_COST}


def _measurement(
    detection: Detection, range_cell_m: float, velocity_cell_mps: float
) -> kalman.Estimate:
    """Return a detection as a measurement, whose errors add a body's glint to those of noise."""
    mean = [detection.range_m, detection.velocity_mps]
    errors = [
        math.hypot(detection.range_error_m or 0, _MIN_ERROR_CELLS * range_cell_m, _GLINT_M),
        math.hypot(detection.velocity_error_mps or 0, _MIN_ERROR_CELLS * velocity_cell_mps),
    ]
    if detection.azimuth_deg is not None:
        glint_deg = _GLINT_M * kalman.degrees_per_metre(detection.range_m)
        mean.append(detection.azimuth_deg)
        errors.append(math.hypot(detection.azimuth_error_deg or 0, _MIN_ERROR_DEG, glint_deg))
    return kalman.Estimate(np.array(mean), np.diag(errors) ** 2)


def _is_limb(detection: Detection, measured: kalman.Estimate, body: Detection) -> bool:
    """Return whether a detection may be the micro-Doppler of a body, and so must start no track.

    A limb or a wheel is weaker than its body, lies at the body's range and azimuth, and moves at
    between zero and twice the body's velocity.

    Args:
        detection: The possible limb.
        measured: The same detection as a measurement, which gives its standard errors.
        body: Another detection of the same dwell.
    """
    if detection.snr_db >= body.snr_db - _LIMB_BELOW_BODY_DB:
        return False
    range_error_m, velocity_error_mps, *azimuth_errors = np.sqrt(measured.covariance.diagonal())
    max_swing_mps = abs(body.velocity_mps) + _LIMB_SIGMAS * velocity_error_mps
    apart_deg = abs((detection.azimuth_deg or 0) - (body.azimuth_deg or 0))
    return bool(
        abs(detection.range_m - body.range_m) < _BODY_RADIUS_M + range_error_m
        and abs(detection.velocity_mps - body.velocity_mps) < max_swing_mps
        and all(apart_deg < _LIMB_SIGMAS * error_deg for error_deg in azimuth_errors)
    )
