import numpy as np
import pytest

import usrp_isac as isac
from tests import physics
from usrp_isac.radar.cancel.clutter_residue import without_residue
from usrp_isac.radar.map import MapPeak

WAVEFORM = isac.Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=32)
STILL_ROW = 16
WALL_CELL = 10
TURNS = 2 * np.pi * np.arange(32) / 32


def map_of(gains, cell=WALL_CELL, noise=1e-8):
    """The map of a path with each symbol's gain."""
    channel = np.outer(gains, np.exp(-2j * np.pi * cell * np.arange(64) / 64))
    channel = channel + physics.noise((32, 64), noise, np.random.default_rng(0))
    return isac.range_doppler(channel, WAVEFORM)


@pytest.fixture(scope="module")
def wall():
    """The row of zero velocity of a wall of unit amplitude."""
    rd_map = map_of(np.ones(32))
    return rd_map.cells(np.array([STILL_ROW]), np.arange(64))


def movers(gains, wall, **options):
    """How many of the strongest peaks are kept."""
    rd_map = map_of(gains - gains.mean(), **options)
    peaks = rd_map.peaks(*np.nonzero(rd_map.power > rd_map.power.max() / 2))
    return len(without_residue(rd_map, peaks, wall))


@pytest.mark.parametrize("modulation", [1j, 1], ids=["phase", "level"])
def test_a_small_modulation_is_residue(wall, modulation):
    """A depth of 0.01 gives each sideband 0.01² / 4 of the wall's power, which is −46 dB."""
    assert movers(np.exp(0.01 * modulation * np.sin(TURNS)), wall) == 0


def test_a_mover_as_weak_has_no_twin(wall):
    assert movers(0.005 * np.exp(1j * TURNS), wall) == 1


@pytest.mark.parametrize("cell", [WALL_CELL + 0.3, 30])
def test_a_pair_at_another_range_moves(wall, cell):
    assert movers(0.01 * np.sin(TURNS), wall, cell=cell) == 2


@pytest.mark.parametrize(("cells", "limit_db"), [(1, -32), (2, -44), (4, -56)])
def test_the_strongest_sidebands_fall_by_12_db_an_octave(wall, cells, limit_db):
    for over_db, kept in ((-2, 0), (2, 2)):
        amplitude = 10 ** ((limit_db + over_db) / 20)
        assert movers(2 * amplitude * np.sin(cells * TURNS), wall) == kept


@pytest.fixture(scope="module")
def noise_map():
    """A map whose floor lies 80 dB under the wall."""
    return map_of(np.zeros(32), noise=1e-8 * 32 * 64)


def peak(rd_map, velocity_cells, cell, snr_db):
    row, column = STILL_ROW + velocity_cells, cell - rd_map.geometry.first_cell
    level = 10 ** (snr_db / 10) * rd_map.noise_floor
    return MapPeak((round(row), column), row, column, level, smear=0.0)


@pytest.mark.parametrize(
    ("velocity_cells", "cell", "snr_db", "is_kept"),
    [
        pytest.param(0.3, WALL_CELL, 50, False, id="slow and far under the wall"),
        pytest.param(-0.3, WALL_CELL, 50, False, id="the same, approaching"),
        pytest.param(0.6, WALL_CELL, 15, False, id="so weak that noise may have moved it"),
        pytest.param(0.3, WALL_CELL, 70, True, id="nearly all that was cancelled"),
        pytest.param(0.3, 30, 50, True, id="away from the wall"),
    ],
)
def test_a_drift_is_slow_and_far_weaker_than_the_clutter(
    noise_map, wall, velocity_cells, cell, snr_db, is_kept
):
    peaks = [peak(noise_map, velocity_cells, cell, snr_db)]
    assert len(without_residue(noise_map, peaks, wall)) == is_kept


def test_the_sidelobes_of_residue_go_with_it_and_movers_stay(noise_map, wall):
    places = (0.2, 0, 50), (3, 0, 33), (3, 0, 45), (12, 0, 33), (3, 4, 33)
    residue, sidelobe, *others = (peak(noise_map, v, WALL_CELL + r, db) for v, r, db in places)
    assert without_residue(noise_map, [residue, sidelobe, *others], wall) == others
    assert without_residue(noise_map, [sidelobe], wall) == [sidelobe]
