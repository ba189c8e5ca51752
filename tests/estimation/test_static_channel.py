import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform
from usrp_isac.estimation.fixed_path import common_profile, compare, range_profiles
from usrp_isac.estimation.static_channel import correlate, fit_wandering_channel, split_static
from usrp_isac.ofdm.frames import FrameBlock

WAVEFORM = Waveform(
    fft_size=256, subcarriers=240, null_subcarriers=(0,), cyclic_prefix=64, symbols=20
)
OFFSETS_HZ = np.arange(-120, 120) * 100e6 / 256
USED = OFFSETS_HZ != 0
CELL_M = physics.C / (2 * 240 * 100e6 / 256)


def path(range_m):
    return np.exp(-4j * np.pi * OFFSETS_HZ * range_m / physics.C)


CHANNEL = path(3) + 0.3j * path(40)


def block_of(channels, noise):
    """Four frames through channels that broadcast to (frames, antennas, symbols, subcarriers)."""
    rng = np.random.default_rng(0)
    sent = physics.random_grids(WAVEFORM, 4, rng).reshape(4, 20, 240)
    sent /= np.sqrt(np.mean(abs(sent[..., USED]) ** 2))
    received = channels * sent[:, None]
    received = received + physics.noise(received.shape, noise, rng)
    return FrameBlock.of_arrays(received, sent, WAVEFORM)


def test_the_fit_is_weighted_least_squares_and_its_sums_add():
    block = block_of(CHANNEL, 0.1)
    weights = np.hanning(82)[1:-1].reshape(4, 20)
    beam = np.ones(240, "c8")
    first, _ = correlate(block.read([0]), weights[:1], beam)
    rest, (by_symbol, _) = correlate(block.read([1, 2, 3]), weights[1:], beam)
    x, y = (
        np.sqrt(weights).ravel() * each[..., 7].ravel()
        for each in (block.sent, block.first_received)
    )
    expected = np.linalg.lstsq(x[:, None], y, rcond=None)[0].item()
    assert (first + rest).fit().response[7] == pytest.approx(expected, rel=1e-5)
    assert by_symbol[0, 3] == pytest.approx(
        np.vdot(block.sent[1, 3], block.first_received[1, 3]), rel=1e-4
    )


def test_frames_of_any_phase_add_up_and_the_variance_is_the_noise_over_the_symbols():
    turns = np.exp(1j * np.array([0, 2.1, -2.9, 0.7]))[:, None, None, None]
    fit = fit_wandering_channel([block_of(turns * CHANNEL, 0.01)])
    assert fit.variance == pytest.approx(0.01 / 80, rel=0.05)
    assert np.mean(abs(fit.response - CHANNEL)[USED] ** 2) == pytest.approx(0.01 / 80, rel=0.2)
    assert fit.response[~USED] == 0


def test_splitting_leaves_the_noise_less_one_symbols_worth():
    responses, residual = split_static(block_of(CHANNEL, 0.01))
    assert np.mean(abs(responses - CHANNEL)[:, USED] ** 2) == pytest.approx(0.01 / 20, rel=0.15)
    assert np.mean(abs(residual[..., USED]) ** 2) == pytest.approx(0.01 * 19 / 20, rel=0.03)
    assert not residual[..., ~USED].any()


def profiles(gains, channel=CHANNEL):
    block = block_of(np.asarray(gains)[..., None, None] * channel, 1e-6)
    return range_profiles(block, 3 + CELL_M * np.arange(-1.5, 2, 0.5))


def test_a_range_profile_gives_a_paths_amplitude_at_its_range():
    # The empty subcarrier takes 1 % of the window's sum.
    np.testing.assert_allclose(profiles([1, 2j])[:, :, 3], [[1, 2j]] * 4, rtol=0.015)


def test_a_fixed_path_gives_each_channels_turn_whatever_the_frames_phases():
    stored = common_profile(profiles([1, 0.5j, -1]))
    changes = np.array([1, 2, 1]) * np.exp(1j * np.array([0.3, 1.3, -2.2]))
    found = compare(profiles(np.outer([1, -1, 1j, -1j], changes * [1, 0.5j, -1])), stored)
    np.testing.assert_allclose(found.phases_rad, [0, 1, -2.5], atol=1e-3)
    assert found.level_db == pytest.approx(physics.db(4), abs=0.01)
    assert found.misfit_db < -60
    assert found.drift_rad < 1e-3


def test_a_path_that_has_moved_or_whose_phases_drift_shows():
    stored = common_profile(profiles([1, 1]))
    assert compare(profiles([1, 1], path(3 + CELL_M)), stored).misfit_db > -10
    drifting = np.exp(1j * np.outer([-0.3, -0.1, 0.1, 0.3], [0, 1]))
    assert compare(profiles(drifting), stored).drift_rad == pytest.approx(0.3, abs=0.01)
