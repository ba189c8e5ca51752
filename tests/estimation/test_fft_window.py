import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform
from usrp_isac.estimation.fft_window import (
    centred_advance,
    intersymbol_interference,
    search_margin,
    shortest_advance,
)

SIZE, PREFIX = 128, 32


def profile(paths):
    powers = np.zeros(SIZE)
    powers[list(paths)] = list(paths.values())
    return powers


@pytest.mark.parametrize(("delay", "advance"), [(-9, 0), (-9, 5), (-9, 9), (40, 0), (30, 20)])
def test_the_predicted_interference_is_that_of_a_demodulated_echo(delay, advance):
    waveform = Waveform(fft_size=SIZE, subcarriers=SIZE, cyclic_prefix=PREFIX, symbols=400)
    sent = physics.random_grids(waveform, 1, np.random.default_rng(0))
    samples = np.roll(physics.sent_samples(sent, waveform), delay + advance)
    bodies = samples.reshape(len(sent), -1)[:, PREFIX:]
    channel = np.exp(-2j * np.pi * np.arange(-64, 64) * (delay + advance) / SIZE)
    received = np.fft.fftshift(np.fft.fft(bodies, norm="ortho"), axes=1) / channel
    gain = np.vdot(sent, received) / np.vdot(sent, sent)
    measured = np.mean(abs(received - gain * sent) ** 2)
    predicted = intersymbol_interference(profile({delay: 1}), PREFIX)[advance]
    assert predicted == pytest.approx(measured, rel=0.07, abs=1e-12)


@pytest.mark.parametrize(
    ("paths", "room", "advance"),
    [
        ({0: 1, 20: 1}, 32, 0),
        ({-7: 1, 20: 1}, 32, 7),
        ({-7: 1, 20: 1}, 3, 3),
        ({-7: 0.1, 30: 1}, 32, 2),
    ],
)
def test_the_shortest_advance_holds_all_paths_or_the_stronger(paths, room, advance):
    assert shortest_advance(profile(paths), PREFIX, room=room) == advance


@pytest.mark.parametrize(("current", "advance"), [(0, 8), (4, 4), (12, 12), (13, 8)])
def test_a_receivers_window_stays_or_goes_to_the_middle_of_the_free_prefix(current, advance):
    # Advances from 4 to 12 hold both paths.
    assert centred_advance(profile({-4: 1, 20: 1}), PREFIX, current=current, noise=0.01) == advance


def margin_for(noise_at, *, echo=1e6, early=0.0):
    return search_margin(
        noise_at,
        current=3,
        room=64,
        fft_size=256,
        elements=1e5,
        noise=1.0,
        echo=echo,
        early_interference=early,
    )


def test_no_margin_is_tried_where_the_echo_is_too_weak_to_interfere():
    assert margin_for(pytest.fail, echo=1) == 3


def test_a_margin_is_taken_only_if_it_lowers_the_noise():
    assert margin_for(lambda margin: 1 - 0.001 * (margin > 0)) == 0
    assert margin_for(lambda margin: 1 + max(5 - margin, 0)) == 8


def test_long_margins_are_tried_only_for_an_early_path():
    def noise_at(margin):
        return 2 if margin < 30 else 1

    assert margin_for(noise_at, early=1) == 32
    assert margin_for(noise_at) == 0
