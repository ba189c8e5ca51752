"""The blind tests by the cyclic prefix, against their formulas."""

from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform
from usrp_isac.importing.prefixes import ofdm_share, prefix_autocorrelation, prefix_mismatch

WAVEFORM = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=1000)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def frame(rng, snr):
    """Return one frame of unit power in noise, at a linear SNR."""
    samples = physics.sent_samples(physics.random_grids(WAVEFORM, 1, rng), WAVEFORM)
    samples /= np.sqrt(np.mean(np.abs(samples) ** 2))
    return samples + physics.noise(len(samples), 1 / snr, rng)


@pytest.mark.parametrize("snr", [0.1, 1, 100])
def test_the_mismatch_is_the_noise_in_a_difference_over_the_power_of_a_sum(rng, snr):
    assert prefix_mismatch(frame(rng, snr), WAVEFORM) == pytest.approx(2 / (4 * snr + 2), rel=0.05)


@pytest.mark.parametrize("snr", [0.25, 1, 100])
@pytest.mark.parametrize("timing", [0, 37])
def test_the_ofdm_share_is_that_of_the_signal_at_any_timing(rng, snr, timing):
    samples = np.roll(frame(rng, snr), timing)
    assert ofdm_share(samples, WAVEFORM) == pytest.approx(snr / (snr + 1), abs=0.03)


def test_a_tone_in_noise_is_not_taken_for_ofdm(rng):
    tone = np.exp(0.3j * np.arange(WAVEFORM.frame_samples))
    assert ofdm_share(tone + physics.noise(len(tone), 1, rng), WAVEFORM) == 0


def test_the_autocorrelation_is_the_prefixs_share_of_a_symbol(rng):
    found = prefix_autocorrelation(frame(rng, 100), WAVEFORM)
    assert found.at_fft_size == pytest.approx(16 / 80, abs=0.02)
    assert found.better_lag is None


def test_the_autocorrelation_finds_the_true_fft_size(rng):
    assert prefix_autocorrelation(frame(rng, 1), replace(WAVEFORM, fft_size=96)).better_lag == 64
