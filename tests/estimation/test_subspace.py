import numpy as np
import pytest

from tests import physics
from usrp_isac.estimation.subspace import Tiles


@pytest.mark.parametrize("snr_db", [-10, 10, 22, 24, 40, 70])
@pytest.mark.parametrize(("rank", "used"), [(1, 1), (6, 1), (6, 0.6)])
def test_a_fit_leaves_what_least_squares_does(rank, used, snr_db):
    rng, shape = np.random.default_rng(3), (50, 200)
    basis = np.linalg.qr(physics.noise((50, rank), 1, rng))[0]
    sent = rng.choice(physics.QAM64, shape) * (rng.random(shape) < used)
    received = sent * (basis @ physics.noise((rank, 200), 50 / rank, rng))
    received += physics.noise(shape, 10 ** (-snr_db / 10), rng)
    expected = sum(
        np.linalg.lstsq((basis * x[:, None])[x != 0], y[x != 0], rcond=None)[1][0]
        for x, y in zip(sent.T, received.T, strict=True)
    )
    tiles = Tiles(sent.astype("c8"), received.astype("c8"))
    # The ridge's own bias shows only at the highest SNR.
    tolerance = 1e-2 if snr_db > 50 else 1e-4
    assert tiles.fit(basis.astype("c8")) == pytest.approx(expected, rel=tolerance)
