from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from tests.radar.cancel.signals import block_of, demodulate, mean_power, response
from usrp_isac import Waveform
from usrp_isac.estimation.snr import Powers
from usrp_isac.radar.cancel.leak import LeakCanceller

WAVEFORM = Waveform(fft_size=128, subcarriers=128, cyclic_prefix=32, symbols=32)
CELL_M = physics.C / (2 * WAVEFORM.sample_rate_hz)
REACH_M = 3 * CELL_M
NOISE = 1e-4
# 50 dB over the noise, with a target 30 dB under it.
LEAK = response([(3, 0.1), (1j, 0.8)], 128)
TARGET = response([(0.1, 12.3)], 128)


def cancel(echo_of, *, waveform=WAVEFORM, frames=4, seed=0):
    """The canceller of an echo, X, and what it leaves beyond the noise."""
    rng = np.random.default_rng(seed)
    sent = physics.random_grids(waveform, frames, rng)
    echo = echo_of(sent)
    noise = physics.noise(sent.shape, NOISE, rng)
    block = block_of(echo + noise, sent, waveform)
    canceller = LeakCanceller(block, REACH_M, Powers(mean_power(echo), NOISE, 0.0, True))
    return canceller, sent, canceller.subtract(block).first_received.reshape(sent.shape) - noise


@pytest.mark.parametrize("frames", [1, 4, 12])
@pytest.mark.parametrize("nulls", [(), (-1, 0, 1)])
def test_the_leak_falls_under_the_noise_and_a_static_target_stays(frames, nulls):
    waveform = replace(WAVEFORM, null_subcarriers=nulls)
    canceller, sent, left = cancel(lambda x: x * (LEAK + TARGET), waveform=waveform, frames=frames)
    assert mean_power(left - sent * TARGET) < 0.2 * NOISE
    assert not canceller.cancels_ici


def test_each_symbols_gain_costs_one_subcarriers_noise():
    _, _, left = cancel(lambda x: x * LEAK, frames=16)
    assert mean_power(left) == pytest.approx(NOISE / 128, rel=0.3)


def test_without_a_leak_nothing_is_taken():
    _, sent, left = cancel(lambda x: x * TARGET)
    assert mean_power(left - sent * TARGET) < 1e-6 * NOISE


def test_taps_that_wander_apart_are_both_followed():
    symbol = np.arange(4 * 32)[:, None]
    second_tap = response([(0.1, 2)], 128) * np.exp(0.02j * symbol)
    _, sent, left = cancel(lambda x: x * (LEAK + second_tap + TARGET))
    assert mean_power(left - sent * TARGET) < 0.3 * NOISE


def test_the_roll_off_of_the_radios_filters_is_followed():
    frequency = np.abs(np.arange(128) / 128 - 0.5)
    roll_off = np.cos(np.clip(frequency - 0.4, 0, None) * 12) ** 2
    _, sent, left = cancel(lambda x: x * (LEAK + TARGET) * roll_off)
    assert mean_power(left - sent * TARGET * roll_off) < 0.2 * NOISE


def test_the_ici_of_a_turning_phase_is_cancelled():
    radians_per_symbol = 0.05

    def turning_leak(sent):
        samples = physics.sent_samples(sent * LEAK, WAVEFORM)
        phase = radians_per_symbol * np.arange(len(samples)) / 160
        return demodulate(samples * np.exp(1j * phase), WAVEFORM, len(sent))

    canceller, _, left = cancel(turning_leak)
    ici = mean_power(LEAK) * (radians_per_symbol * 128 / 160) ** 2 / 12
    assert ici > 10 * NOISE
    assert canceller.cancels_ici
    assert mean_power(left) < 0.03 * ici


def test_jitter_is_the_ici_of_a_phase_that_makes_a_random_walk():
    variance_per_sample = 1e-6

    def wandering_leak(sent):
        samples = physics.sent_samples(sent * LEAK, WAVEFORM)
        steps = np.random.default_rng(1).normal(0, np.sqrt(variance_per_sample), len(samples))
        return demodulate(samples * np.exp(1j * np.cumsum(steps)), WAVEFORM, len(sent))

    canceller, _, _ = cancel(wandering_leak, frames=64)
    ici = mean_power(LEAK) * variance_per_sample * WAVEFORM.fft_size / 6
    assert canceller.jitter == pytest.approx(ici, rel=0.15)


@pytest.mark.parametrize(
    ("delay_cells", "snr_db", "is_biased"),
    [(3.3, 65, True), (4, 35, True), (4, 65, False), (5, 50, False), (9, 35, False)],
)
def test_a_target_is_said_to_be_biased_if_it_loses_a_decibel(delay_cells, snr_db, is_biased):
    # The SNR is that of all the frames' elements together.
    echo_power = 10 ** (snr_db / 10) * NOISE / (4 * 32 * 128)
    target = response([(np.sqrt(echo_power), delay_cells)], 128)
    canceller, sent, left = cancel(lambda x: x * (LEAK + target))
    kept = np.vdot(sent * target, left) / np.vdot(sent * target, sent * target)
    assert (abs(physics.db(abs(kept) ** 2)) > 1) == is_biased
    assert canceller.biases(delay_cells * CELL_M, echo_power) == is_biased
