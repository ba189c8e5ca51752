"""What the figures show, read back from their artists."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import usrp_isac as isac
from tests import physics
from tests.processor.frames import WAVEFORM, frames, process

CELL_M, CELL_MPS = WAVEFORM.range_cell_m, WAVEFORM.velocity_cell_mps
PATHS = [(1, 10 * CELL_M, 3 * CELL_MPS), (0.1, 20 * CELL_M, 3 * CELL_MPS)]


@pytest.fixture(scope="module")
def result():
    return process(frames(PATHS, count=32, noise=0.101), range_time=True, spectrogram_range_m=15)


def highest(ax):
    """The place of an image's strongest cell."""
    image = ax.images[0]
    levels, (left, right, bottom, top) = image.get_array(), image.get_extent()
    y, x = (np.array(np.unravel_index(levels.argmax(), levels.shape)) + 0.5) / levels.shape
    return left + x * (right - left), bottom + y * (top - bottom)


def test_profiles_show_the_targets_and_the_floor_of_each_filter(result, tmp_path, saved_figures):
    isac.save_report(result, tmp_path)
    for figure, peak in (("range-profile", 10 * CELL_M), ("velocity-profile", 3 * CELL_MPS)):
        for ax, name in zip(saved_figures[f"{figure}.png"].axes, ["mf", "rf", "wf"], strict=True):
            (x, y), theory = ax.lines[0].get_data(), ax.lines[1].get_ydata()[0]
            floor_db = -physics.dynamic_range_db("64qam-uniform", name, 10, 4096)
            assert (x[y.argmax()], y.max()) == pytest.approx((peak, 0), abs=0.05)
            assert (y.min(), theory) == pytest.approx((floor_db - 1.5, floor_db), abs=1.5)
            assert ax.get_xlim()[0] < peak < ax.get_xlim()[1]
            assert ax.get_ylim()[0] < floor_db
    marks = saved_figures["range-profile.png"].axes[0].lines[2].get_xydata()
    np.testing.assert_allclose(marks, [[10 * CELL_M, 0], [20 * CELL_M, -20]], atol=0.3)


def test_maps_and_time_views_show_the_target_where_it_is(result, tmp_path, saved_figures):
    isac.save_report(result, tmp_path)
    for ax in saved_figures["map.png"].axes[:3]:
        assert highest(ax) == pytest.approx(PATHS[0][1:])
        np.testing.assert_allclose(ax.lines[0].get_xydata(), [p[1:] for p in PATHS], rtol=0.02)
    assert highest(saved_figures["range-time.png"].axes[0])[1] == pytest.approx(10 * CELL_M)
    assert highest(saved_figures["spectrogram.png"].axes[0])[1] == pytest.approx(3 * CELL_MPS, 0.01)
    sent = saved_figures["constellation.png"].axes[0].collections[0].get_offsets() @ [1, 1j]
    assert abs(sent[:, None] - physics.QAM64).min(axis=1).max() < 1e-6


def test_plots_draw_on_the_given_axes_and_keep_a_label_as_text(result):
    ax = Figure().subplots()
    assert isac.plot.range_profile(result, ax=ax, filters="RF", label=r"_$\broken{$") is ax
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_texts()[0].get_text().startswith(r" _$\broken{$: target SNR")
    with pytest.raises(isac.IsacError, match="has only rf"):
        isac.plot.range_doppler_map(
            dataclasses.replace(result, filters={"rf": result.filters["rf"]}), ax, filter="mf"
        )


def test_a_discs_area_is_its_probability():
    ax = isac.plot.constellation(isac.load_codebook("64qam-sensing"), Figure().subplots())
    discs = ax.collections[1]
    np.testing.assert_allclose(discs.get_offsets() @ [1, 1j], physics.QAM64, atol=1e-6)
    shares = discs.get_sizes() / discs.get_sizes().sum()
    np.testing.assert_allclose(shares, physics.DISTRIBUTIONS["64qam-sensing"], atol=1e-6)
