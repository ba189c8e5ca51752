"""Recordings as other radios make them. Each has one path, 5 samples after sample `LEAD`."""

from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from usrp_isac import IsacError, Waveform, process_capture

WIFI = Waveform(
    sample_rate_hz=20e6,
    fft_size=64,
    subcarriers=53,
    null_subcarriers=(0,),
    cyclic_prefix=16,
    symbols=30,
)
LTE = Waveform(
    sample_rate_hz=1.92e6,
    fft_size=128,
    subcarriers=73,
    null_subcarriers=(0,),
    cyclic_prefix=32,
    symbols=12,
)
NR = Waveform(sample_rate_hz=15.36e6, fft_size=512, subcarriers=288, cyclic_prefix=36, symbols=14)
NUMEROLOGIES = pytest.mark.parametrize("waveform", [WIFI, LTE, NR], ids=["wifi", "lte", "nr"])
LEAD = 3000


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def sent(waveform, rng, *, frames=4, preamble=2):
    """Return frames of random data, with a preamble and pilots that never change."""
    grids = physics.random_grids(waveform, frames, rng).reshape(frames, waveform.symbols, -1)
    fixed = physics.random_grids(waveform, 1, np.random.default_rng(0))
    grids[:, :, 5::14] = np.sign(fixed[0, 5::14].real)
    grids[:, :preamble] = fixed[:preamble]
    return physics.sent_samples(np.concatenate(grids), waveform)


def heard(tx, rng, *, snr_db=15, tail=3000):
    rx = np.concatenate([np.zeros(LEAD + 5), tx, np.zeros(tail)])
    return rx + physics.noise(len(rx), 10 ** (-snr_db / 10), rng)


def assert_frames(capture, count, *, least=0.9):
    """Each frame must be the echo of its own symbols, at zero range."""
    assert len(capture) == count
    for frame in (capture[index] for index in range(count)):
        used = frame.sent != 0
        x, y = frame.sent[used], frame.received[used]
        assert abs(np.vdot(x, y)) > least * np.linalg.norm(x) * np.linalg.norm(y)


def codes(capture):
    """Return the codes of the warnings, but for the one that every import without a start has."""
    return [each.code for each in capture.warnings if each.code != "import.relative_ranges"]


@NUMEROLOGIES
@pytest.mark.parametrize("offset", [0, 2.3])
def test_a_loop_may_be_joined_and_left_in_mid_frame(imported, rng, waveform, offset):
    tx, length = sent(waveform, rng), waveform.frame_samples
    rx = heard(np.tile(tx, 3)[: int(10.6 * length)], rng, tail=3 * length)[
        LEAD + int(1.4 * length) :
    ]
    rx *= np.exp(2j * np.pi * offset / waveform.fft_size * np.arange(len(rx)))
    capture = imported(tx, rx, waveform, repeat=True, remove_offset=bool(offset))
    assert_frames(capture, 8)


@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.parametrize("cut", [0, LEAD + 2000])
def test_a_preamble_longer_than_the_template_does_not_confuse_frames(imported, rng, repeat, cut):
    tx = sent(WIFI, rng, frames=6, preamble=20)
    capture = imported(tx, heard(tx, rng)[cut:], WIFI, repeat=repeat)
    assert_frames(capture, 5 if cut else 6)
    assert not codes(capture)


@NUMEROLOGIES
@pytest.mark.parametrize("start", [None, LEAD])
def test_other_data_with_the_same_pilots_and_preamble_is_named(imported, rng, waveform, start):
    capture = imported(sent(waveform, rng), heard(sent(waveform, rng), rng), waveform, start=start)
    assert codes(capture)[0] == "import.partial_match"
    assert ("--start" in capture.warnings[0]) == (start is not None)


@NUMEROLOGIES
def test_swapped_i_and_q_are_told_from_pilots_that_match_anyway(imported, rng, waveform):
    tx = sent(waveform, rng)
    with pytest.raises(IsacError, match="swapped"):
        imported(tx, heard(tx, rng).conj(), waveform)


@pytest.mark.parametrize("waveform", [WIFI, NR, replace(NR, symbols=7)])
def test_a_dc_offset_hides_nothing_and_is_named_where_it_stays(imported, rng, waveform):
    tx = sent(waveform, rng)
    capture = imported(tx, heard(tx, rng) + 30 - 20j, waveform)
    assert capture.metadata.bursts[0].start == LEAD + 5
    assert codes(capture) == (["recording.dc_offset"] if waveform.symbols == 7 else [])
    assert any("subtracted: DC" in each for each in process_capture(capture).warnings) == (
        waveform is NR
    )


@NUMEROLOGIES
def test_a_path_17_db_under_the_noise_is_found(imported, rng, waveform):
    tx = sent(waveform, rng)
    capture = imported(tx, heard(tx, rng, snr_db=-17), waveform)
    assert capture.metadata.bursts[0].start == LEAD + 5
    assert_frames(capture, 4, least=0.05)
    assert not codes(capture)


def test_silence_in_the_sent_file_is_passed_over(imported, rng):
    tx = sent(WIFI, rng)
    tx[: 50 * 80] = 0
    assert_frames(imported(tx, heard(tx, rng), WIFI, remove_offset=True), 3)


@pytest.mark.parametrize(("repeat", "frames"), [(False, 8), (True, 3)])
def test_samples_lost_without_a_mark_are_noticed(imported, rng, repeat, frames):
    tx = sent(WIFI, rng, frames=8)
    rx = np.delete(heard(tx, rng), LEAD + int(3.5 * WIFI.frame_samples) + np.arange(364))
    capture = imported(tx, rx, WIFI, start=LEAD, repeat=repeat)
    assert len(capture) == frames
    assert codes(capture) == ["import.path_lost"]


def test_a_loop_imported_as_one_pass_suggests_repeat(imported, rng):
    tx = sent(WIFI, rng)
    capture = imported(tx, heard(np.tile(tx, 3), rng), WIFI)
    assert_frames(capture, 4)
    assert codes(capture) == ["import.unused_repeats"]


def test_a_path_that_drifts_with_the_clock_is_followed_and_named(imported, rng):
    tx = sent(WIFI, rng, frames=2)
    rx = np.delete(np.tile(tx, 30), np.arange(1, 20) * 3 * WIFI.frame_samples)
    capture = imported(tx, heard(rx, rng), WIFI, start=LEAD, repeat=True)
    (doubt,) = capture.warnings
    assert doubt.code == "import.clock_offset"
    assert len(capture) == 60
    assert f"drifts by {1e6 / 3 / WIFI.frame_samples:+.0f} ppm" in doubt


def test_many_equal_paths_are_not_taken_for_a_mismatch(imported, rng):
    tx = sent(NR, rng)
    rx = heard(np.convolve(tx, np.exp(2j * np.pi * rng.random(30))), rng)
    assert not codes(imported(tx, rx, NR, start=LEAD))
