import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.stats import multivariate_normal

from usrp_isac.radar.track import kalman

STATE = kalman.Estimate(
    np.array([20.0, 3.0, 10.0, 5.0]),
    np.array([[4, 1, 0, 0], [1, 2, 0, 0], [0, 0, 9, 2], [0, 0, 2, 3.0]]),
)
MEASUREMENTS = [
    kalman.Estimate(np.array([21.0, 2.5]), np.diag([0.5, 0.1])),
    kalman.Estimate(np.array([21.0, 2.5, 14.0]), np.diag([0.5, 0.1, 2.0])),
]


def discretised(density, elapsed_s):
    """F and Q of white acceleration, by Van Loan's matrix exponential."""
    dynamics = np.array([[0, 1], [0, 0]])
    blocks = np.block([[-dynamics, np.diag([0, density])], [np.zeros((2, 2)), dynamics.T]])
    exponential = expm(blocks * elapsed_s)
    transition = exponential[2:, 2:].T
    return transition, transition @ exponential[:2, 2:]


def test_prediction_is_the_discretised_constant_velocity_model():
    predicted = kalman.predict(STATE, 0.4)
    np.testing.assert_allclose(predicted.mean, [21.2, 3, 12, 5])
    speed_mps = np.hypot(3, np.radians(5) * 20)
    density = 1.2**2 + (0.3 * speed_mps) ** 2
    for part, scale in ((slice(0, 2), 1), (slice(2, 4), np.degrees(1 / 20))):
        transition, noise = discretised(density * scale**2, 0.4)
        expected = transition @ STATE.covariance[part, part] @ transition.T + noise
        np.testing.assert_allclose(predicted.covariance[part, part], expected)


@pytest.mark.parametrize("measured", MEASUREMENTS)
def test_correction_is_the_product_of_the_two_gaussians(measured):
    observed = np.eye(4)[: len(measured.mean)]
    prior = np.linalg.inv(STATE.covariance)
    gained = observed.T @ np.linalg.inv(measured.covariance)
    covariance = np.linalg.inv(prior + gained @ observed)
    corrected = kalman.correct(STATE, measured)
    np.testing.assert_allclose(corrected.covariance, covariance, atol=1e-12)
    np.testing.assert_allclose(
        corrected.mean, covariance @ (prior @ STATE.mean + gained @ measured.mean)
    )


@pytest.mark.parametrize("measured", MEASUREMENTS)
def test_the_innovation_gives_the_likelihood(measured):
    size = len(measured.mean)
    covariance = STATE.covariance[:size, :size] + measured.covariance
    expected = -2 * multivariate_normal(STATE.mean[:size], covariance).logpdf(measured.mean)
    found = kalman.innovation(STATE, measured)
    constant = size * np.log(2 * np.pi)
    assert found.squared_distance + found.log_determinant + constant == pytest.approx(expected)


def test_the_covariance_settles_on_the_solution_of_the_riccati_equation():
    measured = kalman.Estimate(np.array([20.0, 0.0]), np.diag([0.25, 0.04]))
    state = kalman.initial(measured)
    for _ in range(300):
        predicted = kalman.predict(state, 0.1)
        state = kalman.correct(predicted, measured)
    transition, noise = discretised(1.2**2, 0.1)
    expected = solve_discrete_are(transition.T, np.eye(2), noise, measured.covariance)
    np.testing.assert_allclose(predicted.covariance[:2, :2], expected, rtol=1e-4)


@pytest.mark.parametrize("measured", MEASUREMENTS)
def test_a_first_state_is_the_measurement_and_allows_a_walk_across_the_beam(measured):
    size = len(measured.mean)
    state = kalman.initial(measured)
    np.testing.assert_array_equal(state.mean[:size], measured.mean)
    np.testing.assert_array_equal(state.covariance[:size, :size], measured.covariance)
    assert np.sqrt(state.covariance[3, 3]) > np.degrees(2 / 21)


def test_a_mover_at_the_antenna_has_a_finite_state():
    state = kalman.predict(kalman.initial(kalman.Estimate(np.zeros(2), np.eye(2))), 1.0)
    assert np.isfinite(state.covariance).all()
