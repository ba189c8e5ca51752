import json
import tracemalloc

import numpy as np
import pytest

from tests import physics
from usrp_isac import IsacError, Scene, Target, Waveform, process_capture


def test_profiles_are_slices_through_the_peak_on_axes_that_start_below_zero(simulate, small):
    cells = small.waveform.range_cell_m, small.waveform.velocity_cell_mps
    targets = (
        Target(4 * cells[0], -cells[1]),
        Target(20 * cells[0], -cells[1], -10),
        Target(4 * cells[0], 0, -6),
    )
    result = process_capture(simulate(observations=2, scene=Scene(30, targets)), filters="rf")
    measured = result.filters["rf"]
    assert result.range_m[0] == pytest.approx(-8 * 1.49896229)
    assert measured.range_profile_db[[8 + 4, 8 + 20]] == pytest.approx([0, -10], abs=0.1)
    assert measured.velocity_profile_db[[16 - 1, 16]] == pytest.approx([0, -6], abs=0.1)


def test_max_range_cuts_the_map_and_changes_nothing_in_it(simulate):
    capture = simulate(scene=Scene(10, (Target(15, gain_db=-10), Target(45))))
    whole, gated = process_capture(capture), process_capture(capture, max_range_m=30)
    assert 28.5 < gated.range_m[-1] <= 30
    assert gated.snr_in_db == whole.snr_in_db
    kept = whole.filters["wf"].power[:, : len(gated.range_m)]
    np.testing.assert_allclose(gated.filters["wf"].power, kept, rtol=1e-3)
    assert gated.filters["wf"].peak.range_m == pytest.approx(15, abs=0.1)


def test_noise_alone_is_called_noise(simulate):
    warnings = process_capture(simulate(scene=Scene())).warnings
    assert "the peak is noise" in warnings[0]
    assert "too low to estimate" in warnings[1]


def test_frames_that_lack_the_echo_are_noticed(imported, small):
    rng = np.random.default_rng(0)
    tx = physics.sent_samples(physics.random_grids(small.waveform, 4, rng), small.waveform)
    rx = np.roll(tx, 10) * (np.arange(len(tx)) < len(tx) / 2) + physics.noise(len(tx), 0.1, rng)
    (warning,) = process_capture(imported(tx, rx, small.waveform, start=0)).warnings
    assert "not steady: averaged, it is 3." in warning


def test_a_noiseless_recording_gives_finite_numbers(imported):
    waveform = Waveform(fft_size=4, subcarriers=4, cyclic_prefix=0, symbols=4)
    tx = np.tile([1, 0, 0, 0], 4)
    result = process_capture(imported(tx, tx, waveform, start=0))
    assert json.dumps(result.to_dict(), allow_nan=False)
    assert result.filters["rf"].dynamic_range_db > 100


def test_memory_does_not_grow_with_the_capture(simulate):
    def peak_bytes(frames):
        capture = simulate(observations=frames)
        tracemalloc.start()
        process_capture(capture, filters="mf")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(1024) < 1.05 * peak_bytes(128)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "han"}, "no window 'han'"),
        ({"max_range_m": 0}, "maximum range is 0"),
        ({"snr_db": float("nan")}, "SNR in dB is nan"),
        ({"filters": []}, "no filter"),
    ],
)
def test_a_bad_option_is_named(simulate, options, message):
    with pytest.raises(IsacError, match=message):
        process_capture(simulate(), **options)
