import numpy as np
import pytest

from tests import physics
from tests.radar.cancel.signals import block_of
from usrp_isac import Waveform
from usrp_isac.radar.interference import screen_floors, uneven_excess

WAVEFORM = Waveform(fft_size=256, subcarriers=256, cyclic_prefix=64, symbols=64)
FRAMES = 4
CELLS = 4096


def measured_floors(levels, seed=0, cells=CELLS):
    """Each frame's floor, as the median of its exponential cells gives it."""
    powers = np.random.default_rng(seed).exponential(size=(len(levels), cells))
    return np.median(powers, axis=1) / np.log(2) * levels


@pytest.mark.parametrize("cells", [64, CELLS])
@pytest.mark.parametrize("peak", [8.0, 1e4])
def test_steady_noise_raises_no_frame(cells, peak):
    floors = measured_floors(np.ones(500), cells=cells)
    screened = screen_floors(floors, np.full(500, peak), cells, 0.0)
    assert not screened.raised.any()
    assert screened.excess == 0


@pytest.mark.parametrize("hit_share", [0.05, 0.5, 0.8])
def test_the_frames_under_packets_are_found_even_if_they_are_most(hit_share):
    hit = np.random.default_rng(1).random(200) < hit_share
    floors = measured_floors(1 + 20 * hit)
    screened = screen_floors(floors, np.full(200, 1e4), CELLS, 0.0)
    np.testing.assert_array_equal(screened.raised, hit)
    assert screened.excess == pytest.approx(20 * hit.mean(), rel=0.1)


def test_a_data_floor_that_grows_with_its_echo_is_no_interference():
    peaks = np.where(np.arange(100) < 80, 1e4, 1e5)
    assert not screen_floors(measured_floors(peaks / 1e4), peaks, CELLS, 0.0).raised.any()


def test_frames_without_the_echo_do_not_make_the_others_look_raised():
    has_echo = np.arange(100) >= 30
    floors = measured_floors(np.where(has_echo, 10, 1))
    assert not screen_floors(floors, np.where(has_echo, 1e5, 8), CELLS, 0.0).raised.any()


def excess_of(levels, *, movers=(), correction=1.0):
    """The `uneven_excess` of noise with a power for each element, and of some movers' echoes."""
    rng = np.random.default_rng(0)
    sent = physics.random_grids(WAVEFORM, FRAMES, rng)
    rest = physics.noise(sent.shape, levels, rng) + physics.received_grids(sent, WAVEFORM, movers)
    block = block_of(rest * correction, sent, WAVEFORM, correction)
    return uneven_excess(block, block.first_received, abs(block.first_received) ** 2)


def test_white_noise_has_no_excess():
    excess, subcarriers = excess_of(1.0)
    assert excess == 0
    assert not subcarriers.any()


@pytest.mark.parametrize(("hit_symbols", "inr"), [(8, 10), (32, 4), (56, 10)])
def test_bursts_give_their_duty_cycle_times_their_power(hit_symbols, inr):
    hit = np.arange(FRAMES * 64) % 64 < hit_symbols
    excess, subcarriers = excess_of(1 + inr * hit[:, None])
    # The quietest symbols give the noise, which is thus too high if they are few.
    assert 2 / 3 < excess / (inr * hit.mean()) < 1.05
    assert not subcarriers.any()


def test_a_neighbour_in_a_part_of_the_band_is_found_on_its_subcarriers():
    hit = (np.arange(256) >= 60) & (np.arange(256) < 100)
    excess, subcarriers = excess_of(1 + 10 * hit)
    np.testing.assert_array_equal(subcarriers, hit)
    assert excess == pytest.approx(10 * hit.mean(), rel=0.15)


def test_interference_under_half_a_decibel_is_not_reported():
    hit = np.arange(FRAMES * 64) % 64 < 1
    assert excess_of(1 + 4 * hit[:, None])[0] == 0


@pytest.mark.parametrize(
    "movers",
    [
        pytest.param([(2, 20, 1000), (2, 20, 1500)], id="beating in time"),
        pytest.param([(2, 20, 1000), (2, 25, 1000)], id="beating over the band"),
    ],
)
def test_two_movers_that_beat_are_no_interference(movers):
    assert excess_of(1.0, movers=movers)[0] == 0


def test_noise_that_a_calibration_has_shaped_is_no_interference():
    assert excess_of(1.0, correction=np.linspace(0.5, 2, 256))[0] == 0
