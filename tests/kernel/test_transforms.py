"""The kernel's transforms against numpy's in double precision, and numpy's path likewise."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests import physics
from tests.kernel.conftest import SIZES, textbook_grid, waveforms
from usrp_isac import (
    Codebook,
    Config,
    Scene,
    Target,
    Waveform,
    kernel,
    process_capture,
    record_capture,
)
from usrp_isac.ofdm.modem import demodulate_pairs


@given(waveforms())
@example(Waveform(fft_size=2**16, subcarriers=8, first_subcarrier=-3, symbols=9))
def test_demodulation_is_the_dft(engine, waveform):
    rng = np.random.default_rng(0)
    pairs = rng.integers(-32768, 32768, (waveform.frame_samples, 2)).astype(np.int16)
    pairs[-1] = -32768, 32767
    (grid,) = demodulate_pairs(pairs, waveform, 32768)
    np.testing.assert_allclose(grid, textbook_grid(pairs, waveform), atol=2e-6)


@given(st.sampled_from([1, 7, 8, 9, 24, 100]), st.sampled_from(SIZES), st.sampled_from([1, -1]))
def test_rows_and_grids_are_numpys_dfts(engine, height, width, step):
    grid = np.random.default_rng(0).normal(size=(height, 2 * width)).view(complex)
    bins = range(3 * step, (width + 5) * step, step)
    expected = np.fft.fft(grid, norm="ortho")[:, np.array(bins) % width]
    np.testing.assert_allclose(kernel.dft(grid, bins, width**-0.5), expected, atol=5e-6)
    np.testing.assert_allclose(kernel.dft2(grid), np.fft.fft2(grid, norm="ortho"), atol=5e-6)


@pytest.mark.parametrize(("dtype", "order"), [("c8", "F"), ("c16", "C")])
def test_a_grid_of_another_layout_is_filled_too(simulate, dtype, order):
    capture = simulate()
    grid = np.empty(capture.waveform.grid_shape, dtype, order)
    capture.load(3, grid)
    np.testing.assert_allclose(grid, capture[3].received, atol=1e-6)


@settings(max_examples=40)
@given(
    waveform=waveforms().filter(lambda waveform: waveform.fft_size <= 1280),
    frames=st.integers(1, 10),
    points=st.sampled_from([64, 256, 300]),
    hann=st.booleans(),
    max_cells=st.none() | st.integers(1, 200),
)
def test_the_map_is_the_textbooks(engine, waveform, frames, points, hann, max_cells):
    spiral = np.sqrt(1 + np.arange(points)) * np.exp(2.4j * np.arange(points))
    spiral /= np.sqrt(np.mean(abs(spiral) ** 2))
    scene, margin = Scene(10, (Target(0.4, 700),)), frames % (waveform.cyclic_prefix + 1)
    config = dataclasses.replace(Config(), waveform=waveform, observations=frames, scene=scene)
    with tempfile.TemporaryDirectory() as folder:
        codebook = Codebook("spiral", spiral, np.full(points, 1 / points))
        capture = record_capture(config, folder, codebook=codebook)
        result = process_capture(
            capture,
            snr_db=10,
            margin_samples=margin,
            keep_interference=True,
            window="hann" if hann else "none",
            max_range_m=max_cells and max_cells * waveform.range_cell_m,
        )
        pairs = np.fromfile(Path(folder, "rx.sigmf-data"), "<i2").reshape(-1, 2)
        indices = np.fromfile(Path(folder, "tx-indices.bin"), "u1" if points <= 256 else "<u2")
        starts = [capture.location(index)[1] for index in range(frames)]
    received = [
        textbook_grid(pairs[at : at + waveform.frame_samples], waveform, margin) for at in starts
    ]
    sent = spiral[indices].reshape(frames, *waveform.grid_shape)
    used = ~np.isin(physics.subcarrier_indices(waveform), waveform.null_subcarriers)
    window = np.outer(
        *(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** (2 * hann) for size in sent.shape[1:])
    )
    columns = np.rint(result.range_m / waveform.range_cell_m).astype(int)
    filters = {"mf": sent.conj(), "rf": 1 / sent, "wf": sent.conj() / (abs(sent) ** 2 + 0.1)}
    for name, weights in filters.items():
        channels = received * weights * used * window / np.linalg.norm(window)
        power = np.mean(abs(np.fft.ifft2(channels, norm="forward")) ** 2, axis=0)
        expected = np.fft.fftshift(power, axes=0)[:, columns]
        np.testing.assert_allclose(
            result.filters[name].power ** 0.5, expected**0.5, atol=1e-6 * power.max() ** 0.5
        )
