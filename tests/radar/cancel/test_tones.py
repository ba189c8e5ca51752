from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from tests.radar.cancel.signals import block_of, demodulate, mean_power, response
from usrp_isac import Waveform
from usrp_isac.radar.cancel.tones import find_tone, subtract_tones

PLAIN = Waveform(fft_size=128, subcarriers=96, cyclic_prefix=32, symbols=32)
WAVEFORMS = {
    "plain": PLAIN,
    "short": replace(PLAIN, symbols=12),
    "null at DC": replace(PLAIN, null_subcarriers=(0,)),
    "off centre": replace(PLAIN, first_subcarrier=-40),
    "uneven prefixes": replace(PLAIN, cyclic_prefix=(12, 9, 9, 9)),
    "phase compensation": replace(PLAIN, carrier_hz=3.0123e9, phase_compensation=True),
}
FRAMES = 2
NOISE = 0.01


def tone(waveform, cycles, power, envelope=1.0):
    """What the receiver's FFT makes of a tone at so many cycles a sample."""
    n = np.arange(FRAMES * waveform.frame_samples)
    samples = np.sqrt(power) * envelope * np.exp(2j * np.pi * cycles * n + 1j)
    return demodulate(samples, waveform, FRAMES * waveform.symbols)


def scene(waveform, seed=0):
    """X, the echo of a leak 50 dB over the noise, and the noise."""
    rng = np.random.default_rng(seed)
    sent = physics.random_grids(waveform, FRAMES, rng)
    leak = sent * response([(30, 0.3), (3j, 4.6)], waveform.subcarriers)
    return sent, leak, physics.noise(sent.shape, NOISE, rng)


def search(rest, sent, waveform, correction=1.0):
    rest = rest * (sent != 0)
    block = block_of(rest, sent, waveform, correction)
    return find_tone(block, block.first_received, np.mean(abs(rest) ** 2, axis=0))


@pytest.mark.parametrize("name", WAVEFORMS)
@pytest.mark.parametrize("subcarrier", [17, -23.5, 0.31, 40.77])
def test_a_tone_is_found_at_its_frequency(name, subcarrier):
    waveform = WAVEFORMS[name]
    sent, _, noise = scene(waveform)
    found = search(noise + tone(waveform, subcarrier / 128, NOISE), sent, waveform)
    # A wrong multiple of the symbol rate would be 0.8 subcarriers off.
    assert found * 128 == pytest.approx(subcarrier, abs=0.005)


def test_every_tone_is_found_in_a_subframe_of_lte():
    waveform = Waveform(2e9, 7.68e6, 512, 300, cyclic_prefix=(40, *[36] * 6), symbols=14)
    sent, _, noise = scene(waveform)
    subcarriers = np.arange(-149, 149, 3.7)
    found = [search(noise + tone(waveform, k / 512, 1.0), sent, waveform) for k in subcarriers]
    np.testing.assert_allclose(512 * np.array(found, float), subcarriers, atol=0.005)


def test_a_tone_outside_the_band_is_found_from_its_leakage():
    sent, _, noise = scene(PLAIN)
    found = search(noise + tone(PLAIN, 51.4 / 128, 100 * NOISE), sent, PLAIN)
    assert found * 128 == pytest.approx(51.4, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_no_tone(seed):
    sent, _, noise = scene(PLAIN, seed)
    assert search(noise, sent, PLAIN) is None


def test_narrowband_noise_is_no_tone():
    sent, _, noise = scene(PLAIN)
    noise[:, 40:43] *= 10
    assert search(noise, sent, PLAIN) is None


def test_a_movers_echo_of_a_boosted_pilot_is_no_tone():
    sent, _, noise = scene(PLAIN)
    sent[:, 20] = 3
    mover = physics.received_grids(sent, PLAIN, [(0.3, 10, 2000)])
    assert search(noise + mover, sent, PLAIN) is None


@pytest.mark.parametrize(("share", "is_found"), [(0.005, False), (0.02, True)])
def test_a_tone_counts_from_a_hundredth_of_the_noise(share, is_found):
    waveform = replace(PLAIN, subcarriers=128, symbols=512)
    sent, _, noise = scene(waveform)
    found = search(noise + tone(waveform, 9.5 / 128, share * NOISE), sent, waveform)
    assert (found is not None) == is_found


@pytest.mark.parametrize("name", WAVEFORMS)
def test_subtracting_tones_leaves_the_leak_and_the_noise(name):
    waveform = WAVEFORMS[name]
    sent, leak, noise = scene(waveform)
    cycles = [0.0, 17.3 / 128, -0.21]
    tones = sum(tone(waveform, each, 10.0) for each in cycles)
    cleaned = subtract_tones(block_of(leak + noise + tones, sent, waveform), cycles).first_received
    error = (cleaned.reshape(sent.shape) - leak - noise)[sent != 0]
    # Least squares takes one element's noise for each coefficient, and there are at most nine.
    assert mean_power(error) < 3 * NOISE * 9 / np.prod(waveform.grid_shape)


def test_a_tone_whose_amplitude_drifts_is_followed_in_each_channel():
    sent, leak, _ = scene(PLAIN)
    time = np.linspace(0, 1, FRAMES * PLAIN.frame_samples)
    tones = [tone(PLAIN, 0.125, 1.0, 1 + 0.3 * time), tone(PLAIN, 0.125, 1.0, np.exp(0.4j * time))]
    cleaned = subtract_tones(block_of(leak + np.array(tones), sent, PLAIN), [0.125]).received
    # A constant would leave (0.15)²/12 = 2·10⁻³ of the first tone.
    for channel in range(2):
        assert mean_power(cleaned[:, channel].reshape(sent.shape) - leak) < 1e-5


def test_a_calibration_is_applied_to_the_tone_too():
    sent, _, noise = scene(PLAIN)
    correction = response([(1, 5.4)], 96) * np.linspace(0.8, 1.2, 96)
    received = (noise + tone(PLAIN, 20.4 / 128, 1.0)) * correction
    found = search(received, sent, PLAIN, correction)
    assert found * 128 == pytest.approx(20.4, abs=0.001)
    cleaned = subtract_tones(block_of(received, sent, PLAIN, correction), [found]).first_received
    assert mean_power(cleaned) == pytest.approx(mean_power(noise * correction), rel=0.01)
