import numpy as np
import pytest

from tests import physics
from usrp_isac import Scene, Target, Waveform, process_capture


def assert_peak(result, range_m, velocity_mps):
    for measured in result.filters.values():
        assert measured.peak.range_m == pytest.approx(range_m, abs=0.02)
        assert measured.peak.velocity_mps == pytest.approx(velocity_mps, abs=0.5)


@pytest.mark.parametrize(
    ("range_m", "velocity_mps"),
    [(15.02, 0.7), (14.96, -0.9), (15.74, 19.5), (0.3, -25), (0, 0), (201.1, 38.5), (380.5, -11)],
)
def test_a_simulated_target_is_placed_between_cells(simulate, range_m, velocity_mps):
    scene = Scene(0, (Target(range_m, velocity_mps),))
    capture = simulate(waveform=Waveform(), observations=3, scene=scene)
    assert_peak(process_capture(capture), range_m, velocity_mps)


@pytest.mark.parametrize("window", ["none", "hann"])
@pytest.mark.parametrize("velocity_mps", [-47.0, 12.3])
def test_an_echo_from_the_physics_has_the_right_sign(imported, velocity_mps, window):
    waveform, rng = Waveform(), np.random.default_rng(2)
    grids = physics.random_grids(waveform, 1, rng)
    rx = physics.echo(grids, waveform, range_m=33.3, velocity_mps=velocity_mps)
    rx += physics.noise(len(rx), 0.3, rng)
    capture = imported(physics.sent_samples(grids, waveform), rx, waveform, start=0)
    assert_peak(process_capture(capture, window=window), 33.3, velocity_mps)


def test_velocity_in_an_off_centre_band_uses_that_bands_wavelength(imported):
    waveform = Waveform(
        carrier_hz=1e9, fft_size=256, subcarriers=64, first_subcarrier=60, cyclic_prefix=64
    )
    grids = physics.random_grids(waveform, 1, np.random.default_rng(2))
    rx = physics.echo(grids, waveform, range_m=40, velocity_mps=300)
    capture = imported(physics.sent_samples(grids, waveform), rx, waveform, start=0)
    assert_peak(process_capture(capture, filters="rf"), 40, 300)


@pytest.mark.parametrize("velocity_mps", [-400, 150])
def test_a_target_that_crosses_cells_is_placed_at_mid_capture_with_a_warning(
    simulate, velocity_mps
):
    scene = Scene(10, (Target(50.4, velocity_mps),))
    result = process_capture(simulate(waveform=Waveform(), observations=24, scene=scene))
    assert_peak(result, 50.4, velocity_mps)
    assert "not steady" in result.warnings[0]


def test_a_window_keeps_a_neighbours_sidelobes_from_pulling_the_peak(simulate):
    scene = Scene(40, (Target(15.4), Target(15.4 + 5.5 * 1.499, 0, -1)))
    result = process_capture(simulate(scene=scene), filters="rf", window="blackmanharris")
    assert result.filters["rf"].peak.range_m == pytest.approx(15.4, abs=0.003)
