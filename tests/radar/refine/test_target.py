from dataclasses import replace

import numpy as np
import pytest

from tests.radar import maps
from tests.radar.maps import SUBCARRIERS, SYMBOLS, WAVEFORM
from usrp_isac.radar.refine.target import choose, refine

ELEMENTS = SYMBOLS * SUBCARRIERS


def scene(paths, noise=1e-3, **options):
    rd_map = maps.noisy_map(paths, np.random.default_rng(0), noise=noise, **options)
    return rd_map, [maps.peak_near(rd_map, *path[1:]) for path in paths]


@pytest.mark.parametrize(("cells", "index"), [(None, 0), (31.9, 1), (32.1, 2), (50, None)])
def test_the_target_is_the_strongest_peak_within_two_cells_of_the_range(cells, index):
    rd_map, peaks = scene([(3, 0, 10), (2, 0, 30), (1, 5, 33)])
    chosen = choose(rd_map, peaks, cells and cells * WAVEFORM.range_cell_m)
    assert chosen is (None if index is None else peaks[index])


@pytest.mark.parametrize("max_range_m", [None, 40])
@pytest.mark.parametrize("phase", [1, 1j, -1])
def test_a_fit_removes_the_sidelobes_of_a_stronger_neighbour(phase, max_range_m):
    rd_map, peaks = scene([(4 * phase, 0.1, 14.5), (1, 0.2, 20.3)], max_range_m=max_range_m)
    assert abs(maps.position(rd_map, peaks[1]) - (0.2, 20.3)).max() > 4 * 2e-3
    fit = refine(rd_map, peaks[1], peaks)
    assert maps.position(rd_map, fit.peak) == pytest.approx((0.2, 20.3), abs=2e-3)
    assert fit.peak.power == pytest.approx(ELEMENTS, rel=0.005)
    assert not fit.doubtful


def test_sidelobes_that_do_not_fit_their_model_are_doubted():
    # The neighbour is two paths that the map does not resolve, and only one is known.
    rd_map, peaks = scene([(4, 0, 16.3), (3j, 0, 17.1), (1, 0, 21.3)])
    assert refine(rd_map, peaks[2], [peaks[0], peaks[2]]).doubtful


def test_a_faint_migrating_or_notched_target_is_left_as_it_is():
    rd_map, (faint,) = scene([(1, 0.2, 20.3)], noise=ELEMENTS / 30)
    assert refine(rd_map, faint, [faint]).peak is faint
    rd_map, (strong,) = scene([(1, 0.2, 20.3)])
    for peak in (replace(strong, smear=2.0), replace(strong, weakening=3.0)):
        assert refine(rd_map, peak, [peak]).peak is peak
