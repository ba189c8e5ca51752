import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform
from usrp_isac.radar.array.antennas import LineArray

WAVELENGTH_M = 0.1


def array_at(*wavelengths):
    return LineArray(tuple(WAVELENGTH_M * np.array(wavelengths)), WAVELENGTH_M)


def test_steering_is_the_phase_of_a_distant_sources_path_to_each_antenna():
    array = array_at(0, 0.4, 1.3)
    azimuth = np.radians(25)
    source = 1e5 * np.array([np.sin(azimuth), np.cos(azimuth)])
    distances_m = np.hypot(source[0] - np.array(array.positions_m), source[1])
    expected = np.exp(-2j * np.pi * (distances_m - distances_m.mean()) / WAVELENGTH_M)
    np.testing.assert_allclose(array.steering(np.sin(azimuth)), expected, atol=1e-4)


def test_the_wavelength_is_that_of_the_middle_of_the_used_band():
    waveform = Waveform(3e9, 128e6, 128, 21, first_subcarrier=30, cyclic_prefix=16)
    assert LineArray.of((0, 0.05), waveform).wavelength_m == pytest.approx(physics.C / 3.04e9)


@pytest.mark.parametrize(
    ("wavelengths", "lobe"),
    [
        ((0, 0.4, 0.8), np.inf),
        ((0, 0.7), 1 / 0.7),
        ((0, 2, 4, 6), 1 / 2),
        # The spacings' greatest common divisor counts, whatever the antennas' order.
        ((3, 0, 1), 1),
        ((0, 0.9, 2.25), np.inf),
    ],
)
def test_the_grating_lobe_lies_at_the_wavelength_over_the_spacing(wavelengths, lobe):
    array = array_at(*wavelengths)
    assert array.grating_lobe() == pytest.approx(lobe, rel=1e-4)
    assert array.sines[-1] == pytest.approx(min(lobe / 2, 1), rel=1e-4)


def test_a_lower_share_finds_the_first_sidelobe():
    # For many antennas that is the sinc's, at 1.43 λ / (N·d) and −13.3 dB.
    array = array_at(*0.5 * np.arange(32))
    assert array.grating_lobe(0.045) == pytest.approx(1.43 / 16, rel=0.005)
    assert array.beamwidth == pytest.approx(1 / 15.5)
