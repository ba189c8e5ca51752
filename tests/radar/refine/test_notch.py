from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import get_window

from tests import physics
from tests.radar import maps
from usrp_isac import detect, range_doppler
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.refine.notch import behind_notch

SIZE = 128
HANN = get_window("hann", 2 * SIZE)[1::2]


def fitted(targets, weights, middle, reach):
    """The fit to a Doppler spectrum of targets (amplitude, cells), less their weighted mean."""
    series = sum(amplitude * maps.tone(cells, SIZE) for amplitude, cells in targets)
    series = series - np.average(series, weights=weights)
    spectrum = np.fft.ifft(series * weights) / weights.mean()
    cells = middle + np.arange(-reach, reach + 1)
    return behind_notch(PointSpread(weights), cells, spectrum[None, cells], 1e-6)


@pytest.mark.parametrize(
    ("weights", "reach"), [(np.ones(SIZE), 3), (HANN, 6)], ids=["none", "hann"]
)
@pytest.mark.parametrize("cells", [-1.23, -0.47, 0.21, 0.6, 1.4])
def test_a_slow_target_gets_back_its_velocity_and_its_power(weights, reach, cells):
    velocity, level = fitted([(3j, cells)], weights, int(np.sign(cells)), reach)
    assert velocity == pytest.approx(cells, abs=0.01)
    assert level == pytest.approx(9, rel=0.03)


@pytest.mark.parametrize("phase", [1, 1j, -1])
def test_two_targets_that_pass_each_other_are_not_taken_for_one(phase):
    targets = [(2, 1.3), (phase, -1.1)]
    for amplitude, cells in targets:
        velocity, level = fitted(targets, HANN, round(cells), 6)
        # The other target stays on the grid, whose step is 1/16 of a cell.
        assert velocity == pytest.approx(cells, abs=1 / 32)
        assert physics.db(level / abs(amplitude) ** 2) == pytest.approx(0, abs=0.3)


def test_noise_is_not_taken_for_a_second_target():
    rng = np.random.default_rng(0)
    cells = np.arange(-2, 5)
    velocities = []
    for noise in physics.noise((100, SIZE), SIZE / 100, rng):
        series = maps.tone(0.3, SIZE) * 2 + noise
        spectrum = np.fft.ifft(series - series.mean())
        velocities.append(
            behind_notch(PointSpread(np.ones(SIZE)), cells, spectrum[None, cells], 0.01)[0]
        )
    # Either target of a pair would be faster than 0.4 cells.
    assert np.mean(velocities) == pytest.approx(0.3, abs=0.03)


def test_the_two_lobes_beside_the_notch_are_one_detection():
    frames = maps.channel([(1, 0.4 / 4, 20.3)], frames=4)
    frames += physics.noise(frames.shape, 0.01, np.random.default_rng(0))
    frames -= np.average(frames.reshape(SIZE, -1), axis=0, weights=HANN)
    rd_map = range_doppler(frames, maps.WAVEFORM, window="hann", coherent=True)
    assert len(detect(rd_map)) == 2
    found = maps.in_cells(rd_map, detect(replace(rd_map, notched=True)))
    np.testing.assert_allclose(found, [(0.4, 20.3)], atol=0.02)
