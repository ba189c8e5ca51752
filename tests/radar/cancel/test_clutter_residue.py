import numpy as np
import pytest
from usrp_isac.radar.cancel.clutter_sidebands import is_sideband

import usrp_isac as isac
from tests import physics

WAVEFORM = isac.Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=32)
WALL_CELL = 10
TURNS = 2 * np.pi * np.arange(32) / 32


def verdicts(gains, *, cell=WALL_CELL):
    """Whether each peak of what is left at a range is a sideband of a wall of unit amplitude."""
    delayed, wall = (np.exp(-2j * np.pi * at * np.arange(64) / 64) for at in (cell, WALL_CELL))
    noise = physics.noise((32, 64), 1e-8, np.random.default_rng(0))
    rd_map = isac.range_doppler(np.outer(gains - gains.mean(), delayed) + noise, WAVEFORM)
    clutter = isac.range_doppler(np.outer(np.ones(32), wall), WAVEFORM).power[rd_map.still_row]
    rows, columns = np.nonzero(rd_map.power > rd_map.power.max() / 2)
    return [is_sideband(rd_map, peak, clutter) for peak in rd_map.peaks(rows, columns)]


@pytest.mark.parametrize("modulation", [1j, 1], ids=["phase", "level"])
def test_a_small_modulation_gives_two_sidebands(modulation):
    """A depth of 0.01 gives each sideband 0.01² / 4 of the wall's power, which is −46 dB."""
    assert verdicts(np.exp(0.01 * modulation * np.sin(TURNS))) == [True, True]


def test_a_mover_as_weak_has_no_twin():
    assert verdicts(0.005 * np.exp(1j * TURNS)) == [False]


def test_a_pair_away_from_the_wall_moves():
    assert verdicts(0.01 * np.sin(TURNS), cell=30) == [False, False]


@pytest.mark.parametrize(("cells", "limit_db"), [(1, -32), (2, -44), (4, -56)])
def test_the_strongest_sidebands_fall_by_12_db_an_octave(cells, limit_db):
    for over_db, expected in ((-2, True), (2, False)):
        amplitude = 10 ** ((limit_db + over_db) / 20)
        assert verdicts(2 * amplitude * np.sin(cells * TURNS)) == [expected] * 2
