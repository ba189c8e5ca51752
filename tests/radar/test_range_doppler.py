import numpy as np
import pytest
from scipy.signal import get_window

from tests import physics
from tests.radar.maps import SUBCARRIERS, SYMBOLS, WAVEFORM, channel
from usrp_isac import IsacError, Waveform
from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.range_doppler import (
    RangeDoppler,
    at_even_times,
    check_max_range,
    dwell_map,
    dwell_weights,
)

UNEVEN = Waveform(fft_size=128, subcarriers=64, cyclic_prefix=(20, *[9] * 6), symbols=28)


def hann(size):
    weights = get_window("hann", 2 * size)[1::2]
    return weights / np.linalg.norm(weights)


def dft_matrix(cells, weights):
    return weights * np.exp(2j * np.pi * np.outer(cells, np.arange(len(weights))) / len(weights))


def random_frames(waveform, count=2):
    return physics.noise((count, *waveform.grid_shape), 1, np.random.default_rng(0)).astype("c8")


@pytest.mark.parametrize(("symbols", "subcarriers"), [(32, 128), (7, 65), (1, 64)])
def test_the_map_is_the_windowed_double_sum(symbols, subcarriers):
    waveform = Waveform(subcarriers=subcarriers, symbols=symbols)
    frames = random_frames(waveform)
    in_time = dft_matrix(np.arange(symbols) - symbols // 2, hann(symbols))
    in_band = dft_matrix(np.arange(subcarriers) - 8, hann(subcarriers))
    found = RangeDoppler(waveform, "hann")(frames)
    np.testing.assert_allclose(found, in_time @ frames @ in_band.T, atol=1e-5)


def test_a_gate_keeps_sixteen_columns_beyond_the_maximum_range():
    transform = RangeDoppler(WAVEFORM, max_range_m=20.5 * physics.C / 2e8)
    assert transform.range_cells[[0, transform.shown - 1, -1]].tolist() == [-8, 20, 36]


def test_symbols_that_were_read_early_show_more_negative_ranges():
    waveform = Waveform(subcarriers=512)
    assert RangeDoppler(waveform, advance_samples=20).range_cells[0] == -8 - 20 * 512 / 1024


@pytest.mark.parametrize("bad", [0, -1, np.inf, np.nan, "far"])
def test_a_maximum_range_must_be_a_positive_number(bad):
    with pytest.raises(IsacError, match="use more than 0 m"):
        check_max_range(bad)


@pytest.mark.parametrize("waveform", [WAVEFORM, UNEVEN], ids=["even", "uneven"])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ([3, 4, 5], [9]),
        ([3], range(40)),
        ([[3, 9], [4, 10], [3, 11]], [7, 20]),
        (range(28), range(28)),
        ([], []),
    ],
)
def test_chosen_cells_are_those_of_the_whole_map(waveform, rows, columns):
    transform, frames = RangeDoppler(waveform, "hann", 60), random_frames(waveform)
    rows, columns = np.array(rows, int), np.array(columns, int)
    whole = transform(frames)[:, rows, columns]
    np.testing.assert_allclose(transform.cells(frames, rows, columns), whole, atol=1e-5)


def test_a_lost_frame_keeps_its_place_in_the_window():
    timing = Timing(WAVEFORM, np.array([5, 6, 8]) * WAVEFORM.frame_duration_s)
    expected = get_window("hann", 8 * SYMBOLS)[1::2].reshape(4, SYMBOLS) * [[1], [1], [0], [1]]
    np.testing.assert_allclose(dwell_weights(timing, "hann"), expected, atol=1e-12)


def test_a_dwell_gathers_a_target_from_all_its_elements_in_a_finer_row():
    frames = channel([(1, 1.25, 10)], frames=4).astype("c8")
    profiles = RangeDoppler(WAVEFORM).range_profiles(frames)
    expected = np.zeros((4 * SYMBOLS, SUBCARRIERS))
    expected[2 * SYMBOLS + 5, 8 + 10] = np.sqrt(frames.size)
    found = dwell_map(profiles, np.full((4, SYMBOLS), 3.0), WAVEFORM)
    np.testing.assert_allclose(abs(found), expected, atol=1e-3)


def test_symbols_with_uneven_prefixes_are_resampled_to_even_times():
    edges, bodies = physics.symbol_edges(UNEVEN, 28)
    even = np.arange(28) * edges[-1] / 28
    even += np.mean(bodies - even)
    sampled, wanted = (np.exp(-2j * np.pi * 2 * t / edges[-1])[:, None] for t in (bodies, even))
    assert abs(sampled - wanted).max() > 0.015
    assert abs(at_even_times(sampled.astype("c8"), UNEVEN) - wanted).max() < 1e-3
