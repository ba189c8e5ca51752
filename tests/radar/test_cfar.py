import numpy as np
import pytest

from tests import physics
from usrp_isac import IsacError
from usrp_isac.radar.cfar import cfar_threshold, os_factor
from usrp_isac.radar.windows import window_weights


def noise_map(shape, window, looks, rng):
    taper = np.outer(*(window_weights(window, size) for size in shape))
    return (abs(np.fft.fft2(physics.noise((looks, *shape), 1, rng) * taper)) ** 2).mean(axis=0)


@pytest.mark.parametrize("window", ["none", "hann", "blackmanharris"])
@pytest.mark.parametrize(("shape", "looks"), [((128, 256), 1), ((16, 32), 4), ((1, 256), 2)])
def test_noise_crosses_the_threshold_at_the_stated_rate(window, shape, looks):
    rng = np.random.default_rng(0)
    maps = [noise_map(shape, window, looks, rng) for _ in range(2**16 // np.prod(shape))]
    for method in ("ca", "os"):
        options = {"method": method, "pfa": 1e-2, "looks": looks, "window": window}
        rate = np.mean([power > cfar_threshold(power, **options) for power in maps])
        assert rate == pytest.approx(1e-2, rel=0.25)


@pytest.mark.parametrize("pfa", [1e-2, 1e-6, 1e-12])
def test_one_look_gives_the_textbook_factors(pfa):
    threshold = cfar_threshold(np.ones((32, 32)), pfa=pfa, method="ca")
    np.testing.assert_allclose(threshold, 144 * (pfa ** (-1 / 144) - 1))
    remaining = 24 - np.arange(18)
    assert np.prod(remaining / (remaining + os_factor(24, 18, 1, pfa))) == pytest.approx(pfa, 1e-4)


@pytest.mark.parametrize("method", ["ca", "os"])
@pytest.mark.parametrize("shape", [(20, 40), (1, 40), (40, 2)])
def test_chosen_cells_get_the_whole_maps_thresholds(method, shape):
    power = noise_map(shape, "hann", 1, np.random.default_rng(0))
    options = {"method": method, "pfa": 1e-3, "looks": 1, "window": "hann"}
    chosen = cfar_threshold(power, cells=np.nonzero(power), **options)
    np.testing.assert_allclose(chosen, cfar_threshold(power, **options).ravel())


def test_a_map_too_small_to_train_on_detects_nothing():
    assert np.isinf(cfar_threshold(np.ones((2, 2)), pfa=0.1, looks=1)).all()


@pytest.mark.parametrize("bad", [{"method": "go"}, {"pfa": 0}, {"looks": 0}, {"window": "han"}])
def test_a_bad_option_is_refused(bad):
    with pytest.raises(IsacError, match=str(*bad.values())):
        cfar_threshold(np.ones((8, 8)), **{"pfa": 0.1, "looks": 1} | bad)


@pytest.mark.parametrize(("guard", "train"), [(0, 1), (1, 3), (4, 1)])
@pytest.mark.parametrize("shape", [(41,), (21, 31)])
def test_guard_and_training_cells_lie_where_they_are_asked_for(shape, guard, train):
    impulse, offsets = np.zeros(shape), np.indices(shape).T - np.array(shape) // 2
    impulse[tuple(size // 2 for size in shape)] = 1
    distance = abs(offsets).max(axis=-1).T
    ring = (distance > guard) & (distance <= guard + train)
    levels = cfar_threshold(impulse, pfa=1e-3, method="ca", guard=guard, train=train)
    np.testing.assert_allclose(levels, ring * (1e-3 ** (-1 / ring.sum()) - 1), atol=1e-12)
