import numpy as np
import pytest

from tests import physics
from usrp_isac.estimation.phase_noise import phase_noise_power

SYMBOLS, SUBCARRIERS = np.ogrid[:400, :128]
NOISE = 1e-3


def path(range_cycles, doppler_cycles):
    return np.exp(-2j * np.pi * (range_cycles * SUBCARRIERS + doppler_cycles * SYMBOLS))


def measured(channel):
    rng = np.random.default_rng(0)
    sent = rng.choice(physics.QAM64, channel.shape)
    received = channel * sent + physics.noise(channel.shape, NOISE, rng)
    return phase_noise_power(sent, received, noise=NOISE)


@pytest.mark.parametrize("doppler_cycles", [0, 0.37])
@pytest.mark.parametrize("rms_rad", [0.02, 0.4])
def test_a_wandering_phase_takes_one_less_the_gaussians_mean_power(rms_rad, doppler_cycles):
    phases = np.random.default_rng(1).standard_normal(SYMBOLS.shape)
    phases *= rms_rad / phases.std()
    channel = 2 * path(0.11, doppler_cycles) * np.exp(1j * phases)
    assert measured(channel) == pytest.approx(4 * (1 - np.exp(-(rms_rad**2))), rel=0.05)


@pytest.mark.parametrize(
    "channel",
    [path(0.1, 0.2), path(0.1, 0) + 0.1 * path(0.1, 0.03), path(0.1, 0) + 0.3 * path(0.3, 0.03)],
    ids=["one mover", "a beat at one range", "a beat of two ranges"],
)
def test_paths_alone_give_no_phase_noise(channel):
    assert measured(channel) == 0
