import numpy as np
import pytest
from scipy.signal import welch

from tests import physics
from usrp_isac.estimation.spectrum import Spectrum

BINS = 256
COUNT = 40 * 32 * BINS
NOISE = physics.noise(COUNT, 1e-6, np.random.default_rng(0))


def spectrum_of(samples):
    spectrum = Spectrum(carrier_hz=3e9, sample_rate_hz=256e3, bins=BINS)
    for piece in np.array_split(samples.astype("c8"), 7):
        spectrum.add(piece)
    return spectrum


def test_the_mean_is_welchs_estimate_however_the_stream_is_cut():
    _, density = welch(NOISE, BINS, "blackmanharris", BINS, 0, detrend=False, return_onesided=False)
    np.testing.assert_allclose(spectrum_of(NOISE).mean, np.fft.fftshift(density), rtol=1e-4)


def test_noise_alone_gives_its_floor_and_no_interferer():
    spectrum = spectrum_of(NOISE)
    assert physics.db(spectrum.floor * BINS) == pytest.approx(-60, abs=0.3)
    assert spectrum.interferers() == []


def test_a_pulsed_tone_has_its_frequency_mean_power_and_duty_cycle():
    n = np.arange(COUNT)
    tone = 0.01 * np.exp(2j * np.pi * 40.3 * n / BINS) * (n < COUNT / 4)
    (found,) = spectrum_of(NOISE + tone).interferers()
    assert (found.kind, found.duty_cycle) == ("tone", 0.25)
    assert found.frequency_hz - 3e9 == pytest.approx(40.3e3, abs=20)
    assert found.level_dbfs == pytest.approx(physics.db(1e-4 / 4), abs=0.05)
