import numpy as np
import pytest

from tests import physics
from usrp_isac.estimation.snr import estimate_powers

# Each path is (amplitude, range, velocity), as shares of the map's extent.
SCENES = {
    "between cells": [(1, 0.1234, 0.0567)],
    "walls": [(0.8**i, 0.0113 * i, 0) for i in range(20)],
    "traffic": [(1, 0.02, 0), (0.5, 0.09, 0.11), (0.1, 0.13, -0.3), (0.03, 0.2, 0.004)],
    "one range, two speeds": [(1, 0.05, 0), (0.5, 0.05, 0.013)],
}
SHAPES = {"long": (2, 300, 128), "usual": (4, 50, 512), "few symbols": (16, 3, 2048)}


def frames(paths, shape, snr_db, *, used=1.0, wander=0.0):
    rng = np.random.default_rng(8)
    times = np.arange(shape[0] * shape[1]).reshape(*shape[:2], 1)
    channel = sum(
        a * np.exp(-2j * np.pi * (r * np.arange(shape[2]) + v * times)) for a, r, v in paths
    )
    channel /= np.sqrt(np.mean(abs(channel) ** 2))
    channel *= np.exp(1j * wander * rng.standard_normal(times.shape))
    sent = rng.choice(physics.QAM64, shape) * (rng.random(shape) < used)
    received = channel * sent + physics.noise(shape, 10 ** (-snr_db / 10), rng)
    return sent.astype("c8"), received.astype("c8")


@pytest.mark.parametrize("snr_db", [-8, 10, 40])
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("paths", SCENES.values(), ids=SCENES)
def test_any_scene_on_any_grid(paths, shape, snr_db):
    powers = estimate_powers(*frames(paths, shape, snr_db))
    assert physics.db(powers.snr) == pytest.approx(snr_db, abs=0.3)
    assert powers.measurable


@pytest.mark.parametrize("snr_db", [0, 30])
def test_scattered_empty_elements_are_not_taken_for_noise(snr_db):
    powers = estimate_powers(*frames(SCENES["traffic"], SHAPES["usual"], snr_db, used=0.7))
    assert physics.db(powers.snr) == pytest.approx(snr_db, abs=0.3)


def test_phase_noise_counts_in_snr_in_but_not_for_the_wiener_filter():
    powers = estimate_powers(*frames(SCENES["walls"], SHAPES["usual"], 30, wander=0.05))
    assert physics.db(powers.snr) == pytest.approx(-physics.db(1e-3 + 0.05**2), abs=0.5)
    assert physics.db(powers.additive_snr) == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize(("steady", "wanders"), [(2, True), (3, False)])
def test_phase_noise_counts_only_if_most_frames_have_it(steady, wanders):
    sent, calm = frames(SCENES["walls"], (5, 50, 512), 30)
    _, received = frames(SCENES["walls"], (5, 50, 512), 30, wander=0.05)
    received[:steady] = calm[:steady]
    assert (estimate_powers(sent, received).phase_noise > 1e-3) == wanders


def test_noise_alone_is_not_measurable():
    powers = estimate_powers(*frames(SCENES["walls"], SHAPES["usual"], -100))
    assert not powers.measurable
    assert physics.db(powers.snr) < -20
