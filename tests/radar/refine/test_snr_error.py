import numpy as np
import pytest

from tests import physics
from tests.radar import maps
from usrp_isac import Waveform, range_doppler
from usrp_isac.radar.refine.snr_error import snr_error_db

SHAPE = (16, 64)
WAVEFORM = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=0, symbols=16)
FILTERS = {"mf": np.conj, "rf": np.reciprocal}


@pytest.mark.parametrize(
    ("name", "snr", "window", "looks"),
    [
        ("mf", 0.05, "none", 1),
        ("mf", 100, "none", 1),
        ("mf", 3, "hann", 1),
        ("rf", 3, "none", 4),
        ("rf", 3, "hann", 1),
    ],
)
def test_the_error_is_the_scatter_over_noise_and_data(name, snr, window, looks):
    rng = np.random.default_rng(0)
    weights = FILTERS[name](physics.QAM64)
    terms = np.full(64, 1 / 64), (physics.QAM64 * weights).real - 1, abs(weights) ** 2 / snr
    echo = maps.channel([(1, 2, 10)], shape=SHAPE)
    snrs_db, errors_db = [], []
    for _ in range(400):
        sent = rng.choice(physics.QAM64, (looks, *SHAPE))
        received = sent * echo + physics.noise(sent.shape, 1 / snr, rng)
        rd_map = range_doppler(received * FILTERS[name](sent), WAVEFORM, window=window)
        peak = maps.peak_near(rd_map, 2, 10)
        snrs_db.append(physics.db(peak.power / rd_map.noise_floor))
        errors_db.append(snr_error_db(rd_map, peak, looks, echo.size, terms))
    # 400 trials give the scatter to 11%, at three standard errors. A window may add a fifth.
    assert 0.89 < np.mean(errors_db) / np.std(snrs_db) < 1.11 * (1 if window == "none" else 1.2)
