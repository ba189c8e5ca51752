import numpy as np
import pytest
from scipy.signal import get_window
from scipy.special import diric

from usrp_isac.radar.point_spread import PointSpread

SIZE = 200
FLAT = np.ones(SIZE)
HANN = get_window("hann", 2 * SIZE)[1::2]
WEIGHTS = {
    "flat": FLAT,
    "hann": HANN,
    "gap": HANN * (abs(np.arange(SIZE) - 60) > 15),
    "tilted": np.linspace(0.2, 1, SIZE),
}
each_weights = pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)


def dft(weights, lags, origin=0.0):
    cycles = np.multiply.outer(lags, np.arange(SIZE) - origin) / SIZE
    return np.exp(2j * np.pi * cycles) @ weights / weights.sum()


def test_without_a_window_it_is_the_dirichlet_kernel():
    lags = np.arange(-160, 161) / 16
    kernel = diric(2 * np.pi * lags / SIZE, SIZE)
    np.testing.assert_allclose(PointSpread(FLAT).centred(lags), kernel, atol=1e-6)
    np.testing.assert_allclose(PointSpread(FLAT).amplitude(lags), abs(kernel), atol=1e-6)


@each_weights
def test_the_response_is_the_dft_of_the_weights_all_round_the_axis(weights):
    lags = np.array([0, 0.25, -1.5, 17.0625, SIZE - 0.5, -SIZE - 3.25])
    np.testing.assert_allclose(PointSpread(weights).response(lags), dft(weights, lags), atol=1e-6)


@pytest.mark.parametrize(
    ("weights", "gain", "half_cell"), [(FLAT, SIZE, 2 / np.pi), (HANN, SIZE / 1.5, 8 / 3 / np.pi)]
)
def test_gain_and_straddle_loss_are_the_textbook_ones(weights, gain, half_cell):
    psf = PointSpread(weights)
    assert psf.gain == pytest.approx(gain)
    assert psf.straddle(np.array([-0.5, 0, 0.5])) == pytest.approx([half_cell, 1, half_cell], 1e-4)


def test_the_bound_of_a_null_is_the_sidelobe_beside_it():
    psf = PointSpread(FLAT)
    assert psf.bound(np.array([2.0]), 0) == pytest.approx(0, abs=1e-6)
    assert 20 * np.log10(psf.bound(np.array([2.0]), 0.75)) == pytest.approx(-13.26, abs=0.01)


@each_weights
def test_three_cells_give_the_offset_at_any_phase(weights):
    offsets = np.linspace(-0.6, 0.6, 49)
    cells = dft(weights, np.arange(-1, 2)[:, None] - offsets)
    looks = np.array([2j * cells, -0.5 * cells])
    # A table of f = 2δ / (1 − δ²) in steps h of 1/16 errs by h²·f″ / 8f′, or 0.0023 at δ = 0.6.
    np.testing.assert_allclose(PointSpread(weights).offsets(looks), offsets, atol=2.3e-3)


def test_an_axis_of_two_cells_gives_no_offset():
    assert PointSpread(np.ones(2)).offsets(np.array([[[0.5], [1], [0.5j]]])) == 0


@each_weights
def test_exact_responses_and_their_derivatives(weights):
    def exact(places):
        series = np.exp(-2j * np.pi * np.outer(places, np.arange(SIZE) - (SIZE - 1) / 2) / SIZE)
        return SIZE * np.fft.ifft(series * weights / weights.sum())[:, cells]

    places, cells = np.array([3.37, 100.9]), np.array([2, 3, 4, 101])
    values, slopes = PointSpread(weights).responses(places, cells)
    np.testing.assert_allclose(values, exact(places), atol=1e-12)
    np.testing.assert_allclose(
        slopes, (exact(places + 1e-5) - exact(places - 1e-5)) / 2e-5, 0, 1e-7
    )


@each_weights
def test_the_outline_gives_the_main_lobe(weights):
    lags = np.linspace(-1.5, 1.5, 25)
    parts, places = PointSpread(weights).outline
    expected = dft(weights, lags, origin=np.average(np.arange(SIZE), weights=weights))
    assert len(parts) == 64
    np.testing.assert_allclose(
        np.exp(2j * np.pi * np.outer(lags, places)) @ parts, expected, 0, 1e-3
    )
