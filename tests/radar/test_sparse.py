import numpy as np
import pytest

from tests import physics
from tests.radar import maps
from tests.radar.maps import SUBCARRIERS, SYMBOLS, WAVEFORM
from usrp_isac import detect, range_doppler
from usrp_isac.radar.sparse import SparseSpread, is_sparse

SYMBOL, SUBCARRIER = np.indices((SYMBOLS, SUBCARRIERS))
FULL = np.ones((SYMBOLS, SUBCARRIERS))
COMB = FULL * (SUBCARRIER % 4 == 0)
LATTICE = COMB * (SYMBOL % 2 == 0)
STAGGERED = FULL * (SYMBOL % 4 == 0) * (SUBCARRIER % 8 == SYMBOL % 8)


def spread_of(usage, frames=1):
    return SparseSpread(usage, usage, np.ones((frames, SYMBOLS)), np.ones(SUBCARRIERS))


def test_a_full_grid_is_not_sparse_whatever_its_nulls_and_random_gains():
    nulls = FULL * (abs(SUBCARRIER - 64) > 3)
    gains = abs(np.random.default_rng(0).choice(physics.QAM64, FULL.shape)) ** 2
    assert not is_sparse(FULL, FULL)
    assert not is_sparse(nulls, nulls * gains)


def test_gains_that_are_a_product_of_the_two_axes_are_not_sparse_for_their_rounding():
    assert not is_sparse(FULL, (1 + 0.1 * (SYMBOL % 2)) * (1 + 0.3 * (SUBCARRIER % 2)))


def test_pilots_are_sparse_alone_and_when_boosted_among_data():
    assert is_sparse(COMB, COMB)
    assert is_sparse(FULL - STAGGERED, FULL - STAGGERED)
    assert is_sparse(FULL, FULL + STAGGERED)


@pytest.mark.parametrize(
    ("usage", "frames", "velocity_cells", "range_cells"),
    [
        (FULL * (SUBCARRIER < 50), 1, np.inf, np.inf),
        (COMB, 1, np.inf, SUBCARRIERS / 4),
        (FULL * (SUBCARRIER % 3 == 0), 1, np.inf, SUBCARRIERS / 3),
        (LATTICE, 1, SYMBOLS / 2, SUBCARRIERS / 4),
        (LATTICE, 5, 5 * SYMBOLS / 2, SUBCARRIERS / 4),
        (STAGGERED, 1, SYMBOLS / 4, SUBCARRIERS / 8),
        (FULL * (SYMBOL == 0), 1, 0, np.inf),
        (FULL * (SYMBOL < 2), 5, 5, np.inf),
    ],
    ids=[
        "part-band",
        "comb",
        "comb-3",
        "lattice",
        "lattice-dwell",
        "staggered",
        "one-symbol",
        "preamble-dwell",
    ],
)
def test_the_pilots_spacing_sets_what_is_unambiguous(usage, frames, velocity_cells, range_cells):
    spread = spread_of(usage, frames)
    assert spread.velocity_cells == pytest.approx(velocity_cells, abs=0.01)
    assert spread.range_cells == pytest.approx(range_cells, abs=0.01)


@pytest.mark.parametrize("frames", [1, 3])
def test_the_bound_is_the_response_in_the_images_and_no_less_elsewhere(frames):
    grid = maps.channel([(1, 2.3 / frames, 10.4)], frames=frames) * STAGGERED
    response = abs(np.fft.ifft2(grid.reshape(-1, SUBCARRIERS))) / STAGGERED.mean()
    rows, columns = np.indices(response.shape).reshape(2, -1)
    bound = spread_of(STAGGERED, frames).bound((2.3, 10.4), rows, columns, 0)
    assert (bound >= response.ravel() - 1e-5).all()
    assert bound.max() < 1.001
    assert bound[response.argmax()] == pytest.approx(response.max(), rel=1e-4)
    assert np.median(bound) < 4 * np.median(response)


@pytest.mark.parametrize("usage", [COMB, LATTICE, STAGGERED], ids=["comb", "lattice", "staggered"])
@pytest.mark.parametrize("window", ["none", "hann"])
def test_a_path_is_detected_once_and_not_at_its_images(usage, window):
    frames = maps.channel([(1, -2.3, 6.4)], frames=2)
    frames += physics.noise(frames.shape, 0.01, np.random.default_rng(0))
    rd_map = range_doppler(frames * usage, WAVEFORM, window=window)
    np.testing.assert_allclose(maps.in_cells(rd_map, detect(rd_map)), [(-2.3, 6.4)], atol=0.02)
    assert rd_map.strongest_cell() == (maps.ZERO_ROW - 2, maps.ZERO_COLUMN + 6)


@pytest.mark.parametrize("symbol", range(0, SYMBOLS, 3))
def test_one_known_symbol_gives_a_range_and_no_velocity(symbol):
    frames = maps.channel([(1, 5, 20.3)], frames=2)
    frames += physics.noise(frames.shape, 0.01, np.random.default_rng(0))
    rd_map = range_doppler(frames * np.equal(SYMBOL, symbol), WAVEFORM)
    np.testing.assert_allclose(maps.in_cells(rd_map, detect(rd_map)), [(0, 20.3)], atol=0.02)
