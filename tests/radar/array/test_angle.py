import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from tests import physics
from usrp_isac.radar.array.angle import covariance_of, find_arrivals, signal_power, whitening
from usrp_isac.radar.array.antennas import LineArray


def uniform(count, spacing=0.5):
    return LineArray(tuple(spacing * np.arange(count)), wavelength_m=1.0)


def wave(array, azimuth_deg):
    positions = np.array(array.positions_m) - np.mean(array.positions_m)
    return np.exp(2j * np.pi * positions * np.sin(np.radians(azimuth_deg)))


def arrivals(snapshots, array, floor=1.0):
    snapshots = np.atleast_2d(snapshots)
    covariance = np.mean([np.outer(z, z.conj()) for z in snapshots], axis=0)
    return find_arrivals(covariance, floor, array, looks=len(snapshots))


def cramer_rao_deg(snr, count, azimuth_deg):
    """The bound for one look of antennas half a wavelength apart, at an SNR in each."""
    phase_step_error = np.sqrt(6 / (snr * count * (count**2 - 1)))
    return np.degrees(phase_step_error / (np.pi * np.cos(np.radians(azimuth_deg))))


def scatter_and_stated_error(trials, azimuth_deg):
    found = np.array([(arrival.azimuth_deg, arrival.error_deg) for arrival in trials])
    return np.sqrt(np.mean((found[:, 0] - azimuth_deg) ** 2)), found[:, 1].mean()


def test_the_covariance_is_the_mean_outer_product():
    np.testing.assert_allclose(
        covariance_of(np.array([[1, 1j], [1, 0]])), [[1, -0.5j], [0.5j, 0.5]]
    )


def test_whitening_is_the_inverse_root_of_the_loaded_floor():
    floor = np.array([[3, 1 + 1j], [1 - 1j, 1]])
    expected = fractional_matrix_power(floor + 0.02 * np.eye(2), -0.5)
    np.testing.assert_allclose(whitening(floor), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("total", "looks", "expected"), [(10, 1, 9), (0.8, 1, 0.4), (1, 400, 0.1), (1.5, 400, 0.5)]
)
def test_signal_power_is_total_less_noise_or_twice_its_uncertainty(total, looks, expected):
    assert signal_power(total, 1.0, looks) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("azimuth_deg", [-61.3, 0.0, 17.7])
def test_one_wave_gives_its_azimuth_its_amplitude_and_the_cramer_rao_bound(count, azimuth_deg):
    array = uniform(count)
    snapshot = 100j * wave(array, azimuth_deg)
    (found,) = arrivals(snapshot, array)
    assert found.azimuth_deg == pytest.approx(azimuth_deg, abs=0.002)
    assert np.vdot(found.beam, snapshot) == pytest.approx(100j, rel=1e-3)
    assert found.error_deg == pytest.approx(cramer_rao_deg(100**2, count, azimuth_deg), rel=0.002)


@pytest.mark.parametrize(("snr", "looks"), [(100, 1), (0.5, 100)])
def test_the_stated_error_is_the_scatter(snr, looks):
    rng = np.random.default_rng(0)
    array = uniform(4)
    echo = np.sqrt(snr) * wave(array, 20)
    trials = [arrivals(echo + physics.noise((looks, 4), 1, rng), array)[0] for _ in range(200)]
    scatter, stated = scatter_and_stated_error(trials, 20)
    assert scatter == pytest.approx(stated, rel=0.15)


def test_a_floor_from_one_direction_does_not_pull_the_azimuth():
    rng = np.random.default_rng(0)
    array = uniform(4)
    leak = wave(array, 0)
    floor = np.eye(4) + 30 * np.outer(leak, leak.conj())

    def trial():
        noise = physics.noise((16, 4), 1, rng) + physics.noise((16, 1), 30, rng) * leak
        return arrivals(5 * wave(array, 25) + noise, array, floor)[0]

    scatter, stated = scatter_and_stated_error([trial() for _ in range(100)], 25)
    assert scatter == pytest.approx(stated, rel=0.2)
    assert scatter < 0.5


def test_two_waves_in_one_look_are_resolved_and_each_beam_nulls_the_other():
    array = uniform(4)
    first = 100 * wave(array, 30)
    second = 60j * wave(array, -5)
    stronger, weaker = arrivals(first + second, array)
    assert [stronger.azimuth_deg, weaker.azimuth_deg] == pytest.approx([30, -5], abs=0.01)
    assert stronger.share / weaker.share == pytest.approx((100 / 60) ** 2, rel=0.01)
    assert np.vdot(stronger.beam, first + second) == pytest.approx(100, rel=0.001)
    assert np.vdot(weaker.beam, first + second) == pytest.approx(60j, rel=0.001)


@pytest.mark.parametrize(("phases", "count"), [([0, 0, 0, 0], 1), ([0, 1.5, 3, 4.5], 2)])
def test_three_antennas_resolve_two_waves_only_if_their_phases_part(phases, count):
    array = uniform(3)
    snapshots = 100 * wave(array, 30) + 60 * np.outer(
        np.exp(1j * np.array(phases)), wave(array, -20)
    )
    assert len(arrivals(snapshots, array)) == count


def test_errors_in_the_calibration_are_a_misfit_and_no_second_wave():
    array = uniform(4)
    # These are orthogonal to a change of the wave's phase and of its direction.
    errors = 0.1 * np.array([1, -1, -1, 1])
    (found,) = arrivals(1000 * wave(array, 10) * np.exp(1j * errors), array)
    assert found.azimuth_deg == pytest.approx(10, abs=0.01)
    assert found.misfit == pytest.approx(np.sin(0.1) ** 2, rel=0.01)
    # The misfit counts as noise, spread over the three dimensions that the wave leaves.
    snr = 3 / (4 * np.tan(0.1) ** 2)
    assert found.error_deg == pytest.approx(cramer_rao_deg(snr, 4, 10), rel=0.01)


def test_a_wave_beyond_the_unambiguous_sector_is_folded_into_it():
    array = uniform(2, spacing=1.0)
    (found,) = arrivals(100 * wave(array, 40), array)
    assert np.sin(np.radians(found.azimuth_deg)) == pytest.approx(np.sin(np.radians(40)) - 1, 1e-3)


@pytest.mark.parametrize("count", [2, 4, 7])
@pytest.mark.parametrize("spacing", [0.4, 0.499, 0.5, 1.0])
@pytest.mark.parametrize("edge", [-0.999, -0.98, 0.98, 0.999])
def test_a_wave_at_the_edge_of_the_sector_stays_on_its_side(count, spacing, edge):
    array = uniform(count, spacing)
    azimuth_deg = np.degrees(np.arcsin(edge * min(1, 0.5 / spacing)))
    (found,) = arrivals(1000 * wave(array, azimuth_deg), array)
    assert found.azimuth_deg == pytest.approx(azimuth_deg, abs=0.05)
