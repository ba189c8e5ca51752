"""Tracks, on echoes written from the physics."""

from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from tests.processor.movers import DWELL, PERIOD_S, WAVELENGTH_M, bursts, follows, line, track
from usrp_isac import IsacError

WALL = line(21j, 0, 25)


def crossing(seed):
    """Two movers of 20 dB after a dwell, which cross within a range cell of the wall."""
    rng = np.random.default_rng(seed)
    where_m, when_s = 21 + rng.uniform(-1.5, 1.5), rng.uniform(0.4, 0.8)
    speeds = rng.uniform(4, 14, 2) * [1, -1]
    return [line(1j * (where_m - speed * when_s), 1j * speed) for speed in speeds]


def each_has_one(tracking, movers, *, dwells=18):
    followed = [[follows(each, path) for each in tracking.tracks] for path in movers]
    return (
        len(tracking.tracks) == len(movers)
        and all(sum(row) == 1 for row in followed)
        and all(len(each.time_s) >= dwells for each in tracking.tracks)
    )


def test_two_movers_that_cross_beside_a_wall_keep_one_track_each():
    kept = [
        each_has_one(track(bursts([*crossing(seed), WALL], noise=30, seed=seed)), crossing(seed))
        for seed in range(12)
    ]
    assert all(kept)


def swaying(times_s):
    """A leak 70 dB over the movers, whose phase is on a new slope in each dwell."""
    sway = np.sin(2 * np.pi * 800 * times_s + np.round(times_s / PERIOD_S) ** 2)
    return 10 ** (70 / 20) * np.exp(0.02j * sway), 0.5j + 0 * times_s


@pytest.mark.parametrize("site", [[], [WALL], [WALL, swaying]])
def test_an_empty_site_gives_no_track(site):
    assert track(bursts(site, count=40)).tracks == ()


def test_the_filter_is_better_than_its_detections_and_keeps_the_captures_time():
    mover = line(10j, 9j, -5)
    (found,) = track(bursts([mover, WALL])).tracks
    middles_s = PERIOD_S * np.arange(24) + DWELL * 32 * 96 / 1e8 / 2
    assert found.time_s == pytest.approx(middles_s)
    truth_m = 10 + 9 * middles_s
    assert np.std(found.range_m - truth_m) < 0.7 * np.std(found.detected_range_m - truth_m)
    assert found.velocity_mps[5:] == pytest.approx(9, abs=1)


def test_a_track_coasts_through_a_miss_and_ends_after_a_long_one():
    (found,) = track(bursts([line(10j, 9j, hidden=(0.39, 0.79)), WALL])).tracks
    assert len(found.time_s) == 16
    assert [t.id for t in track(bursts([line(5j, 9j, hidden=(0.3, 2.5))], count=60)).tracks] == [
        1,
        2,
    ]


def test_a_mover_that_turns_round_keeps_its_track():
    def turning(times_s):
        return 1, 1j * (25 - 2 * (times_s - 2.5) ** 2)

    (found,) = track(bursts([turning], count=100, noise=1)).tracks
    assert follows(found, turning)
    assert found.velocity_mps[[0, -1]] == pytest.approx([10, -9.8], abs=0.5)


def test_a_limb_starts_no_track_of_its_own():
    def limb(times_s):
        """It keeps with the body, but swings forward during each dwell."""
        return 0.3, 1j * (10 + 20 * times_s + 15 * (times_s - np.round(times_s / 0.05) * 0.05))

    (found,) = track(bursts([line(10j, 20j), limb], noise=0.3)).tracks
    assert found.velocity_mps == pytest.approx(20, abs=0.5)


def test_an_array_follows_two_that_pass_through_one_place():
    movers = [line(-5 + 12j, 8 + 10j), line(5 + 24j, -(5.2 / 0.6) - 10j)]
    positions_m = np.arange(2) * WAVELENGTH_M / 2
    tracking = track(bursts([*movers, WALL], positions_m=positions_m))
    assert each_has_one(tracking, movers)
    for found in tracking.tracks:
        (path,) = (path for path in movers if follows(found, path))
        place = path(found.time_s)[1]
        assert found.azimuth_deg == pytest.approx(np.degrees(np.angle(1j / place)), abs=4)


def test_azimuths_that_are_in_doubt_are_withheld():
    block = bursts([line(10j, 9j)], count=6, positions_m=(0, WAVELENGTH_M / 2))
    tracking = track(replace(block, timing=replace(block.timing, phase_doubt="it was retuned")))
    assert "azimuth_deg" not in tracking.to_dict()["tracks"][0]
    assert "the azimuth is withheld: it was retuned" in tracking.warnings


def test_a_strong_movers_repeated_data_gives_no_ghosts():
    sent = physics.random_grids(bursts([], count=1).timing.waveform, 1, np.random.default_rng(1))
    block = bursts([line(10j, 9j, hidden=(0.3, 0.5))], count=16, frames=16, noise=0.1, sent=sent)
    block = replace(block, timing=replace(block.timing, repeat_frames=1))
    assert len(track(block, 16, filters="mf").tracks) == 1


def test_frames_that_a_packet_hits_are_left_out():
    block = bursts([line(10j, 9j, -5), WALL], count=12, frames=8)
    block.received[3::8] += physics.noise((12, 1, 32, 64), 1e4, np.random.default_rng(1))
    tracking = track(block, 8)
    assert [len(found.time_s) for found in tracking.tracks] == [12]
    assert any("12 of 96 frames, which are left out" in each for each in tracking.warnings)


def test_a_jump_of_the_phase_within_the_dwells_is_named():
    block = bursts([WALL], count=4)
    block.received[2::4] *= 1j
    assert any("jumps in phase" in each for each in track(block).warnings)


@pytest.mark.parametrize(
    ("count", "dwell", "message"),
    [(2, 4, "a track needs 3 dwells"), (8, 0, "the dwell in frames"), (8, 2.5, "number of frames")],
)
def test_dwells_that_can_give_no_track_are_refused(count, dwell, message):
    with pytest.raises(IsacError, match=message):
        track(bursts([WALL], count=count), dwell)


def test_no_dwell_spans_two_bursts():
    tracking = track(bursts([WALL], count=8), 64)
    assert (tracking.dwell_frames, tracking.dwells) == (4, 8)
    assert "a dwell has 4 frames, not 64: no burst is longer" in tracking.warnings


@pytest.mark.parametrize("cells", [(1.2, -1.5), (0.9, -1), (2, -1.3)])
def test_two_slow_movers_at_one_range_keep_their_velocities(cells):
    """Their lobes on both sides of the cancelled zero velocity look like one slower mover's."""
    speeds = 4.07 * np.array(cells)
    movers = [line(1j * (20 - 0.6 * speeds[n]), 1j * speeds[n], -3 * n) for n in (0, 1)]
    tracking = track(bursts(movers, noise=3))
    assert each_has_one(tracking, movers)
    for found in tracking.tracks:
        assert np.abs(found.velocity_mps - speeds[int(found.range_m[0] > 20)]).max() < 1.5


@pytest.mark.parametrize("level_db", [30, 50, 70])
def test_a_static_path_whose_phase_wanders_gives_no_track(level_db):
    """The wander is 0.05 rad rms, with a Gaussian spectrum a fifth of a velocity cell wide."""
    rng = np.random.default_rng(level_db)
    rates_hz, phases = rng.normal(0, 0.2 / (DWELL * 32 * 96 / 1e8), 12), rng.uniform(0, 7, 12)

    def wandering(times_s):
        wander = 0.05 / 6**0.5 * np.cos(2 * np.pi * rates_hz * times_s[..., None] + phases).sum(-1)
        return 10 ** (level_db / 20) * np.exp(1j * wander), 10.4j + 0 * times_s

    assert track(bursts([wandering])).tracks == ()


@pytest.mark.parametrize("window", ["hann", "blackmanharris"])
def test_a_slow_mover_at_a_wall_is_no_residue(window):
    """At 0.7 velocity cells, cancelling leaves it a second lobe of opposite velocity."""
    mover = line(20.6j, 2.85j)
    tracking = track(bursts([mover, line(21j, 0, 35)], count=6, noise=0.1), window=window)
    assert each_has_one(tracking, [mover], dwells=6)


def test_two_walkers_that_pass_each_other_near_a_strong_leak_are_no_sidebands():
    movers = [line(1.2j, 4.5j), line(2.4j, -4.3j)]
    tracking = track(bursts([*movers, line(0.1j, 0, 50)], count=4, noise=0.1))
    assert each_has_one(tracking, movers, dwells=4)


def test_a_mover_at_a_walls_very_range_is_kept_if_its_twin_is_elsewhere():
    movers = [line(21j, -8.4j), line(21.6j, 8j)]
    tracking = track(bursts([*movers, line(21j, 0, 55)], count=3, noise=0.1))
    assert each_has_one(tracking, movers, dwells=3)
