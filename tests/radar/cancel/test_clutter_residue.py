import numpy as np
import pytest

import usrp_isac as isac
from tests import physics
from tests.radar.cancel.signals import response
from usrp_isac.radar.cancel.clutter_residue import without_residue
from usrp_isac.radar.map import MapPeak

WAVEFORM = isac.Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=32)
STILL_ROW = 16
WALL_COLUMN = 10


@pytest.fixture(scope="module")
def rd_map():
    """A map whose floor is 1."""
    return isac.range_doppler(physics.noise((8, 32, 64), 1, np.random.default_rng(0)), WAVEFORM)


@pytest.fixture(scope="module")
def static():
    """The range profile of a wall 80 dB over the floor."""
    return abs(np.fft.ifft(response([(1e4, WALL_COLUMN)], 64))) ** 2


def peak(velocity_cells, column, snr_db):
    row = STILL_ROW + velocity_cells
    return MapPeak((round(row), column), row, column, 10 ** (snr_db / 10), smear=0.0)


@pytest.mark.parametrize(
    ("velocity_cells", "column", "snr_db", "is_kept"),
    [
        pytest.param(0.3, WALL_COLUMN, 50, False, id="slow and far under the wall"),
        pytest.param(-0.3, WALL_COLUMN, 50, False, id="the same, approaching"),
        pytest.param(0.6, WALL_COLUMN, 15, False, id="so weak that noise may have moved it"),
        pytest.param(0.6, WALL_COLUMN, 50, True, id="too fast"),
        pytest.param(0.3, WALL_COLUMN, 70, True, id="nearly all that was cancelled"),
        pytest.param(0.3, 30, 50, True, id="away from the wall"),
    ],
)
def test_residue_is_slow_and_far_weaker_than_the_clutter(
    rd_map, static, velocity_cells, column, snr_db, is_kept
):
    assert len(without_residue(rd_map, [peak(velocity_cells, column, snr_db)], static)) == is_kept


def test_the_sidelobes_of_residue_go_with_it_and_movers_stay(rd_map, static):
    residue = peak(0.2, WALL_COLUMN, 50)
    sidelobe = peak(3, WALL_COLUMN, 30)
    movers = [peak(3, WALL_COLUMN, 45), peak(12, WALL_COLUMN, 30), peak(3, WALL_COLUMN + 4, 30)]
    assert without_residue(rd_map, [residue, sidelobe, *movers], static) == movers
    assert without_residue(rd_map, [sidelobe], static) == [sidelobe]
