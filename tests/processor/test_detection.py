import dataclasses

import numpy as np
import pytest

from tests import physics
from tests.processor.frames import WAVEFORM, frames, places, process
from usrp_isac import Scene, Target, Waveform, process_capture, range_doppler
from usrp_isac.radar.detection import detect
from usrp_isac.radar.windows import WINDOWS

CELL_MPS = WAVEFORM.velocity_cell_mps


@pytest.fixture(scope="module", params=[("none", 1), ("hann", 1), ("none", 16), ("hann", 16)])
def noise_map(request):
    (window, looks), waveform = request.param, Waveform(subcarriers=640, symbols=640)
    noise = np.random.default_rng(0).standard_normal((looks, 640, 1280), "f4").view("c8")
    return range_doppler(noise, waveform, window=window)


@pytest.mark.parametrize("method", ["ca", "os"])
@pytest.mark.parametrize("pfa", [1e-3, 1e-4])
def test_noise_gives_detections_at_the_stated_rate(noise_map, method, pfa):
    rate = len(detect(noise_map, method=method, pfa=pfa)) / noise_map.power.size
    assert pfa / 1.6 < rate < 1.6 * pfa


def test_a_target_35_db_under_a_strong_one_and_12_m_behind_it(simulate):
    scene = Scene(4, (Target(15.6), Target(27.6, gain_db=-35)))
    capture = simulate(waveform=Waveform(), scene=scene)
    for measured in process_capture(capture, window="hann", cfar="os").filters.values():
        assert places(measured)[:, 0] == pytest.approx([15.6, 27.6], abs=0.3)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("cells", [(10, 0), (10.5, 0.5), (20.27, -3.4)])
def test_a_very_strong_target_is_one_detection(window, count, cells):
    paths = [(1, cells[0] * WAVEFORM.range_cell_m, cells[1] * CELL_MPS)]
    result = process(frames(paths, count=count, noise=1e-5), window=window, cfar="ca")
    assert [len(measured.detections) for measured in result.filters.values()] == [1, 1, 1]


@pytest.mark.parametrize(("window", "loss"), [("none", 1), ("hann", 1.5**2)])
def test_a_weaker_target_is_placed_between_cells_with_its_whole_snr(window, loss):
    paths = [(1, 9, 0), (0.3j, 40.9, 4.3 * CELL_MPS)]
    result = process(frames(paths, noise=0.1), window=window, filters=("rf",))
    _, weak = result.filters["rf"].detections
    assert weak.range_m == pytest.approx(40.9, abs=0.05)
    assert weak.velocity_mps == pytest.approx(4.3 * CELL_MPS, abs=0.03 * CELL_MPS)
    assert weak.snr_db == pytest.approx(physics.db(0.09 * 4096 / 0.268542 / loss), abs=0.25)


def test_the_skirt_of_a_target_beyond_the_gate_is_no_target():
    for seed in range(4):
        made = frames([(0.03, 9, 5 * CELL_MPS), (1, 80.2, 0)], count=1, noise=1e-4, seed=seed)
        result = process(made, max_range_m=45, filters=("rf",))
        assert places(result.filters["rf"])[:, 0] == pytest.approx([9], abs=0.1)


def test_the_ghosts_of_boosted_pilots_are_no_targets():
    grids = physics.random_grids(WAVEFORM, 8, np.random.default_rng(0))
    grids[:, ::8] = 2
    result = process(frames([(1, 15, 0)], count=8, grids=grids))
    assert result.filters["mf"].range_profile_db[8 + 10 + 16] > -15
    assert len(result.filters["mf"].detections) == 1


def test_a_ridge_of_phase_noise_is_no_row_of_targets():
    rng = np.random.default_rng(0)
    made = [
        dataclasses.replace(
            frame, received=frame.received * np.exp(1j * rng.normal(0, 0.1, (32, 1)))
        )
        for frame in frames([(1, 15, 0)], noise=0.01)
    ]
    for coherent in (False, True):
        assert len(process(made, coherent=coherent).filters["rf"].detections) == 1


def test_the_floor_of_a_repeated_frame_is_not_taken_to_average_out(imported, small):
    rng = np.random.default_rng(0)
    tx = physics.sent_samples(physics.random_grids(small.waveform, 1, rng), small.waveform)
    rx = np.tile(tx, 32) + physics.noise(32 * len(tx), 0.03, rng)
    capture = imported(tx, rx, small.waveform, start=0, repeat=True)
    for coherent in (False, True):
        result = process_capture(capture, coherent=coherent)
        assert [len(measured.detections) for measured in result.filters.values()] == [1, 1, 1]
    assert "the sent frames repeat" in result.warnings[0]


@pytest.mark.parametrize("count", [1, 16])
def test_a_row_of_walls_without_a_window_is_no_ridge(count):
    ranges = [13.3, 53.5, 66.7, 80.3, 102.5]
    paths = zip([0.16, 0.56, 0.32, 0.63, 0.5], ranges, [0] * 5, strict=True)
    result = process(frames(list(paths), count=count, noise=0.003), filters=("rf",))
    assert sorted(places(result.filters["rf"])[:, 0]) == pytest.approx(ranges, abs=0.2)
