import numpy as np
import pytest
from hypothesis import strategies as st

from tests import physics
from usrp_isac import Waveform
from usrp_isac.kernel import library

# Each butterfly alone, together, and past the first-level cache; then some that numpy must take.
SIZES = [8, 9, 10, 11, 14, 24, 25, 49, 61, 64, 105, 143, 512, 1200, 1280, 3276, 4, 7, 67, 134]


@pytest.fixture(params=["kernel", "numpy"], scope="module")
def engine(request):
    if request.param == "kernel" and library.load() is None:
        pytest.skip("there is no compiled kernel")
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "numpy":
            patch.setattr(library, "load", lambda: None)
        yield


@st.composite
def waveforms(draw):
    fft_size = draw(st.sampled_from(SIZES))
    subcarriers = draw(st.sampled_from([size for size in SIZES if size <= fft_size]))
    first = draw(st.integers(0, fft_size - subcarriers)) - fft_size // 2
    return Waveform(
        fft_size=fft_size,
        subcarriers=subcarriers,
        first_subcarrier=first,
        null_subcarriers=draw(st.sets(st.integers(first, first + subcarriers - 1), max_size=2)),
        cyclic_prefix=draw(st.integers(0, min(fft_size, 37))),
        symbols=draw(st.sampled_from([8, 9, 14, 15, 16, 17, 22, 100, 7])),
    )


def textbook_grid(pairs, waveform, margin=0):
    samples = pairs.astype(float).view(complex).reshape(-1, waveform.symbol_samples) / 32768
    spectra = np.fft.fft(
        samples[:, waveform.cyclic_prefix - margin :][:, : waveform.fft_size], norm="ortho"
    )
    bins = physics.subcarrier_indices(waveform)
    return spectra[:, bins] * np.exp(2j * np.pi * margin * bins / waveform.fft_size)
