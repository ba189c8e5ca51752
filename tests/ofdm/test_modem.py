import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests import physics
from usrp_isac import Waveform
from usrp_isac.ofdm.modem import demodulate, modulate


@st.composite
def waveforms(draw):
    size = draw(st.integers(4, 70))
    subcarriers = draw(st.integers(4, size))
    lowest = -(size // 2)
    return Waveform(
        fft_size=size,
        subcarriers=subcarriers,
        first_subcarrier=draw(st.none() | st.integers(lowest, lowest + size - subcarriers)),
        cyclic_prefix=draw(st.integers(0, size)),
        symbols=draw(st.integers(1, 4)),
    )


@given(waveforms())
def test_the_modem_agrees_with_a_sum_of_tones(waveform):
    grid = physics.random_grids(waveform, 1, np.random.default_rng(0))
    samples = physics.sent_samples(grid, waveform)
    np.testing.assert_allclose(modulate(grid, waveform), samples, atol=1e-5)
    np.testing.assert_allclose(demodulate(samples, waveform)[0], grid, atol=2e-6)
