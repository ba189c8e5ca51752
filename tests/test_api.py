"""The Python API on a user's own arrays, and the names that are released."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import usrp_isac as isac
from tests import physics
from tests.processor.frames import WAVEFORM
from usrp_isac.ofdm.filters import FILTERS

DOCS = Path(__file__).parents[1] / "docs"
RELEASED = """Codebook Config Hardware Impairments IsacError Port RadioConfig Result Scene Target
Waveform calibrate_radio design_codebook import_recording load_codebook load_config measure_link
open_capture process_capture record_capture run_experiment save_report"""

_RNG = np.random.default_rng(0)
X = physics.random_grids(WAVEFORM, 16, _RNG)
Y = physics.received_grids(X, WAVEFORM, [(1, 14.9896, 0), (0.1, 33.3, -45)])
X, Y = X.reshape(16, 32, 128), (Y + physics.noise(Y.shape, 0.101, _RNG)).reshape(16, 32, 128)


def example(page, heading):
    text = (DOCS / page).read_text(encoding="utf-8").partition(heading)[2]
    return re.search(r"```python\n(.*?)```", text, re.DOTALL)[1]


def test_every_export_resolves_and_none_is_withdrawn():
    assert set(RELEASED.split()) <= set(isac.__all__)
    assert all(getattr(isac, name).__name__.endswith(name) for name in isac.__all__)


def test_the_command_line_starts_without_numpy():
    code = "import sys, usrp_isac.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_manuals_few_lines_take_arrays_to_detections_and_a_plot():
    waveform, rng = isac.Waveform(), np.random.default_rng(0)
    x = physics.random_grids(waveform, 1, rng)
    y = physics.received_grids(x, waveform, [(1, 22.4, -80)]) + physics.noise(x.shape, 1, rng)
    code, names = example("python.md", "## Your own symbols"), {"X": x, "Y": y}
    exec(code, names)
    assert len(code.strip().splitlines()) <= 10
    np.testing.assert_allclose(names["ax"].lines[0].get_xydata(), [[22.4, -80]], rtol=0.003)


def test_the_manuals_recipe_adds_a_filter_that_works_alone(cli, simulate):
    capture, names = simulate(observations=32, scene=isac.Scene(20, (isac.Target(14.99),))), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(FILTERS, "mmse", None)
        exec(example("architecture.md", "## Adding a filter"), names)
        document = cli.json("process", capture.path, "--filter", "mmse", "-o", "out")
    expected = physics.dynamic_range_db("64qam-uniform", "wf", 20, 4096)
    assert document["filters"]["mmse"]["dynamic_range_db"] == pytest.approx(expected, abs=0.15)
    assert Path("out/range-profile.png").exists()


@pytest.mark.parametrize(("y", "x"), [(1, 1), (42**0.5, 42**0.5), (1e-22, 3), (32768, 1e25)])
def test_symbols_at_any_scale_give_the_closed_form(y, x):
    result = isac.process_symbols(y * Y, x * X, WAVEFORM)
    assert result.snr_in_db == pytest.approx(10, abs=0.1)
    for name, measured in result.filters.items():
        expected = physics.dynamic_range_db("64qam-uniform", name, 10, 4096) - physics.db(1.01)
        assert measured.dynamic_range_db == pytest.approx(expected, abs=0.1)
        rd_map = isac.range_doppler(isac.channel_estimate(y * Y, x * X, filter=name), WAVEFORM)
        assert physics.db(rd_map.power.max() / rd_map.noise_floor) == pytest.approx(
            expected, abs=0.1
        )


@pytest.mark.parametrize("name", ["mf", "rf", "wf"])
def test_a_channel_estimate_is_the_formula(name):
    mean = np.mean(abs(3 * X) ** 2)
    divisor = {"mf": mean, "rf": abs(3 * X) ** 2, "wf": abs(3 * X) ** 2 + mean / 10}[name]
    estimate = isac.channel_estimate(Y, 3 * X, filter=name, snr_db=10)
    np.testing.assert_allclose(estimate, Y * 3 * X.conj() / divisor)


@pytest.mark.parametrize("options", [{}, {"window": "hann", "max_range_m": 60, "coherent": True}])
def test_the_steps_find_what_the_whole_does(options):
    samples = isac.modulate(Y, WAVEFORM)
    channel = isac.channel_estimate(isac.demodulate(samples, WAVEFORM), X, filter="rf")
    rd_map = isac.range_doppler(channel, WAVEFORM, **options)
    whole = isac.process_symbols(Y, X, WAVEFORM, filters="rf", **options).filters["rf"]
    np.testing.assert_allclose(rd_map.power, whole.power, rtol=0.02, atol=1e-3 * whole.pedestal)
    for found in (isac.detect(rd_map), whole.detections):
        assert [at.range_m for at in found] == pytest.approx([14.99, 33.3], abs=0.1)
        assert [at.velocity_mps for at in found] == pytest.approx([0, -45], abs=2)


@pytest.mark.parametrize("sent", [X[0], np.tile(X[0], (16, 1, 1))])
def test_a_repeated_frame_of_symbols_gives_no_false_targets(sent):
    received = X[0] + physics.noise(X.shape, 0.01, np.random.default_rng(0))
    assert len(isac.process_symbols(received, sent, WAVEFORM).filters["mf"].detections) == 1


def test_arrays_may_be_the_background():
    empty = physics.received_grids(X[0], WAVEFORM, [(1j, 14.9896, 0)]), X[0]
    result = isac.process_symbols(Y, X, WAVEFORM, background=empty)
    assert result.filters["mf"].peak.range_m == pytest.approx(33.3, abs=0.1)


def test_a_slice_of_a_capture_is_a_capture(simulate):
    capture = simulate(frames_per_burst=4)
    part = capture[5::2]
    assert (len(part), part.warnings) == (2, capture.warnings)
    np.testing.assert_array_equal(part[-1].received, capture[7].received)
    assert part.times_s == pytest.approx(np.array([-1, 1]) * capture.waveform.frame_duration_s)
    assert isac.process_capture(capture[4:], coherent=True).observations == 4
    with pytest.raises(isac.IsacError, match="slice is empty"):
        isac.process_capture(simulate()[8:])


def test_values_print_as_short_summaries(simulate):
    capture = simulate()
    result = isac.process_capture(capture)
    assert re.search(r"8 frames, SNR_in 10.0 dB.*WF <43.\d dB at 15.00 m", repr(result), re.DOTALL)
    assert all(len(repr(value)) < 400 for value in (capture, result, isac.measure_link(capture)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: isac.modulate(X.T, WAVEFORM), "the waveform has 32 symbols of 128"),
        (lambda: isac.modulate("qam", WAVEFORM), "give an array of numbers"),
        (lambda: isac.modulate([[1], [1, 2]], WAVEFORM), "unequal length"),
        (lambda: isac.modulate(X, {"fft_size": 128}), "give a Waveform"),
        (lambda: isac.demodulate(np.ones(99, complex), WAVEFORM), "whole frames of 5120"),
        (lambda: isac.demodulate(np.ones(5120), WAVEFORM), "complex numbers"),
        (lambda: isac.channel_estimate(Y, X[:3]), r"sent \(3, 32, 128\)"),
        (lambda: isac.channel_estimate(Y, 0 * X), "only zeros"),
        (lambda: isac.channel_estimate(Y, X, snr_db="4"), "use a number"),
        (lambda: isac.channel_estimate(Y, X, filter=None), "no filter None"),
        (lambda: isac.process_symbols(Y * np.nan, X, WAVEFORM), "received holds NaN"),
        (lambda: isac.process_symbols(Y, X[:3], WAVEFORM), "sent has 3 frames, received 16"),
        (lambda: isac.process_symbols(Y, X, WAVEFORM, guard=-1), "guard is -1"),
        (lambda: isac.process_capture(Y), "give its folder"),
        (lambda: isac.range_doppler(Y, WAVEFORM, window="kaiser"), "no window 'kaiser'"),
        (lambda: isac.cfar_threshold(Y[0]), "real numbers"),
        (lambda: isac.cfar_threshold(-np.ones(9)), "not decibels"),
        (lambda: isac.cfar_threshold(np.ones(9), train=1.5), "whole number"),
        (lambda: isac.detect(abs(Y[0])), "make one with range_doppler"),
        (lambda: isac.plot.range_profile(Y), "give a Result"),
    ],
)
def test_a_wrong_shape_or_type_raises_our_error(call, message):
    with pytest.raises(isac.IsacError, match=message):
        call()
