"""Lists of prefixes and NR's phase term, against continuous-time signals."""

from dataclasses import replace

import numpy as np
import pytest

import usrp_isac as isac
from tests import physics

NR = isac.load_config("nr")
# The preset's timing, with a sixteenth of its band.
NARROW = replace(
    NR.waveform,
    carrier_hz=3.60003e9,
    sample_rate_hz=7.68e6,
    fft_size=256,
    subcarriers=132,
    cyclic_prefix=[22] + [18] * 13,
)


@pytest.mark.parametrize("compensated", [False, True])
def test_the_modem_follows_the_standard(compensated):
    waveform = replace(NARROW, phase_compensation=compensated)
    grids = physics.random_grids(waveform, 2, np.random.default_rng(0))
    samples = physics.sent_samples(grids, waveform)
    assert waveform.frame_duration_s == pytest.approx(1e-3)
    np.testing.assert_allclose(isac.modulate(grids, waveform), samples, atol=1e-4)
    np.testing.assert_allclose(np.vstack(isac.demodulate(samples, waveform)), grids, atol=1e-4)


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize("cells", [0, 9])
def test_uneven_symbols_give_a_path_no_copies(coherent, cells):
    """Taken for even, they would put copies of the mover 47 dB under it."""
    bodies = physics.symbol_edges(NARROW, 4 * 28)[1]
    channel = np.exp(-2j * np.pi * cells * bodies / 7680)[:, None] * np.ones(132)
    levels = np.sort(isac.range_doppler(channel, NARROW, coherent=coherent).power.ravel())
    assert physics.db(levels[-2] / levels[-1] + 1e-30) < -75


@pytest.mark.parametrize("codebook", physics.DISTRIBUTIONS)
def test_the_nr_preset_meets_the_closed_form(tmp_path, codebook):
    scene = isac.Scene(snr_db=4, targets=(isac.Target(range_m=0),))
    config = replace(NR, observations=4, scene=scene)
    result = isac.process_capture(isac.record_capture(config, tmp_path / "c", codebook=codebook))
    for name, measured in result.filters.items():
        expected = physics.dynamic_range_db(codebook, name, 4, 28 * 3276)
        assert measured.dynamic_range_db == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("velocity_mps", [3, -310])
def test_a_mover_on_the_nr_preset(tmp_path, velocity_mps):
    scene = isac.Scene(snr_db=4, targets=(isac.Target(range_m=40, velocity_mps=velocity_mps),))
    capture = isac.record_capture(replace(NR, observations=2, scene=scene), tmp_path / "c")
    for coherent in (False, True):
        result = isac.process_capture(capture, filters="wf", coherent=coherent)
        found = result.filters["wf"].target.velocity_mps
        assert found == pytest.approx(velocity_mps, abs=0.1 * result.velocity_cell_mps)


def test_a_static_cell_is_static_by_its_grid_and_its_dc_is_removed(tmp_path):
    grids = physics.random_grids(NARROW, 3, rng := np.random.default_rng(0))
    rx = physics.echo(grids, NARROW, range_m=100, tail=50)
    np.save(tmp_path / "grid.npy", grids)
    np.save(tmp_path / "rx.npy", rx + 0.2 + physics.noise(len(rx), 0.01, rng))
    files = {"tx_grid": tmp_path / "grid.npy", "rx": tmp_path / "rx.npy"}
    result = isac.process_capture(
        isac.import_recording(tmp_path / "c", waveform=NARROW, start=0, **files)
    )
    peak = result.filters["wf"].peak
    assert (peak.range_m, peak.velocity_mps) == pytest.approx((100, 0), abs=0.5)
    assert result.snr_in_db == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[]", "empty list"),
        ("[9, 2000]", "2000, longer than"),
        ("[9, -1]", "-1"),
        ("[9, x]", "'x'"),
    ],
)
def test_a_bad_list_is_named(tmp_path, text, message):
    (path := tmp_path / "w.yaml").write_text(f"waveform: {{cyclic_prefix: {text}}}")
    with pytest.raises(isac.IsacError, match=f"cyclic_prefix.*{message}"):
        isac.load_config(path)
