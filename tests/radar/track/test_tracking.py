from collections import defaultdict

import numpy as np
import pytest

from usrp_isac import Detection
from usrp_isac.radar.track.tracking import Tracker

DWELL_S = 0.1
CELLS = (1.5, 0.5)


def mover(dwell, start_m=20.0, velocity_mps=2.0, snr_db=30.0, **more):
    return Detection(start_m + velocity_mps * dwell * DWELL_S, velocity_mps, snr_db, **more)


def follow(dwells):
    """Each track's points, from the detections of dwells that follow each other."""
    tracker = Tracker()
    tracks = defaultdict(list)
    for dwell, detections in enumerate(dwells):
        for point in tracker.update(dwell * DWELL_S, detections, CELLS):
            tracks[point.id].append(point)
    return list(tracks.values())


def seen(pattern):
    return [[mover(dwell)] if mark == "x" else [] for dwell, mark in enumerate(pattern)]


@pytest.mark.parametrize(
    ("pattern", "points"),
    [("xx", []), ("xxx", [3]), ("x.x.x", [3]), ("x..xx", [3]), ("x..x.x", []), ("x...xx", [])],
)
def test_three_hits_in_five_dwells_confirm_a_track_with_all_its_points(pattern, points):
    assert [len(track) for track in follow(seen(pattern))] == points


@pytest.mark.parametrize(("missed_s", "tracks"), [(1.2, 1), (1.8, 2)])
def test_a_confirmed_track_coasts_for_a_second_and_a_half(missed_s, tracks):
    assert len(follow(seen("xxxx" + "." * round(missed_s / DWELL_S) + "xxxx"))) == tracks


@pytest.mark.parametrize("resumed_s", [0.0, 20.0])
def test_a_track_ends_when_the_time_restarts_or_leaps(resumed_s):
    tracker = Tracker()
    times_s = [start_s + DWELL_S * n for start_s in (0.0, resumed_s) for n in range(3)]
    points = [p for t in times_s for p in tracker.update(t, [mover(t / DWELL_S)], CELLS)]
    assert [point.id for point in points] == [1, 1, 1, 2, 2, 2]


def test_the_filtered_range_is_better_than_the_measured_one():
    rng = np.random.default_rng(0)
    truth_m = 20 + 2 * DWELL_S * np.arange(200)
    dwells = [
        [Detection(rng.normal(range_m, 0.5), rng.normal(2, 0.05), 20, range_error_m=0.5)]
        for range_m in truth_m
    ]
    (track,) = follow(dwells)
    errors_m = np.array([point.range_m for point in track]) - truth_m
    # The range rate carries the range from dwell to dwell, so that 20 or more are averaged.
    assert np.sqrt(np.mean(errors_m[20:] ** 2)) < 0.5 / np.sqrt(20)
    assert all(point.azimuth_deg is None for point in track)


def test_movers_that_cross_in_range_keep_their_tracks():
    tracks = follow([[mover(n, 20, 2), mover(n, 28, -2)] for n in range(40)])
    assert [{point.detection.velocity_mps for point in track} for track in tracks] == [{2}, {-2}]


def test_movers_side_by_side_are_told_apart_by_their_azimuths():
    sides = [(-20.0, 15.0), (15.0, -20.0)]
    tracks = follow([[mover(n, azimuth_deg=deg) for deg in sides[n % 2]] for n in range(10)])
    azimuths = [[point.azimuth_deg for point in track] for track in tracks]
    np.testing.assert_allclose(azimuths, [[-20] * 10, [15] * 10])


def test_the_assignment_is_the_best_for_all_tracks_together():
    dwells = [[mover(n, 20.0), mover(n, 21.0)] for n in range(10)]
    # The nearest pair of all is the second track with the first detection.
    dwells.append([mover(10, 20.6), mover(10, 21.7)])
    last_m = [track[-1].detection.range_m for track in follow(dwells)]
    assert last_m == pytest.approx([22.6, 23.7])


@pytest.mark.parametrize(
    ("other", "tracks"),
    [
        pytest.param({"velocity_mps": 3.5, "snr_db": 20}, 1, id="a limb"),
        pytest.param({"velocity_mps": 3.5, "snr_db": 28}, 2, id="as strong as the body"),
        pytest.param({"velocity_mps": -1.0, "snr_db": 20}, 2, id="moving the other way"),
        pytest.param({"start_m": 25, "velocity_mps": 3.5, "snr_db": 20}, 2, id="further away"),
    ],
)
def test_a_limb_starts_no_track(other, tracks):
    assert len(follow([[mover(n), mover(n, **other)] for n in range(4)])) == tracks


def test_false_alarms_confirm_no_track():
    rng = np.random.default_rng(0)
    dwells = [
        [Detection(rng.uniform(0, 300), rng.uniform(-30, 30), 13) for _ in range(2)]
        for _ in range(200)
    ]
    assert follow(dwells) == []
