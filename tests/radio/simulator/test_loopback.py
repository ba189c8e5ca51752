import numpy as np
import pytest

from tests import physics
from usrp_isac import Scene, Target, load_config, record_capture
from usrp_isac.radio.simulator.radio import LoopbackRadio

RATE, CARRIER = 100e6, 3e9


def receive(scene, samples, *, pieces=7):
    radio = LoopbackRadio(
        scene,
        carrier_hz=CARRIER,
        sample_rate_hz=RATE,
        tx_power=0.25,
        occupancy=1,
        rng=np.random.default_rng(0),
    )
    _, *chunks = radio.burst(np.array_split(samples.astype("c8"), pieces), len(samples))
    pairs = np.concatenate([chunk.pairs for chunk in chunks])
    assert pairs.dtype == np.int16
    return pairs @ [1, 1j] / 32768


@pytest.mark.parametrize("frequency", [-0.49, 0.003, 0.31])
@pytest.mark.parametrize(
    ("range_m", "velocity_mps"), [(15.7, 0), (100.2, 30), (3.3, -80), (20_000.4, 5)]
)
def test_a_tone_returns_with_the_exact_delay_and_doppler(frequency, range_m, velocity_mps):
    n = np.arange(400_000)
    scene = Scene(snr_db=200, targets=(Target(range_m, velocity_mps),))
    received = receive(scene, 0.5 * np.exp(2j * np.pi * frequency * n))
    round_trip_s = 2 * (range_m + velocity_mps * (n - n.mean()) / RATE) / physics.C
    phase = frequency * n - (frequency * RATE + CARRIER) * round_trip_s
    steady = slice(15_000, -600)
    np.testing.assert_allclose(
        received[steady], 0.1 * np.exp(2j * np.pi * phase[steady]), atol=1e-3
    )


def test_targets_clutter_and_the_leak_share_the_power_by_their_gains():
    cell = physics.C / 2 / RATE
    scene = Scene(200, (Target(10 * cell),), (Target(300 * cell, gain_db=-20),), -10)
    impulse = np.zeros(1000)
    impulse[0] = 1
    expected = np.zeros(1000)
    expected[[10, 300, 0]] = np.array([1, 0.01, 0.1]) / 1.11 * 0.01 / 0.25
    np.testing.assert_allclose(abs(receive(scene, impulse)), np.sqrt(expected), atol=5e-5)


def test_noise_is_white_and_at_the_stated_snr():
    received = receive(Scene(3, (Target(0),)), np.full(200_000, 0.5))
    noise = received - received.mean()
    assert physics.db(abs(received.mean()) ** 2 / noise.var()) == pytest.approx(3, abs=0.05)
    assert abs(np.vdot(noise[1:], noise[:-1])) < 0.01 * np.vdot(noise, noise).real


def test_the_echo_does_not_depend_on_how_the_burst_is_cut():
    samples = physics.noise(30_000, 0.05, np.random.default_rng(1))
    scene = Scene(20, (Target(700.3, 50),))
    np.testing.assert_array_equal(
        receive(scene, samples, pieces=1), receive(scene, samples, pieces=999)
    )


def test_a_released_seed_gives_the_samples_that_it_gave(tmp_path):
    (tmp_path / "released.yaml").write_text("""
observations: 5
frames_per_burst: 2
scene:
  snr_db: 17
  self_interference_db: 3.3
  targets:
    - {range_m: 15.4}
    - {range_m: 0, gain_db: -3}
    - {range_m: 40, velocity_mps: 12, gain_db: -7.7}
  impairments: {delay_s: 403e-9, rolloff_db: 6, phase_rad: 1, phase_noise_rad: 0.02,
                dc_offset_db: -30, iq_gain_db: 0.1, clipping_db: 8}
""")
    made = record_capture(load_config(tmp_path / "released.yaml"), tmp_path / "capture").path
    released = [376, -2728, -4635, 1245, -3166, 2739, -2458, 6140, 345, 4081, -2259, -3387]
    # Another processor's FFT may round a sample the other way.
    assert np.fromfile(made / "rx.sigmf-data", "<i2")[::111111] == pytest.approx(released, abs=1)
