import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usrp_isac.ofdm import fft

needs_fast = pytest.mark.skipif(not fft.fftw(), reason="the extra `fast` is not installed")


@pytest.mark.parametrize("library", ["scipy", pytest.param("fftw", marks=needs_fast)])
@given(st.integers(1, 40), st.integers(1, 70), st.integers(0, 9), st.integers(0, 1), st.booleans())
def test_a_transform_of_a_slice_is_the_dft_each_time(library, rows, columns, skip, axis, inverse):
    with pytest.MonkeyPatch.context() as patch:
        if library == "scipy":
            patch.setattr(fft, "fftw", lambda: None)
        source = fft.buffer(rows, fft.padded(skip + columns))[:, skip : skip + columns]
        target = fft.buffer(rows, columns, axis=axis)
        transform = fft.Fft(source, target, axis=axis, inverse=inverse)
    order = np.arange(source.shape[axis])
    matrix = np.exp((2j if inverse else -2j) * np.pi * np.outer(order, order) / len(order))
    for values in np.random.default_rng(0).normal(size=(2, rows, 2 * columns)).view(complex):
        source[...] = values
        transform()
        np.testing.assert_allclose(target, values @ matrix if axis else matrix @ values, atol=2e-5)


@needs_fast
def test_fftw_loads_without_its_package_which_still_works_afterwards():
    code = """
import sys
from usrp_isac.ofdm.fft import fftw
assert fftw() and not {"pyfftw", "dask"} & set(sys.modules)
import pyfftw
assert pyfftw.FFTW is fftw().FFTW
assert list(pyfftw.interfaces.numpy_fft.fft([1, 1])) == [2, 0]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
