import dataclasses
import tracemalloc

import numpy as np
import pytest

from tests import physics
from tests.processor.frames import WAVEFORM, frames, places, process
from usrp_isac import (
    IsacError,
    Scene,
    Target,
    Waveform,
    open_capture,
    process_capture,
    process_symbols,
)
from usrp_isac.capture.metadata import Burst, write_metadata


def turned(made, phases):
    return [
        dataclasses.replace(frame, received=frame.received * np.exp(1j * phase).astype("c8"))
        for frame, phase in zip(made, phases, strict=True)
    ]


def test_a_walker_behind_the_reflector_is_the_strongest_peak(simulate):
    scene = Scene(4, (Target(15), Target(19, 1.4, -25)))
    capture = simulate(waveform=Waveform(), observations=64, scene=scene)
    result = process_capture(
        capture, coherent=True, clutter="static", window="hann", max_range_m=60
    )
    assert np.diff(result.velocity_mps) == pytest.approx(0.61, abs=0.001)
    assert result.warnings == ()
    for measured in result.filters.values():
        assert measured.peak.range_m == pytest.approx(19, abs=0.3)
        assert measured.peak.velocity_mps == pytest.approx(1.4, abs=0.15)
        assert len(measured.detections) == 1


def test_a_dwell_gains_the_number_of_its_frames():
    result = process(frames([(1, 10 * WAVEFORM.range_cell_m, 0)], noise=0.1), coherent=True)
    for name, measured in result.filters.items():
        expected = physics.dynamic_range_db("64qam-uniform", name, 10, 16 * 4096)
        assert measured.dynamic_range_db == pytest.approx(expected, abs=0.15)
        assert measured.theory_dynamic_range_db == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("window", ["none", "hann"])
@pytest.mark.parametrize("lost", [range(3, 12), range(1, 31, 3)])
def test_lost_frames_stay_as_gaps_whose_lobes_are_no_targets(window, lost):
    made = [f for n, f in enumerate(frames([(1, 21, -7.7)], count=32)) if n not in lost]
    result = process(made, coherent=True, window=window)
    assert len(result.velocity_mps) == 32 * 32
    np.testing.assert_allclose(places(result.filters["wf"]), [[21, -7.7]], atol=0.05)


@pytest.mark.parametrize("coherent", [False, True])
def test_a_target_that_crosses_cells_is_one_detection_at_the_middle_of_its_trail(coherent):
    waveform = dataclasses.replace(WAVEFORM, sample_rate_hz=4e9, carrier_hz=300e9)
    made = frames([(1, 1.5, 1200)], count=96, waveform=waveform)
    result = process(made, waveform=waveform, coherent=coherent, filters=("wf",))
    assert places(result.filters["wf"])[:, 0] == pytest.approx([1.5], abs=waveform.range_cell_m / 3)
    assert ("crosses 3.9 range cells" in result.warnings[-1]) == coherent


@pytest.mark.parametrize("phases", [np.arange(16) ** 2, np.arange(16) >= 11])
def test_a_jump_in_phase_is_refused(phases):
    made = turned(frames([(1, 15, 30), (0.5, 25, -4)]), phases)
    with pytest.raises(IsacError, match=r"not phase-continuous: .* jumps in phase .* frame 1"):
        process(made, coherent=True)


def test_samples_that_a_recording_lost_unmarked_are_refused(imported, small):
    rng = np.random.default_rng(0)
    tx = physics.sent_samples(physics.random_grids(small.waveform, 8, rng), small.waveform)
    rx = np.delete(tx + physics.noise(len(tx), 0.3, rng), slice(20_000, 20_005))
    with pytest.raises(IsacError, match="unmarked lost samples"):
        process_capture(imported(tx, rx, small.waveform, start=0), coherent=True)


def test_paths_that_beat_in_one_cell_are_continuous():
    result = process(frames([(1, 15, 0), (1, 15, 11)], noise=1e-3), coherent=True, window="hann")
    assert sorted(places(result.filters["rf"])[:, 1]) == pytest.approx([0, 11], abs=0.1)


def test_oscillators_that_drift_apart_are_named():
    made = frames([(1, 15, 0)], count=32)
    phases = 8e-5 * np.arange(32 * 32).reshape(32, 32, 1) ** 2
    assert "oscillators wander" in process(turned(made, phases), coherent=True).warnings[0]


def test_separate_bursts_are_refused(simulate, small):
    capture = simulate()
    bursts = Burst(0, 4), Burst(4 * small.waveform.frame_samples, 4, first_frame=4)
    write_metadata(capture.path, dataclasses.replace(capture.metadata, bursts=bursts))
    with pytest.raises(IsacError, match="not phase-continuous: its frames come from separate"):
        process_capture(open_capture(capture.path), coherent=True)


def test_frames_off_the_grid_of_a_burst_are_refused():
    made = [dataclasses.replace(frame, time_s=1.3 * frame.time_s) for frame in frames([(1, 9, 0)])]
    with pytest.raises(IsacError, match="not sent back to back"):
        process(made, coherent=True)


def test_memory_follows_the_gate():
    waveform = Waveform(symbols=16)
    made = frames([(1, 15, 0)], count=4, waveform=waveform)
    made[-1] = dataclasses.replace(made[-1], time_s=400 * waveform.frame_duration_s)
    tracemalloc.start()
    process(made, waveform=waveform, coherent=True, max_range_m=30, filters=("mf",))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    whole_band = 400 * 16 * 1024 * 8
    assert peak < whole_band / 3


def test_a_dwell_over_the_memory_limit_is_refused():
    first, last = frames([(1, 15, 0)], count=2)
    last = dataclasses.replace(last, time_s=1e6 * WAVEFORM.frame_duration_s)
    with pytest.raises(IsacError, match="over the limit of 4 GiB; give a shorter --max-range"):
        process([first, last], coherent=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("coherent", [False, True])
def test_a_map_that_overflows_is_refused(coherent):
    """An FFT leaves 1e-16 where nothing was sent, and (1e4 / 1e-16)² passes single precision."""
    waveform = Waveform(fft_size=128, subcarriers=128, cyclic_prefix=32, symbols=32)
    rng = np.random.default_rng(0)
    sent = np.exp(0.5j * np.pi * rng.integers(0, 4, (2, 32, 128)))
    sent[..., :20] = 1e-16
    received = 1e4 * (sent + rng.normal(size=(2, 32, 256)).view(complex))
    with pytest.raises(IsacError, match="set unused elements to exactly zero"):
        process_symbols(received, sent, waveform, filters="rf", coherent=coherent)


def test_a_noiseless_dwell_with_everything_cancelled_says_that_rounding_is_left():
    waveform = Waveform(fft_size=128, subcarriers=128, cyclic_prefix=32, symbols=32)
    sent = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(0, 4, (4, 32, 128)))
    result = process_symbols(sent, sent, waveform, cancel_leak_m=3, clutter="static", coherent=True)
    assert any("the frames hold no noise" in warning for warning in result.warnings)
