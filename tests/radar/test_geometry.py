import numpy as np
import pytest

from tests.physics import C
from usrp_isac import Waveform
from usrp_isac.radar.geometry import Geometry

WAVEFORM = Waveform(subcarriers=601, symbols=14)
BANDWIDTH_HZ = 601 * 100e6 / 1024
SYMBOL_S = (1024 + 256) / 100e6


def test_columns_are_c_over_2b_apart():
    ranges_m = Geometry(WAVEFORM, rows=14, first_cell=-2, columns=4).range_m
    assert ranges_m == pytest.approx(np.array([-2, -1, 0, 1]) * C / (2 * BANDWIDTH_HZ))


@pytest.mark.parametrize("rows", [1, 7, 14, 14 * 8])
def test_rows_are_the_doppler_frequencies_of_a_dft_times_half_a_wavelength(rows):
    doppler_hz = np.fft.fftshift(np.fft.fftfreq(rows, SYMBOL_S))
    assert Geometry(WAVEFORM, rows, 0, 4).velocity_mps == pytest.approx(doppler_hz * C / 3e9 / 2)


def test_one_velocity_cell_migrates_by_the_fractional_bandwidth_during_its_interval():
    migration = Geometry(WAVEFORM, 140, 0, 4).migration(np.array([140, -70]) * SYMBOL_S)
    assert migration == pytest.approx(np.array([1, -0.5]) * BANDWIDTH_HZ / 3e9)
