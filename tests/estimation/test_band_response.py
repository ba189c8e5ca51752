import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform
from usrp_isac.estimation.band_response import phase_ripple_rad, separate

WAVEFORM = Waveform(fft_size=256, subcarriers=240, cyclic_prefix=64)
FREQUENCIES = np.arange(-120, 120) / 256
ROLL_OFF = 1 - 100 * (abs(FREQUENCIES) - 0.4).clip(0) ** 2


def path(cells):
    return np.exp(-2j * np.pi * cells * np.arange(-120, 120) / 240)


def test_a_weak_scatterer_ripples_the_phase_by_its_amplitude_over_root_2():
    everywhere = np.ones(240, bool)
    assert phase_ripple_rad(ROLL_OFF * path(0.3), everywhere) == pytest.approx(0, abs=1e-9)
    rippled = path(0.3) + 0.05j * path(12)
    assert phase_ripple_rad(rippled, everywhere) == pytest.approx(0.05 / np.sqrt(2), rel=0.03)


def test_the_response_holds_the_filter_and_near_paths_but_not_the_scene():
    radio = ROLL_OFF * (1 + 0.02j * path(2))
    channel = radio * (path(20.4) + 0.5 * path(45.7))
    channel += physics.noise(240, 1e-6, np.random.default_rng(0))
    parts = separate(channel, WAVEFORM, noise_power=1e-6)
    delays = [parts.origin_cells + each.cells for each in parts.arrivals]
    assert delays == pytest.approx([20.4, 22.4, 45.7, 47.7], abs=0.02)
    # One path is fitted on the 205 subcarriers within 0.4 of the sample rate.
    assert parts.arrivals[0].snr_db == pytest.approx(physics.db(205 / 1e-6), abs=1)

    cells, response = parts.response(parts.arrivals[0], gate_cells=4)
    restored = response * path(parts.origin_cells + cells)
    assert physics.db(np.mean(abs(restored - radio * path(20.4)) ** 2)) < -55
