"""`process`, `track`, `live` and `link` share one chain, and so agree about the same frames."""

import json
import threading
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from tests.processor.movers import WAVEFORM, bursts, line, track
from usrp_isac import process_capture, process_symbols, track_capture
from usrp_isac.errors import CaptureError
from usrp_isac.live.engine import run_live
from usrp_isac.live.options import prepare_live
from usrp_isac.ofdm.frames import LowRankChannel
from usrp_isac.processor import chain, tracking
from usrp_isac.processor.api import process_stream
from usrp_isac.processor.chain import Chain
from usrp_isac.processor.stages.stage import Correction
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.track.tracking import Tracker
from usrp_isac.settings import Settings

SCENES = Path(__file__).parent / "scenes"
# As in the radios' presets, nothing is sent at DC. A dwell resolves 2 m/s and 1.5 m.
NULLED = replace(WAVEFORM, null_subcarriers=(0,))
DWELL, DWELLS = 8, 6
OPTIONS = {"window": "hann", "max_range_m": 45, "pfa": 1e-8}
AS_A_DWELL = OPTIONS | {"filters": "wf", "coherent": True, "clutter": "static"}


@pytest.fixture
def scene(cli):
    def scene(name):
        assert cli.json("capture", SCENES / f"{name}.yaml", "-o", name)["observations"]
        return name

    return scene


def test_a_walker_in_a_busy_band_is_tracked(cli, scene):
    found = cli.json("track", scene("busy-band"), "--dwell", 32)
    (walker,) = found["tracks"]
    assert np.mean(walker["range_m"]) == pytest.approx(20, abs=0.5)
    assert np.median(walker["velocity_mps"]) == pytest.approx(3, abs=0.2)
    assert found["warning_codes"] == ["interference.frames_left_out"]


def test_a_leak_that_wanders_gives_no_track(cli, scene):
    found = cli.json("track", scene("wandering-leak"), "--dwell", 32, "--max-range", 60)
    assert (found["tracks"], found["warnings"]) == ([], [])


def test_nothing_is_tracked_within_the_cancelled_leak(cli, scene):
    options = "--dwell", 16, "--max-range", 60, "--cancel-leak", 5
    (mover,) = cli.json("track", scene("strong-mover"), *options)["tracks"]
    assert np.polyfit(mover["time_s"], mover["range_m"], 1)[0] == pytest.approx(6, abs=0.05)


def test_the_link_on_a_cable_has_the_snr_that_process_finds(cli, scene):
    link = cli.json("link", scene("cable"))
    assert link["snr_db"] == pytest.approx(45, abs=0.1)
    assert cli.json("process", "cable")["snr_in_db"] == pytest.approx(45, abs=0.1)
    assert (link["left_out_subcarriers"], link["warnings"]) == ([], [])


def test_the_margin_suits_a_strong_channel_that_is_not_the_first(cli, scene):
    result = cli.json("process", scene("weak-first-channel"), "--window", "hann")
    assert result["snr_in_db"] == pytest.approx(physics.db((10**4.5 + 10**1.5) / 2), abs=0.1)
    assert not [code for code in result["warning_codes"] if code.startswith("interference")]


def test_the_capture_of_the_readme_gives_no_warning(cli):
    assert cli.json("capture", "crossing", "-o", "crossing", "--strict")["warnings"] == []
    tracked = cli.json("track", "crossing", "--strict")
    assert (len(tracked["tracks"]), tracked["warnings"]) == (2, [])


def record(imported, paths, rng, *, hit=()):
    """Import the echoes of paths (dB over the noise, range, velocity), and packets in frames."""
    grids = physics.random_grids(NULLED, DWELL * DWELLS, rng)
    sent = physics.sent_samples(grids, NULLED)
    received = physics.noise(len(sent), 1, rng)
    for level_db, range_m, velocity_mps in paths:
        echo = physics.echo(grids, NULLED, range_m=range_m, velocity_mps=velocity_mps)
        received += 10 ** (level_db / 20) * echo
    for frame in hit:
        first = frame * NULLED.frame_samples + 500
        received[first : first + 1500] += physics.noise(1500, 100, rng)
    return imported(sent, received / 100, NULLED, start=0)


def live_updates(capture):
    """The JSON of each update of a replay, of which none is skipped."""
    unused = {"record": None, "codebook": None, "max_velocity_mps": None, "transmit": False}
    replay = {"loop": False, "average": DWELL, "rate_hz": 1000, "defaults": True}
    source, plan = prepare_live(str(capture.path), **unused, **replay, **AS_A_DWELL)
    updates, sent = [], threading.Semaphore(0)

    def in_step():
        for batch in source:
            yield batch
            assert sent.acquire(timeout=30)

    def send(frames):
        updates.append(json.loads(frames[0]))
        sent.release()

    run_live(in_step(), plan, send, threading.Event())
    return updates


def places(detections):
    return np.array(sorted((each.range_m, each.velocity_mps) for each in detections))


@pytest.mark.parametrize("seed", range(4))
def test_the_commands_keep_the_same_frames_and_find_the_same_movers(imported, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    movers = [(rng.uniform(8, 12), rng.uniform(6, 15)), (rng.uniform(28, 35), -rng.uniform(6, 15))]
    # Some dwells are clean, and one loses more than half of its frames.
    counts = rng.permutation([0, 0, 0, 1, 3, 5])
    hit = [sorted(rng.choice(np.arange(1, DWELL - 1), n, replace=False).tolist()) for n in counts]
    frames = [DWELL * number + frame for number, each in enumerate(hit) for frame in each]
    capture = record(imported, [(5, 21, 0), *((-8, *each) for each in movers)], rng, hit=frames)

    tracked, dwells = [], []
    update, add = Tracker.update, tracking._Log.add
    monkeypatch.setattr(
        Tracker, "update", lambda self, *given: tracked.append(given[1]) or update(self, *given)
    )
    monkeypatch.setattr(
        tracking._Log, "add", lambda self, dwell: dwells.append(dwell) or add(self, dwell)
    )
    track_capture(capture, dwell=DWELL, **OPTIONS)
    updates = live_updates(capture)

    for number, left_out in enumerate(hit):
        first = number * DWELL
        result = process_capture(capture.only(slice(first, first + DWELL)), **AS_A_DWELL)
        assert list(result.interference.left_out) == left_out
        assert updates[number]["result"]["left_out_frames"] == left_out
        assert [frame - first for frame in dwells[number].left_out] == left_out
        processed = places(result.filters["wf"].detections)
        codes = [warning.code for warning in result.warnings]
        assert [notice.code for notice in dwells[number].notices] == codes
        # With too many gaps, a velocity is as uncertain as the warning says.
        columns = 1 if "echo.dwell_gaps" in codes else 2
        assert processed[:, :columns] == pytest.approx(np.array(movers)[:, :columns], abs=0.5)
        # Only `process` and `live` fit the target, which moves it a little.
        in_track = places(tracked[number])
        assert in_track[:, :columns] == pytest.approx(processed[:, :columns], abs=0.15)
        assert places(tracked[DWELLS + number]) == pytest.approx(processed, abs=1e-6)


@dataclass(frozen=True)
class FanCanceller:
    """A researcher's own stage, which subtracts whatever lies at one range in each symbol."""

    range_m: float
    scope = "capture"

    def fit(self, frames):
        waveform = frames.timing.waveform
        delay = self.range_m / waveform.range_cell_m / waveform.subcarriers
        shape = np.exp(-2j * np.pi * delay * waveform.band).astype("c8")

        def subtract(block, _):
            gains = (
                (block.first_received * block.sent.conj())
                @ shape.conj()
                / (abs(block.sent) ** 2).sum(2)
            )
            return block.without(LowRankChannel(gains[..., None], shape[None]))

        return Correction(lambda others: others.then(subtract), cancels_echo=True)


@pytest.mark.parametrize(("added", "ranges_m"), [([], [10, 30]), ([FanCanceller(30)], [10])])
def test_a_new_stage_is_one_class_and_one_line(imported, monkeypatch, added, ranges_m):
    capture = record(imported, [(-8, 10, 9), (-8, 30, -12)], np.random.default_rng(0))
    stages = chain.stages
    monkeypatch.setattr(chain, "stages", lambda *given: [*stages(*given), *added])

    processed = process_capture(capture, **AS_A_DWELL).filters["wf"].detections
    assert sorted(each.range_m for each in processed) == pytest.approx(ranges_m, abs=0.3)
    tracks = track_capture(capture, dwell=DWELL, **OPTIONS).tracks
    assert sorted(each.range_m[-1] for each in tracks) == pytest.approx(ranges_m, abs=0.3)
    shown = live_updates(capture)[-1]["tracks"]
    assert sorted(each["range_m"] for each in shown) == pytest.approx(ranges_m, abs=0.3)


def test_a_fit_is_kept_for_like_frames_and_made_anew_when_a_tone_comes():
    block = bursts([line(10j, 9j), line(21j, 0, 10)], count=3, frames=8)
    block.received[16:, :, :, 40] += 30
    frames = FrameStream.of(block)
    first, like, with_tone = (frames.only(range(at, at + 8)) for at in (0, 8, 16))
    fitted = Chain.fit(first, Settings(**AS_A_DWELL)).measure(first).chain
    assert fitted.measure(like).chain is fitted
    cpi = fitted.measure(with_tone)
    assert cpi.correction.tones_hz == pytest.approx([8 * 1e8 / 64], rel=1e-3)
    assert cpi.best.map.noise_floor == pytest.approx(
        fitted.measure(like).best.map.noise_floor, rel=0.15
    )


def test_track_warns_of_a_missing_echo_as_process_does(imported):
    capture = record(imported, [], np.random.default_rng(0))
    for found in (process_capture(capture), track_capture(capture, dwell=DWELL)):
        assert "echo.missing" in [warning.code for warning in found.warnings]


def test_track_says_in_how_many_dwells_the_echo_is_missing():
    tracking = track(bursts([line(21j, 0, hidden=(0.32, 9))], count=10))
    (warning,) = (each for each in tracking.warnings if each.code == "echo.missing")
    assert warning.startswith("in 3 of 10 dwells: ")


@pytest.mark.parametrize("dead", [2, 5])
def test_a_dwell_of_zeros_costs_only_itself(dead):
    block = bursts([line(10j, 9j)], count=10)
    block.received[4 * dead : 4 * dead + 4] = 0
    tracking = track(block)
    assert ([len(each.time_s) for each in tracking.tracks], tracking.observations) == ([9], 36)
    assert "capture.unprocessable" in [warning.code for warning in tracking.warnings]


def test_one_echo_has_one_place(cli, scene):
    options = "--coherent", "--clutter", "static", "--window", "hann"
    for found in cli.json("process", scene("busy-band"), *options)["filters"].values():
        assert found["peak"].items() <= found["detections"][0].items() <= found["target"].items()


@pytest.mark.parametrize("gain", [0, 0.1, 0.5])
def test_a_frame_with_less_gain_is_named_as_a_jump_and_costs_no_other_frame(gain):
    """Its floor is the lowest, but that does not make packets of all the others."""
    block = bursts([line(10j, 9j, -10), line(21j, 0, 10)], count=6, frames=8, noise=1)
    block.received[7::8] *= gain
    tracking = track(block, 8)
    assert ([len(each.time_s) for each in tracking.tracks], tracking.observations) == ([6], 48)
    assert "phase.jumps" in [warning.code for warning in tracking.warnings]
    with pytest.raises(CaptureError, match="jumps in phase or level at frame 7"):
        process_stream(FrameStream.of(block.read(range(8))), Settings(**AS_A_DWELL))


def test_a_background_is_subtracted_around_frames_of_zeros():
    wall = line(21j, 0, 10)
    empty, block = (
        bursts(each, count=1, frames=8, noise=1) for each in ([wall], [wall, line(9j, 0)])
    )
    block.received[6:] = 0
    background = empty.received[:, 0], empty.sent
    result = process_symbols(block.received[:, 0], block.sent, WAVEFORM, background=background)
    assert [each.range_m for each in result.filters["wf"].detections] == pytest.approx([9], abs=0.1)


def test_track_names_the_tones_of_every_dwell():
    block = bursts([line(10j, 9j)], count=6)
    block.received[:12, :, :, 40] += 30
    block.received[12:, :, :, 20] += 30
    (warning,) = (each for each in track(block).warnings if each.code == "interference.tones")
    assert warning.values["tones_hz"] == pytest.approx(np.array([8, -12]) * 1e8 / 64, rel=1e-3)
