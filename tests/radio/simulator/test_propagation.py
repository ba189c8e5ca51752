import numpy as np
import pytest

from usrp_isac.radio.simulator.propagation import Path, propagate

SCENES = {
    "near each other": [Path(1, 0), Path(0.5, 17.3), Path(0.2, 4000.9)],
    "far apart": [Path(0.3, 30_000.25), Path(1, 2.5), Path(0.5, 9000)],
    "moving among static": [Path(1, 12.5), Path(0.5, 700.1, 2e-7), Path(0.5, 40, -1e-7)],
}


@pytest.mark.parametrize("paths", SCENES.values(), ids=SCENES)
def test_a_tone_returns_as_the_formula_says_across_every_block(paths):
    length, tone, carrier = 150_000, 0.1234, 30
    times = np.arange(length)
    sent = np.exp(2j * np.pi * tone * times).astype("c8")
    pieces = [
        piece[0]
        for piece in propagate(np.array_split(sent, 37), length, [paths], carrier=carrier, tail=5)
    ]
    echo = np.concatenate(list(pieces))
    expected = 0
    for path in paths:
        delay = path.delay + path.drift * (times - (length - 1) / 2)
        expected += path.amplitude * np.exp(2j * np.pi * (tone * (times - delay) - carrier * delay))
    assert len(echo) == length + 5
    steady = slice(31_000, length - 600)
    np.testing.assert_allclose(echo[steady], expected[steady], atol=2e-3)
