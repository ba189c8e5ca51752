"""The whole chain, from codebook to result, against the paper's closed forms."""

import numpy as np
import pytest

from tests import physics
from usrp_isac import Scene, Target, Waveform, process_capture

NUMEROLOGIES = {
    "paper": (Waveform(), 6),
    "small": (Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=32), 200),
    "oversampled": (
        Waveform(sample_rate_hz=125e6, fft_size=320, subcarriers=256, cyclic_prefix=80, symbols=48),
        40,
    ),
    "off-centre with nulls": (
        Waveform(
            fft_size=512,
            subcarriers=301,
            first_subcarrier=-60,
            null_subcarriers=(0, 1),
            cyclic_prefix=64,
            symbols=41,
        ),
        40,
    ),
}


def test_the_closed_form_here_gives_the_reference_table():
    table = {
        -10: (39.941, 35.814, 39.953),
        4: (51.187, 49.813, 52.576),
        20: (54.182, 65.813, 66.148),
    }
    for snr_db, row in table.items():
        levels = [
            physics.dynamic_range_db("64qam-uniform", f, snr_db, 102_400)
            for f in ("mf", "rf", "wf")
        ]
        assert levels == pytest.approx(row, abs=1e-3)


@pytest.mark.parametrize("snr_db", [-10, 4, 20, 30])
@pytest.mark.parametrize("codebook", physics.DISTRIBUTIONS)
@pytest.mark.parametrize(("waveform", "frames"), NUMEROLOGIES.values(), ids=NUMEROLOGIES)
def test_dynamic_range_and_snr_of_an_on_grid_target(simulate, waveform, frames, codebook, snr_db):
    scene = Scene(snr_db, (Target(10 * waveform.range_cell_m),))
    result = process_capture(
        simulate(codebook, waveform=waveform, observations=frames, scene=scene)
    )
    elements = waveform.symbols * (waveform.subcarriers - len(waveform.null_subcarriers))
    assert result.snr_in_db == pytest.approx(snr_db, abs=0.3)
    for name, measured in result.filters.items():
        expected = physics.dynamic_range_db(codebook, name, snr_db, elements)
        assert measured.dynamic_range_db == pytest.approx(expected, abs=0.2)
        assert measured.theory_dynamic_range_db == pytest.approx(expected, abs=0.2)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("window", "noise_bandwidth"),
    [("hann", 1.5), ("hamming", 1.3628), ("blackman", 1.7268), ("blackmanharris", 2.0044)],
)
def test_a_window_costs_its_noise_bandwidth_on_each_axis(simulate, small, window, noise_bandwidth):
    scene = Scene(4, (Target(10 * small.waveform.range_cell_m),))
    result = process_capture(simulate(observations=64, scene=scene), window=window)
    expected = physics.dynamic_range_db("64qam-uniform", "wf", 4, 4096) - 2 * physics.db(
        noise_bandwidth
    )
    assert result.filters["wf"].dynamic_range_db == pytest.approx(expected, abs=0.2)


def test_an_echo_beyond_the_prefix_interferes_with_itself(simulate, small):
    kept = 1 - (64 - 32) / 128
    scene = Scene(60, (Target(64 * small.waveform.range_cell_m),))
    result = process_capture(simulate(observations=32, scene=scene))
    assert result.snr_in_db == pytest.approx(physics.db(kept**2 / (1 - kept**2)), abs=0.3)
    assert result.filters["rf"].peak.range_m == pytest.approx(95.93, abs=0.02)
    assert "beyond the 47.97 m" in result.warnings[0]


def test_a_given_snr_replaces_the_estimate(simulate):
    result = process_capture(simulate(), snr_db=-60)
    assert result.snr_in_db == -60
    np.testing.assert_allclose(result.filters["wf"].map_db, result.filters["mf"].map_db, atol=0.01)
