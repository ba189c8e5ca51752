"""What makes a site hard: the leak, the ground and other transmitters."""

from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from tests.radio.simulator.bench import NOISE, RATE, SIZE, burst, gain, radio, tone
from usrp_isac import Hardware, IsacError, Scene, Target, Waveform, load_config, record_capture
from usrp_isac.radio.simulator.interference import Packets, Tone
from usrp_isac.radio.simulator.link_budget import link_budget
from usrp_isac.radio.simulator.multipath import Ground, Leak, Tap


def power(samples):
    return np.mean(abs(samples) ** 2)


def responses(scene, frequencies):
    return np.array([gain(burst(radio(scene), tone(f))[999:], tone(f)[999:]) for f in frequencies])


def test_the_leaks_taps_lie_between_samples_and_share_its_power():
    taps = (Tap(0.45), Tap(1.7, -9), Tap(3.1, -20))
    scene = Scene(200, self_interference_db=0, leak=Leak(taps))
    frequencies = np.linspace(-0.4, 0.4, 5)
    expected = sum(
        10 ** (tap.gain_db / 20)
        * np.exp(-4j * np.pi * (3e9 + frequencies * RATE) * tap.range_m / physics.C)
        for tap in taps
    )
    ratio = responses(scene, frequencies) / expected
    np.testing.assert_allclose(ratio, abs(ratio[0]), atol=1e-3)
    assert power(burst(radio(scene), NOISE)) == pytest.approx(power(NOISE), rel=0.01)


def test_the_leak_wanders_smoothly_and_on_through_the_bursts():
    leak = Leak(wander_rad=0.3, wander_bandwidth_hz=10)
    scene = Scene(200, self_interference_db=0, leak=leak)
    whole, split = (radio(scene, sample_rate_hz=1e5) for _ in range(2))
    phase = np.angle(burst(whole, tone(0, 2**20)))
    assert phase.std() == pytest.approx(0.3, rel=0.15)
    rate = (phase[100:] - phase[:-100]) / 1e-3
    assert rate.std() == pytest.approx(2 * np.pi * 10 * 0.3, rel=0.3)
    parts = [burst(split, tone(0)) for _ in range(2)]
    np.testing.assert_allclose(np.angle(np.concatenate(parts)), phase[: 2 * SIZE], atol=3e-3)


def test_a_target_keeps_its_phase_beside_a_wandering_leak():
    scene = Scene(200, (Target(0),), self_interference_db=-100, leak=Leak(wander_rad=3))
    np.testing.assert_allclose(burst(radio(scene), NOISE), NOISE, atol=1e-4)


@pytest.mark.parametrize("range_m", [15.4, 30, 44.9])
def test_ground_bounce_is_the_two_ray_factor_on_both_ways(range_m):
    image_m = np.hypot(np.sqrt(range_m**2 - (1.5 - 1) ** 2), 1.5 + 1)

    def two_way(hz):
        k = 2 * np.pi * hz / physics.C
        direct, bounced = (np.exp(-1j * k * r) * range_m / r for r in (range_m, image_m))
        return (direct - 10 ** (-3 / 20) * bounced) ** 2

    target = Target(range_m, rcs_m2=1e4, height_m=1)
    scene = Scene(targets=(target,), hardware=Hardware(), ground=Ground(1.5, 3))
    frequencies = np.linspace(-0.4, 0.4, 5)
    ratio = responses(scene, frequencies) / two_way(3e9 + frequencies * RATE)
    np.testing.assert_allclose(ratio, abs(ratio[0]), rtol=5e-3)

    free = replace(scene, ground=None, targets=(replace(target, height_m=None),))
    grounded, alone = (link_budget(each, Waveform())[-2].value for each in (scene, free))
    expected = power(two_way(3e9 + np.linspace(-0.5, 0.5, 1001) * RATE))
    assert grounded - alone == pytest.approx(physics.db(expected), abs=0.02)


def test_a_tone_has_its_level_over_the_noise_in_the_band_and_keeps_its_phase():
    hearing = radio(Scene(tones=(Tone(-13.37e6, 10),)), occupancy=0.5)
    received = np.concatenate([burst(hearing, NOISE[: SIZE // 2]) for _ in range(2)])
    line = gain(received, tone(-0.1337)) * tone(-0.1337)
    assert physics.db(power(line) / (0.5 * power(received - line))) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(("period_s", "starts"), [(None, [3]), (1e-3, [3, 13, 23])])
def test_packets_come_when_and_where_they_are_said_to(period_s, starts):
    packets = Packets(20e6, 20, 10e6, duration_s=500e-6, start_s=300e-6, period_s=period_s)
    hearing = radio(Scene(packets=(packets,)))
    slots = np.concatenate([burst(hearing, np.zeros(60_000)) for _ in range(5)]).reshape(30, -1)
    on = np.isin(np.arange(30), np.add.outer(starts, np.arange(5)))
    levels = np.mean(abs(slots) ** 2, axis=1) / power(slots[~on])
    np.testing.assert_allclose(levels, np.where(on, 101, 1), rtol=0.1)
    spectrum = np.mean(abs(np.fft.fft(slots[on])) ** 2, axis=0)
    apart_hz = abs(np.fft.fftfreq(len(spectrum), 1 / RATE) - 20e6)
    assert spectrum[apart_hz < 6e6].sum() > 0.98 * spectrum.sum()
    assert spectrum[apart_hz < 2.5e6].sum() == pytest.approx(0.5 * spectrum.sum(), rel=0.05)


@pytest.mark.parametrize(
    "scene", [Scene(tones=(Tone(-60e6, 0),)), Scene(packets=(Packets(45e6, 0),))]
)
def test_a_transmitter_beyond_the_sample_rate_is_refused(scene):
    with pytest.raises(IsacError, match="the sample rate covers under 50 MHz"):
        radio(scene)


def test_the_preset_buries_its_reflector_under_the_leak_and_clips_nothing(tmp_path):
    config = replace(load_config("site"), observations=6)
    budget = {row.label: row.value for row in link_budget(config.scene, config.waveform)}
    reflector = budget["target at 15.4 m: received"]
    assert 35 < budget["leak from TX to RX: received"] - reflector < 40
    assert 4 < reflector - budget["noise in 100 MHz"] < 10
    metadata = record_capture(config, tmp_path / "site").metadata
    assert (metadata.tx_clipped_samples, metadata.rx_clipped_samples) == (0, 0)
