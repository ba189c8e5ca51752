"""References of pilots or a preamble alone, and loops that hold padding."""

from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from usrp_isac import IsacError, Waveform, import_recording, process_capture

LTE = Waveform(
    carrier_hz=800e6,
    sample_rate_hz=1.92e6,
    fft_size=128,
    subcarriers=73,
    null_subcarriers=(0,),
    cyclic_prefix=(10, 9, 9, 9, 9, 9, 9),
    symbols=140,
)
SMALL = Waveform(sample_rate_hz=125e6, fft_size=320, subcarriers=256, cyclic_prefix=80, symbols=4)


def qpsk(shape, rng):
    return rng.choice([1, 1j, -1, -1j], shape)


@pytest.fixture
def from_grid(new_path):
    def from_grid(grid, rx, waveform, **options):
        paths = {"tx_grid": new_path(".npy"), "rx": new_path(".npy")}
        for path, values in zip(paths.values(), (grid, rx), strict=True):
            np.save(path, values)
        return import_recording(new_path(), waveform=waveform, **paths, **options)

    return from_grid


def cell(seed, paths, *, snr_db, frames=8, **clocks):
    """Return a frame of pilots laid out as LTE's, and a recording of them among unknown data."""
    rng, pilots = np.random.default_rng(seed), np.zeros((140, 72), complex)
    pilots[0::7, 1::6], pilots[4::7, 4::6] = qpsk((2, 20, 12), rng)
    pilots = np.insert(pilots, 36, 0, axis=1)
    grids = np.tile(pilots, (frames, 1))
    grids = np.where(grids == 0, physics.random_grids(LTE, frames, rng), grids)
    rx = physics.between_radios(grids, LTE, paths, **clocks)[8000:]
    return pilots, rx + physics.noise(len(rx), 10 ** (-snr_db / 10), rng)


@pytest.mark.parametrize("coherent", [False, True])
def test_each_path_of_a_cell_is_given_once(from_grid, coherent):
    paths = [(0, 0, 0), (-10, 560, 60)]
    capture = from_grid(*cell(0, paths, snr_db=15, ppm=31), LTE, repeat=True, remove_offset=True)
    result = process_capture(capture, coherent=coherent, filters="wf", window="hann")
    found = result.filters["wf"].detections
    assert [each.range_m for each in found] == pytest.approx([0, 560], abs=10)
    assert [each.velocity_mps for each in found] == pytest.approx([0, 60], abs=0.5)
    # Every sixth subcarrier but for a step of seven over DC, and nearly 4,000 times a second.
    expected = physics.C / (2 * 6 * 15e3), physics.C / 800e6 * 4000 / 4
    assert result.unambiguous == pytest.approx(expected, rel=0.03)
    assert result.snr_in_db == pytest.approx(15 + physics.db(1.1), abs=0.5)
    assert any(warning.code == "echo.ambiguous" for warning in result.warnings)
    assert not any("prefix" in warning for warning in result.warnings)


@pytest.mark.parametrize(("seed", "ppm"), [(2, -45), (3, 31)])
def test_a_cell_19_db_out_of_one_frame_locks_onto_no_image(from_grid, seed, ppm):
    snr_db = 19 - physics.db(480)
    capture = from_grid(
        *cell(seed, [(0, 0, 0)], snr_db=snr_db, ppm=ppm), LTE, repeat=True, remove_offset=True
    )
    assert capture.metadata.carrier_offset_hz == pytest.approx(800 * ppm, abs=5)
    assert capture.metadata.clock_offset_ppm == pytest.approx(ppm, abs=2)
    assert capture.metadata.bursts[0].start == pytest.approx(19_200 + 900 - 8000, abs=2)


def test_a_receivers_dc_is_not_moved_onto_the_pilots(from_grid):
    """The offset would put it on the pilots two subcarriers under the carrier."""
    grid, rx = cell(0, [(0, 0, 0)], snr_db=15, ppm=37.5, frames=3)
    result = process_capture(from_grid(grid, rx + 0.5, LTE, repeat=True, remove_offset=True))
    assert result.snr_in_db == pytest.approx(15, abs=0.5)
    assert not any("interference" in warning for warning in result.warnings)


def test_without_the_flag_an_offset_is_not_taken_for_an_image(from_grid):
    with pytest.raises(IsacError, match=r"\+14 kHz; add --remove-offset"):
        from_grid(*cell(5, [(0, 0, 0)], snr_db=15, ppm=18, frames=3), LTE, repeat=True)


def test_a_grid_that_is_mostly_empty_shows_one_path(imported):
    used, rng = np.zeros((4, 256), bool), np.random.default_rng(0)
    used[[0, 2], 64:191] = used[[1, 3], ::4] = True
    grid = used * qpsk(used.shape, rng)
    rx = physics.echo(grid, SMALL, range_m=15.4, tail=400) + physics.noise(2000, 1e-3, rng)
    result = process_capture(imported(physics.sent_samples(grid, SMALL), rx, SMALL, start=0))
    for measured in result.filters.values():
        assert [each.range_m for each in measured.detections] == pytest.approx([15.4], abs=0.05)


@pytest.mark.parametrize(("coherent", "velocity_mps"), [(False, 0), (True, 300)])
def test_one_known_symbol_tells_velocity_only_in_a_dwell(from_grid, coherent, velocity_mps):
    waveform, rng = replace(SMALL, symbols=14), np.random.default_rng(0)
    known = np.zeros((14, 256), complex)
    known[5] = qpsk(256, rng)
    rx = physics.echo(np.tile(known, (12, 1)), waveform, range_m=15.4, velocity_mps=300)
    rx += physics.noise(len(rx), 0.1, rng)
    capture = from_grid(known, rx, waveform, repeat=True, start=0)
    result = process_capture(capture, coherent=coherent, filters="wf")
    (found,) = result.filters["wf"].detections
    assert found.range_m == pytest.approx(15.4, abs=0.05)
    assert found.velocity_mps == pytest.approx(velocity_mps, abs=2)
    frame_rate_mps = physics.C / 3e9 / 2 / waveform.frame_duration_s
    assert result.unambiguous[1] == pytest.approx(coherent * frame_rate_mps / 2, rel=0.01)


def test_boosted_pilots_among_data_are_no_paths(imported):
    waveform, rng = (
        Waveform(fft_size=256, subcarriers=256, cyclic_prefix=64, symbols=32),
        np.random.default_rng(0),
    )
    grid = qpsk((32, 256), rng)
    grid[0::4, 0::8] *= 3
    grid[2::4, 4::8] *= 3
    rx = physics.echo(grid, waveform, range_m=15.4) + physics.noise(10_240, 1e-2, rng)
    result = process_capture(imported(physics.sent_samples(grid, waveform), rx, waveform, start=0))
    assert [each.range_m for each in result.filters["mf"].detections] == pytest.approx(
        [15.4], abs=0.05
    )


@pytest.mark.parametrize("options", [{"repeat": True}, {"period": 3300}])
def test_a_loop_may_hold_padding(imported, options):
    rng = np.random.default_rng(0)
    frames = physics.sent_samples(physics.random_grids(SMALL, 2, rng), SMALL)
    loop = np.pad(frames, (30, 70))
    rx = np.tile(loop, 4)[1000:] + physics.noise(12_200, 0.01, rng)
    tx = loop if "repeat" in options else loop[:-70]
    with pytest.raises(IsacError, match="give --tx-start 30"):
        imported(tx, rx, SMALL)
    capture = imported(tx, rx, SMALL, tx_start=30, **options)
    assert [(burst.start, burst.frames) for burst in capture.metadata.bursts] == [
        *((630, 1), (2330, 2), (5630, 2), (8930, 2))
    ]
    assert process_capture(capture).snr_in_db == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        (np.ones((256, 4)), {}, "transpose it"),
        (np.full((4, 256), np.nan), {}, "NaN"),
        (np.zeros((4, 256)), {}, "no signal"),
        (np.eye(4, 256), {"period": 1599}, "at least a frame's 1600"),
        (np.eye(4, 256), {"tx": "tx.cf32"}, "either --tx or --tx-grid"),
    ],
)
def test_a_bad_reference_is_named(from_grid, grid, options, message):
    with pytest.raises(IsacError, match=message):
        from_grid(grid, physics.noise(4000, 1, np.random.default_rng(0)), SMALL, **options)
