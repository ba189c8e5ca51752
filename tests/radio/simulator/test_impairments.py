from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import firwin
from scipy.special import erfc

from tests import physics
from tests.radio.simulator.bench import NOISE, RATE, SIZE, burst, gain, radio, tone
from usrp_isac import Scene, Target, process_capture, run_experiment
from usrp_isac.radio.simulator.impairments import Drop, Impairments


def receive(samples, **impairments):
    """The samples through one noiseless path of zero range and unit gain."""
    return burst(radio(Scene(200, (Target(0),), impairments=Impairments(**impairments))), samples)


def test_the_radios_delay_shifts_the_burst_and_loses_none_of_it():
    received = receive(NOISE, delay_s=400e-9)
    assert len(received) == SIZE + 40
    np.testing.assert_allclose(received[40:], NOISE, atol=1e-4)


def test_the_radios_delay_reads_as_range(simulate):
    scene = Scene(10, (Target(15),), impairments=Impairments(delay_s=105e-9))
    result = process_capture(simulate(scene=scene))
    assert result.observations == 8
    assert result.filters["wf"].peak.range_m == pytest.approx(15 + 105e-9 * physics.C / 2, abs=0.03)


def test_the_oscillators_phase_turns_everything():
    assert gain(receive(NOISE, phase_rad=2), NOISE) == pytest.approx(np.exp(2j), abs=1e-4)


@pytest.mark.parametrize(("frequency", "loss_db"), [(0.1, 0), (-0.39, 0), (0.45, 3), (-0.497, 6)])
def test_rolloff_takes_only_from_the_outer_fifth(frequency, loss_db):
    response = gain(receive(tone(frequency), rolloff_db=6), tone(frequency))
    assert physics.db(abs(response) ** 2) == pytest.approx(-loss_db, abs=0.05)


@pytest.mark.parametrize(("bandwidth", "taps"), [(0.9, 63), (0.5, 21)])
def test_the_converters_filter_rings_before_a_path_as_after_it(bandwidth, taps):
    received = receive(NOISE, filter_bandwidth=bandwidth, filter_taps=taps)
    expected = np.convolve(NOISE, firwin(taps, bandwidth, window=("kaiser", 9)), "same")
    np.testing.assert_allclose(received, expected, atol=1e-4)


@pytest.mark.parametrize("bursts", [1, 8])
def test_the_level_drifts_with_time_on_air_however_it_is_split(bursts):
    drift = Impairments(gain_drift_db_per_s=-3 * RATE / SIZE)
    drifting = radio(Scene(200, (Target(0),), impairments=drift))
    received = np.concatenate([burst(drifting, part) for part in np.split(tone(0), bursts)])
    level_db = physics.db(abs(received / 0.1) ** 2)
    np.testing.assert_allclose(level_db, -3 * np.arange(SIZE) / SIZE, atol=0.01)


def test_drift_parts_a_runs_groups_and_leaves_the_noise(small, tmp_path):
    group_s = small.observations * small.waveform.frame_duration_s
    scene = Scene(4, (Target(15),), impairments=Impairments(gain_drift_db_per_s=-1 / group_s))
    groups = run_experiment(replace(small, scene=scene, frames_per_burst=2), tmp_path).groups
    assert [group.snr_in_db for group in groups.values()] == pytest.approx([3.5, 2.5], abs=0.15)


def test_dc_offset_is_a_line_at_zero_frequency():
    offset = receive(tone(0.25), dc_offset_db=-30).mean()
    assert physics.db(abs(offset) ** 2 / 0.01) == pytest.approx(-30, abs=0.05)


@pytest.mark.parametrize(("gain_db", "phase"), [(0.5, 0), (0, 0.03), (-1, 0.1)])
def test_iq_imbalance_leaves_an_image_at_the_rejection_ratio(gain_db, phase):
    received, g = receive(tone(1 / 8), iq_gain_db=gain_db, iq_phase_rad=phase), 10 ** (gain_db / 20)
    image = abs(gain(received, tone(-1 / 8)) / gain(received, tone(1 / 8))) ** 2
    cross = 2 * g * np.cos(phase)
    assert image == pytest.approx((1 - cross + g**2) / (1 + cross + g**2), rel=0.01)


def test_phase_noise_weakens_the_carrier_and_forgets_at_its_corner():
    received = receive(tone(0, 2**19), phase_noise_rad=0.5, phase_noise_bandwidth_hz=1e6)
    assert abs(received.mean() / 0.1) ** 2 == pytest.approx(np.exp(-(0.5**2)), rel=0.01)
    phase = np.angle(received)
    correlation = np.mean(phase[16:] * phase[:-16]) / phase.var()
    assert correlation == pytest.approx(np.exp(-2 * np.pi * 1e6 * 16 / RATE), abs=0.02)


@pytest.mark.parametrize("clipping_db", [0, 5])
def test_clipping_follows_bussgang(clipping_db):
    received, ratio = receive(NOISE, clipping_db=clipping_db), 10 ** (clipping_db / 20)
    kept = 1 - np.exp(-(ratio**2))
    assert np.mean(abs(received) ** 2) / 0.01 == pytest.approx(kept, rel=0.01)
    linear = kept + np.sqrt(np.pi) / 2 * ratio * erfc(ratio)
    assert gain(received, NOISE) == pytest.approx(linear, rel=0.01)


def test_dropped_samples_cost_their_frames_and_shift_no_other(simulate, small):
    frame_s = small.waveform.frame_duration_s
    drops = (Drop(7.9 * frame_s, 1), Drop(1.2 * frame_s, 1.6 * frame_s), Drop(2 * frame_s, 1e-6))
    whole = simulate(scene=Scene(10, (Target(15),)))
    capture = simulate(scene=Scene(10, (Target(15),), impairments=Impairments(drops=drops)))
    assert "2 × dropped); 5 of 8 frames" in capture.warnings[0]
    for frame, number in zip(capture, (0, 3, 4, 5, 6), strict=True):
        np.testing.assert_array_equal(frame.received, whole[number].received)
