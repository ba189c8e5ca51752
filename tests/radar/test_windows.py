import numpy as np
import pytest
from scipy.signal import get_window

from tests import physics
from usrp_isac.radar.windows import (
    MAIN_LOBE_CELLS,
    WINDOWS,
    independent_spacing,
    noise_correlation,
    unit_window,
    window_moment,
    window_weights,
)


@pytest.mark.parametrize("name", WINDOWS[1:])
def test_windows_are_scipys(name):
    np.testing.assert_allclose(window_weights(name, 50), get_window(name, 100)[1::2], atol=1e-12)


@pytest.mark.parametrize("name", WINDOWS)
@pytest.mark.parametrize("size", [1, 2, 33])
def test_a_unit_window_has_unit_energy_and_wastes_no_sample(name, size):
    weights = unit_window(name, size)
    assert weights @ weights == pytest.approx(1)
    assert weights.min() > 0


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("none", 1),
        ("hann", 1.5),
        ("hamming", 1.363),
        ("blackman", 1.727),
        ("blackmanharris", 2.004),
    ],
)
def test_the_moments_give_the_tabulated_noise_bandwidth(name, cells):
    assert window_moment(name, 2) / window_moment(name, 1) ** 2 == pytest.approx(cells, abs=1e-3)


@pytest.mark.parametrize("name", WINDOWS)
def test_the_main_lobe_ends_at_the_first_null(name):
    response = abs(np.fft.rfft(window_weights(name, 64)))
    assert np.argmax(response < 1e-9) == MAIN_LOBE_CELLS[name]


def test_hann_correlates_neighbouring_cells_by_two_thirds_and_one_sixth_in_amplitude():
    assert noise_correlation("hann")[:4] == pytest.approx([1, (2 / 3) ** 2, (1 / 6) ** 2, 0])


@pytest.mark.parametrize("name", WINDOWS)
def test_the_powers_of_noise_are_correlated_as_stated(name):
    noise = physics.noise((4000, 64), 1, np.random.default_rng(0))
    powers = abs(np.fft.fft(noise * window_weights(name, 64))) ** 2
    measured = [np.corrcoef(powers.flat, np.roll(powers, lag, 1).flat)[0, 1] for lag in range(6)]
    assert noise_correlation(name)[:6] == pytest.approx(measured, abs=0.015)
    spacing = independent_spacing(name)
    assert measured[spacing] < 0.04 < measured[spacing - 1]
