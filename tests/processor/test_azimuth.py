"""Azimuth, standard errors and detection with an array, on echoes written from the physics."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import usrp_isac as isac
from tests import physics
from tests.processor.frames import WAVEFORM
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.processor import sampled_frames
from usrp_isac.processor.api import process_stream
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings

GRID = replace(WAVEFORM, symbols=16)
WAVELENGTH_M = physics.C / GRID.carrier_hz
CELLS = np.array([GRID.range_cell_m, GRID.velocity_cell_mps])
FOUR = np.arange(4) * WAVELENGTH_M / 2
WALL = (1, 30.4, 0, -30)


def echoes(paths, positions_m=FOUR, *, frames=4, noise=0.01, seed=0, waveform=GRID):
    """Y and X of paths (amplitude, range, velocity, azimuth), which reach p sooner by p·sin/c."""
    rng = np.random.default_rng(seed)
    sent = physics.random_grids(waveform, frames, rng)
    received = np.array(
        [
            physics.received_grids(
                sent,
                waveform,
                [(a, r - p * np.sin(np.radians(az)) / 2, v) for a, r, v, az in paths],
            )
            for p in positions_m
        ]
    )
    received = received + physics.noise(received.shape, noise, rng)
    shape = frames, *waveform.grid_shape
    return received.reshape(-1, *shape).swapaxes(0, 1), sent.reshape(shape)


def process(arrays, positions_m=FOUR, waveform=GRID, **options):
    return isac.process_symbols(
        *arrays, waveform, positions_m=positions_m, **{"filters": "mf"} | options
    )


def place(found):
    return found.range_m, found.velocity_mps, found.azimuth_deg


def misses(positions_m, snr_db, *, frames=4, trials=16, **options):
    """The rms errors and stated errors, of six paths whose SNR over all channels is given."""
    rng, measured, stated = np.random.default_rng(1), [], []
    noise = frames * len(positions_m) * np.prod(GRID.grid_shape) / 10 ** (snr_db / 10)
    for seed in range(trials):
        cells = np.array([(6 + 19 * n, 2 * n - 5) for n in range(6)]) + rng.uniform(
            -0.5, 0.5, (6, 2)
        )
        truths = np.column_stack([cells * CELLS, rng.choice([-30, 30], 6)])
        paths = [(1, *truth) for truth in truths]
        arrays = echoes(paths, positions_m, frames=frames, noise=noise, seed=seed)
        found = process(arrays, positions_m, pfa=1e-4, **options).filters["mf"].detections
        for truth in truths:
            at = min(found, key=lambda at: np.abs((place(at)[:2] - truth[:2]) / CELLS).sum())
            measured.append(np.array(place(at), float) - truth)
            stated.append((at.range_error_m, at.velocity_error_mps, at.azimuth_error_deg))
    return (np.sqrt(np.square(np.array(each, float)).mean(axis=0)) for each in (measured, stated))


def bound(positions_m, snr_db, *, dwell_frames=1):
    """The Cramér-Rao bound 1/√(2·SNR·Var φ′) at 30°, for the phase's slope φ′ by each parameter."""
    slopes = [
        2 * np.pi / np.sqrt(12) / CELLS[0],
        2 * np.pi / np.sqrt(12) / CELLS[1] * dwell_frames,
        2 * np.pi * np.std(positions_m) / WAVELENGTH_M * np.cos(np.pi / 6) * np.pi / 180,
    ]
    return 1 / np.sqrt(2 * 10 ** (snr_db / 10)) / np.array(slopes)


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize(("spacing", "snr_db"), [([0, 1], 22), ([0, 1, 4, 6], 30)])
def test_errors_meet_the_cramer_rao_bound_and_are_as_stated(spacing, snr_db, coherent):
    positions_m = np.array(spacing) * WAVELENGTH_M / 2
    measured, stated = misses(positions_m, snr_db, coherent=coherent)
    least = bound(positions_m, snr_db, dwell_frames=4 if coherent else 1)
    assert measured / least == pytest.approx(1, abs=0.25)
    assert stated / measured == pytest.approx(1, abs=0.25)


def test_an_average_uses_the_frames_that_were_not_sampled(monkeypatch):
    monkeypatch.setattr(sampled_frames, "_ELEMENTS", 1)
    measured, _ = misses(FOUR[:2], 32, frames=16, trials=8)
    # Two frames of the sixteen would give 2.8 times the bound.
    assert measured / bound(FOUR[:2], 32) == pytest.approx(1, abs=0.3)


def test_the_stated_errors_hold_where_a_long_average_spares_frames():
    measured, stated = misses(FOUR[:2], 48, frames=192, trials=6)
    assert stated / measured == pytest.approx(1, abs=0.3)
    assert stated[2] < 0.2


@pytest.mark.parametrize("options", [{}, {"coherent": True}, {"window": "hann"}], ids=str)
def test_one_channel_states_its_errors_too(options):
    measured, stated = misses([0], 33, **options)
    assert stated[:2] / measured[:2] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_strong_targets_own_data_floor_is_not_taken_for_noise(channels):
    rng, measured, stated = np.random.default_rng(2), [], []
    for seed in range(30):
        truth = rng.uniform(4, 5, 2) * CELLS
        arrays = echoes([(1, *truth, 20)], FOUR[:channels], frames=2, noise=0.003, seed=seed)
        at = process(arrays, FOUR[:channels]).filters["mf"].target
        measured.append((place(at)[:2] - truth) / CELLS)
        stated.append((at.range_error_m, at.velocity_error_mps) / CELLS)
    assert np.linalg.norm(stated) / np.linalg.norm(measured) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize(
    ("amplitude", "noise"), [(0, 1), (1, 0.4), (1, 0.003)], ids=["noise", "both", "data"]
)
def test_false_alarms_come_at_the_stated_rate(amplitude, noise, coherent):
    waveform = replace(GRID, fft_size=512, subcarriers=512, symbols=32 if coherent else 128)
    arrays = echoes([(amplitude, *WALL[1:])], frames=4, noise=noise, waveform=waveform)
    result = process(arrays, waveform=waveform, pfa=1e-3, coherent=coherent).filters["mf"]
    assert 0.5 < len(result.detections) / (1e-3 * result.power.size) < 2
    assert all(abs(at.azimuth_deg) <= 90 for at in result.detections)


@pytest.mark.parametrize(
    ("channels", "velocity_mps", "coherent"), [(4, 0, True), (8, 0, False), (3, 20, False)]
)
def test_two_targets_in_one_cell_are_separated(channels, velocity_mps, coherent):
    positions_m = np.arange(channels) * WAVELENGTH_M / 2
    paths = [(1, 15.0, 0, -12), (0.5, 15.3, velocity_mps, 21)]
    result = process(echoes(paths, positions_m), positions_m, coherent=coherent)
    first, second = result.filters["mf"].detections
    for found, (_, range_m, _, azimuth_deg) in zip((first, second), paths, strict=True):
        assert found.azimuth_deg == pytest.approx(azimuth_deg, abs=0.5)
        assert found.range_m == pytest.approx(range_m, abs=0.03)
    assert first.snr_db - second.snr_db == pytest.approx(6, abs=0.7)
    assert place(result.filters["mf"].target) == place(first)


def test_errors_of_calibration_make_no_second_target_and_large_ones_warn():
    received, sent = echoes([WALL], noise=1e-3)
    for scale, warns in ((1, False), (8, True)):
        gains = np.exp(1j * np.radians(scale * np.array([4, -4, -4, 4])) + [0.03, 0, 0, -0.03])
        result = process((received * gains[:, None, None], sent))
        (found,) = result.filters["mf"].detections
        assert found.azimuth_error_deg > 0.3
        assert any("fits no plane wave" in text for text in result.warnings) == warns


def test_a_weak_path_keeps_its_azimuth_in_a_strong_ones_sidelobes():
    result = process(echoes([WALL, (0.25, 36.5, 0, 25)], noise=1e-3), filters="rf")
    assert result.filters["rf"].detections[1].azimuth_deg == pytest.approx(25, abs=0.1)


def test_the_wavelength_is_that_of_the_used_band():
    band = {"subcarriers": 64, "first_subcarrier": 0, "null_subcarriers": (3, 4, 5)}
    waveform, positions_m = replace(GRID, carrier_hz=0.3e9, **band), np.arange(4) * 0.4
    arrays = echoes([(1, 15.4, 0, 25)], positions_m, waveform=waveform)
    found = process(arrays, positions_m, waveform).filters["mf"].target
    assert found.azimuth_deg == pytest.approx(25, abs=0.04)


def test_a_target_that_crosses_range_cells_is_followed():
    speed_mps = 3 * GRID.range_cell_m / (16 * GRID.frame_duration_s)
    waveform = replace(GRID, carrier_hz=0.2e9, sample_rate_hz=100e6)
    positions_m = FOUR * GRID.carrier_hz / waveform.carrier_hz / 4
    arrays = echoes([(1, 20.3, speed_mps, 40)], positions_m, frames=16, waveform=waveform)
    found = process(arrays, positions_m, waveform).filters["mf"].target
    assert place(found) == pytest.approx((20.3, speed_mps, 40), rel=0.004)


@pytest.mark.parametrize(
    "options",
    [{"clutter": "static", "coherent": True}, {"cancel_leak_m": 4}, {"background": True}],
    ids=str,
)
def test_cancelling_leaves_the_azimuth(options):
    leak, walker = (30, 0.4, 0, -60), (0.3, 21.7, 60, 35)
    if "background" in options:
        options = {"background": tuple(1j * each for each in echoes([leak], seed=5))}
    found = process(echoes([leak, walker]), **options).filters["mf"].target
    assert place(found) == pytest.approx(walker[1:], rel=0.01)


def test_a_packet_in_one_channel_and_a_tone_in_another_are_removed():
    received, sent = echoes([WALL], frames=16)
    received[5, 2] += physics.noise(GRID.grid_shape, 50, np.random.default_rng(3))
    received[:, 3, :, GRID.subcarriers // 2] += 20
    result = process((received, sent))
    assert (result.interference.left_out, len(result.interference.tones_hz)) == ((5,), 1)
    assert result.filters["mf"].target.azimuth_deg == pytest.approx(-30, abs=0.05)


def test_grating_lobes_are_warned_of_and_the_lobe_at_broadside_is_given():
    for spacing, azimuth_deg in (([0, 2], np.degrees(np.arcsin(0.75 - 1))), ([0, 2, 5], 48.59)):
        positions_m = np.array(spacing) * WAVELENGTH_M / 2
        result = process(echoes([(1, 15, 0, 48.59)], positions_m), positions_m)
        assert result.filters["mf"].target.azimuth_deg == pytest.approx(azimuth_deg, abs=0.1)
        warned = [text for text in result.warnings if "grating lobes" in text]
        assert ["±30°" in text for text in warned] == [True] * (len(spacing) == 2)


def test_without_trusted_phases_the_azimuth_is_withheld_and_the_rest_stands():
    received, sent = echoes([WALL])
    received *= np.exp([0, 2j, -1j, 3j])[:, None, None]
    block = FrameBlock.of_arrays(received, sent, GRID, tuple(FOUR))
    block = replace(block, timing=replace(block.timing, phase_doubt="the radio was retuned"))
    stale, unplaced = (
        process_stream(FrameStream.of(block), Settings()),
        process((received, sent), None),
    )
    for result, reason in ((stale, "the radio was retuned"), (unplaced, "give positions_m")):
        assert any("azimuth is withheld" in text and reason in text for text in result.warnings)
        assert "azimuth_deg" not in result.to_dict()["filters"]["mf"]["target"]
        assert result.filters["mf"].target.range_m == pytest.approx(WALL[1], abs=0.005)
        with pytest.raises(isac.IsacError, match="no azimuths"):
            isac.plot.plan_view(result, filter="mf")


def test_arrays_that_do_not_fit_are_refused():
    received, sent = echoes([WALL])
    for positions_m, words in (([0, 1], "a channel for each"), ([0, 0, 1, 2], "in one place")):
        with pytest.raises(isac.IsacError, match=words):
            process((received, sent), positions_m)
    with pytest.raises(isac.IsacError, match="number of channels is 2"):
        process((received, sent), None, background=(received[:, :2], sent))
    received[:, 2] = 0
    with pytest.raises(isac.IsacError, match="channel 2: its frames hold only zeros"):
        process((received, sent))


def test_the_figures_and_the_files_show_where_the_target_is(tmp_path):
    from matplotlib.figure import Figure

    result = process(echoes([(1, 15, 0, 30)]), range_time=True)
    beams = result.range_azimuth
    row, column = np.unravel_index(beams.power.argmax(), beams.power.shape)
    assert (beams.azimuth_deg[row], result.range_m[column]) == pytest.approx((30, 15), abs=0.1)
    plan = isac.plot.plan_view(result, Figure().subplots())
    (marks,) = (line for line in plan.lines if line.get_label() == "static")
    assert marks.get_xydata()[0] == pytest.approx((7.5, 7.5 * 3**0.5), abs=0.02)

    written = {path.name for path in isac.save_report(result, tmp_path)}
    assert {"plan.png", "range-azimuth.png"} <= written
    (found,) = csv.DictReader((tmp_path / "detections.csv").read_text().splitlines())
    assert float(found["azimuth_deg"]) == pytest.approx(
        30, abs=4 * float(found["azimuth_error_deg"])
    )
    isac.save_report(process(echoes([WALL], [0]), None), tmp_path, plots=False)
    assert not (tmp_path / "plan.png").exists()
