import numpy as np
import pytest

from usrp_isac.estimation.fourier import band_taper, steering, to_cells


def test_a_delay_of_three_samples_lies_in_cell_three():
    response = np.fft.fft(np.eye(16)[3])
    np.testing.assert_allclose(to_cells(response), 16 * np.eye(16)[3], atol=1e-12)
    assert steering(np.array([3.0, -3.0]), 16) @ response == pytest.approx([16, 0], abs=1e-5)


def test_padding_gives_the_sums_between_the_cells():
    series = np.random.default_rng(0).standard_normal((8, 2))
    sums = np.exp(2j * np.pi * np.outer(np.arange(32) / 4, np.arange(8)) / 8) @ series
    np.testing.assert_allclose(to_cells(series, 32, axis=0), sums, atol=1e-12)


def test_a_taper_spans_the_used_band_with_its_gaps():
    used = np.array([0, 0, 1, 0, 1, 0], bool)
    assert band_taper(used, np.hanning) == pytest.approx([0, 0, 0.5, 1, 0.5, 0])
