"""From channel estimates, through `Projection` and `Moments`, to each path's `Location`."""

import numpy as np
import pytest
from scipy.signal.windows import hann

from tests import physics
from usrp_isac import Waveform
from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.array.location import ArrayFloor, locate
from usrp_isac.radar.array.projection import Axis, Equations, Moments, Projection

SYMBOLS = 16
SUBCARRIERS = 32
FRAMES = 4
WAVEFORM = Waveform(fft_size=32, subcarriers=32, cyclic_prefix=8, symbols=SYMBOLS)
TIMING = Timing(WAVEFORM, np.arange(FRAMES) * WAVEFORM.frame_duration_s)
ARRAY = LineArray((0, 0.05, 0.1, 0.15), wavelength_m=0.1)
SHAPE = (4, FRAMES, SYMBOLS, SUBCARRIERS)


def path(amplitude, velocity, distance, azimuth_deg=0.0, *, dwell=False, range_rate=0.0):
    """A path's channel, (channels, frames, symbols, subcarriers), for a position in cells."""
    symbol = np.arange(FRAMES * SYMBOLS).reshape(FRAMES, SYMBOLS, 1)
    time = (symbol - symbol.mean()) / (FRAMES * SYMBOLS if dwell else SYMBOLS)
    frame_s = (np.arange(FRAMES) - (FRAMES - 1) / 2) * WAVEFORM.frame_duration_s
    distances = (distance + range_rate * frame_s)[:, None, None]
    frequency = (np.arange(SUBCARRIERS) - (SUBCARRIERS - 1) / 2) / SUBCARRIERS
    wave = np.exp(1j * np.pi * (np.arange(4) - 1.5) * np.sin(np.radians(azimuth_deg)))
    grid = np.exp(-2j * np.pi * (velocity * time + distances * frequency))
    return amplitude * np.multiply.outer(wave, grid)


def axis(shape, window):
    """A window of unit energy, under which noise of power 1 gives a floor of 1."""
    weights = window(np.prod(shape)).reshape(shape)
    return Axis(weights / np.linalg.norm(weights), np.ones(shape[-1]))


def moments_of(channel, assumed, *, dwell=False, notched=False, range_rate=0.0, window=np.ones):
    """The moments of paths that are assumed at some velocities and ranges, a frame at a time."""
    axes = axis((FRAMES, SYMBOLS) if dwell else (SYMBOLS,), window), axis((SUBCARRIERS,), window)
    rates = np.full(len(assumed), range_rate)
    projection = Projection(TIMING, np.array(assumed, float), rates, axes, notched=notched)
    parts = []
    for frame in range(FRAMES):
        frames = range(frame, frame + 1)
        over_band = projection.over_band(frames)
        probed = channel[:, frames] @ projection.probes(over_band)
        parts.append(projection.equations(frames, over_band, probed))
    if dwell:
        return Moments.of(Equations(*map(sum, zip(*parts, strict=True))))
    return Moments(*map(sum, zip(*map(Moments.of, parts), strict=True)))


def located(moments, array=ARRAY, noise=(1, 1, 1, 1)):
    paths = len(moments.products)
    floor = ArrayFloor(np.diag(noise).astype(complex), np.array(noise), 0.0, 1 - np.eye(paths))
    return locate(moments, floor, array)


@pytest.mark.parametrize("dwell", [False, True])
def test_a_paths_power_is_its_peak_in_the_map_and_its_noise_is_the_floor(dwell):
    moments = moments_of(path(2, 3.3, 7.6, dwell=dwell), [(3.3, 7.6)], dwell=dwell)
    elements = SYMBOLS * SUBCARRIERS * (FRAMES if dwell else 1)
    assert moments.looks == (1 if dwell else FRAMES)
    np.testing.assert_allclose(moments.products[0, 0] / moments.looks, 4 * elements, rtol=1e-4)
    # An offset's coefficient has the noise of a line's slope, over x evenly spread in ±1/2.
    slope_noise = 12 / (2 * np.pi) ** 2
    expected = np.diag([1, slope_noise, slope_noise])
    np.testing.assert_allclose(moments.noise[0] / moments.looks, expected, atol=0.002)


@pytest.mark.parametrize("dwell", [False, True])
@pytest.mark.parametrize("window", [np.ones, hann])
def test_the_step_is_the_offset_from_the_assumed_position(dwell, window):
    channel = path(10, 3.35, 7.52, 20, dwell=dwell)
    ((echo,),) = located(moments_of(channel, [(3.3, 7.6)], dwell=dwell, window=window))
    np.testing.assert_allclose(echo.step, [0.05, -0.08], atol=0.001)
    assert echo.arrival.azimuth_deg == pytest.approx(20, abs=0.01)


def test_a_weak_path_is_measured_apart_from_a_strong_ones_sidelobes():
    channel = path(100, 2, 6, -30) + path(1, 2.02, 7.47, 40)
    (_,), (weak,) = located(moments_of(channel, [(2, 6), (2, 7.5)]))
    np.testing.assert_allclose(weak.step, [0.02, -0.03], atol=0.002)
    assert weak.arrival.azimuth_deg == pytest.approx(40, abs=0.05)


def test_two_echoes_in_one_cell_each_get_their_own_position():
    channel = path(10, 3.04, 7, 30) + path(7j, 3, 6.94, -10)
    ((first, second),) = located(moments_of(channel, [(3, 7)]))
    assert [first.arrival.azimuth_deg, second.arrival.azimuth_deg] == pytest.approx([30, -10], 0.01)
    np.testing.assert_allclose([first.step, second.step], [[0.04, 0], [0, -0.06]], atol=0.002)


def test_a_slow_path_is_placed_although_zero_velocity_was_cancelled():
    channel = path(10, 0.72, 5, dwell=True)
    channel -= channel.mean(axis=(1, 2), keepdims=True)
    ((echo,),) = located(moments_of(channel, [(0.7, 5)], dwell=True, notched=True))
    np.testing.assert_allclose(echo.step, [0.02, 0], atol=0.001)


def test_range_migration_is_followed_from_frame_to_frame():
    rate = 0.8 / WAVEFORM.frame_duration_s
    channel = path(10, 3, 9.03, dwell=True, range_rate=rate)
    ((echo,),) = located(moments_of(channel, [(3, 9)], dwell=True, range_rate=rate))
    np.testing.assert_allclose(echo.step, [0, 0.03], atol=0.001)


@pytest.mark.parametrize("array", [ARRAY, None])
def test_the_errors_are_the_cramer_rao_bound_and_the_scatter(array):
    rng = np.random.default_rng(0)
    channel = path(0.3, 3, 7, 15)
    echoes = [
        located(moments_of(channel + physics.noise(SHAPE, 1, rng), [(3, 7)]), array)[0][0]
        for _ in range(100)
    ]
    bound = np.sqrt(6 / (0.3**2 * np.prod(SHAPE))) / (2 * np.pi)
    np.testing.assert_allclose(np.mean([echo.errors for echo in echoes], axis=0), bound, rtol=0.03)
    np.testing.assert_allclose(np.std([echo.step for echo in echoes], axis=0), bound, rtol=0.2)


def test_the_channels_share_in_the_range_as_their_snrs_do():
    gains = np.array([1, 2, 1, 0.5])
    noise = np.array([1, 1, 2, 1])
    channel = path(10, 3, 7) * gains[:, None, None, None]
    ((echo,),) = located(moments_of(channel, [(3, 7)]), None, noise)
    assert echo.arrival is None
    np.testing.assert_allclose(echo.shares, gains**2 / noise / sum(gains**2 / noise), rtol=0.01)


def test_a_strong_paths_data_floor_disturbs_its_neighbour_and_not_itself():
    moments = moments_of(path(10, 3, 7) + path(1, -4, 20), [(3, 7), (-4, 20)])
    peaks = np.array([100, 1]) * SYMBOLS * SUBCARRIERS
    spread = 1e-4
    # Both arrive from broadside, so a beam gathers the data floor of all four channels.
    covariance = np.eye(4) + spread * peaks.sum() * np.ones((4, 4), complex)
    floor = ArrayFloor(covariance, np.ones(4), spread, 1 - np.eye(2))
    errors = [echoes[0].errors[1] for echoes in locate(moments, floor, ARRAY)]
    snrs = 4 * FRAMES * peaks / (1 + 4 * spread * peaks[::-1])
    np.testing.assert_allclose(errors, np.sqrt(6 / snrs) / (2 * np.pi), rtol=0.02)
