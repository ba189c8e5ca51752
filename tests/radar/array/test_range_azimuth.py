import numpy as np
from scipy.special import diric

from tests.radar.array.maps import map_of
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.range_azimuth import range_azimuth
from usrp_isac.radar.map import MapPeak

ARRAY = LineArray((0, 0.05, 0.1, 0.15), wavelength_m=0.1)
STILL_ROW = 8


def test_each_path_shows_the_array_factor_at_its_azimuth_and_range():
    # The row, the column, the amplitude and the azimuth of a wall, a mover, and an undetected one.
    paths = [(STILL_ROW, 3, 10, -40), (11, 7, 2, 25), (2, 12, 5, 0)]
    cells = np.zeros((4, 2, 16, 20), complex)
    for row, column, amplitude, azimuth_deg in paths:
        wave = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(azimuth_deg)))
        cells[:, :, row, column] = amplitude * np.outer(wave, [1, 1j])

    found = range_azimuth(map_of(cells, 1.0), [MapPeak((11, 7), 11, 7, 4, 0)], ARRAY, "mf")
    expected = np.zeros((181, 20))
    for _, column, amplitude, azimuth_deg in paths[:2]:
        apart = np.sin(np.radians(found.azimuth_deg)) - np.sin(np.radians(azimuth_deg))
        expected[:, column] = (amplitude * diric(np.pi * apart, 4)) ** 2
    np.testing.assert_allclose(found.power, expected, atol=1e-3)
