import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform
from usrp_isac.estimation.sync.offsets import Offsets
from usrp_isac.estimation.sync.wander import measure_path, unbroken_runs

WAVEFORM = Waveform(fft_size=256, subcarriers=120, first_subcarrier=5, cyclic_prefix=64, symbols=40)
FRAME = 40 * 320
RATE = 0.71 / FRAME


def phase(times):
    return 0.2 + RATE * times


def delay(times):
    return 1.3 + 3e-6 * times


def measure(frame, *, amplitude=1, jump_cycles=0):
    rng = np.random.default_rng(frame)
    sent = physics.random_grids(WAVEFORM, 1, rng)
    times = frame * FRAME + 320 * np.arange(40)[:, None] + 64 + 128
    cycles = jump_cycles + phase(times) - np.arange(5, 125) * delay(times) / 256
    received = amplitude * sent * np.exp(2j * np.pi * cycles) + physics.noise(sent.shape, 1e-3, rng)
    return measure_path(received, sent, WAVEFORM, frame * FRAME, Offsets(), 2)


def test_each_part_gives_the_delay_and_the_carriers_phase_at_its_time():
    found = measure(3)
    np.testing.assert_allclose(found.delays, delay(found.times), atol=0.01)
    errors = found.carrier_phases(delay(found.times)) - phase(found.times)
    np.testing.assert_allclose(errors, round(errors[0]), atol=0.002)
    assert found.aperture == pytest.approx(FRAME, rel=0.01)
    assert found.offsets.carrier_offset_hz == pytest.approx(RATE * 100e6, abs=100e6 / FRAME / 16)


def test_noise_alone_gives_no_path():
    assert [measure(frame, amplitude=0) for frame in range(20)] == [None] * 20


def test_the_phase_is_unwrapped_from_frame_to_frame_up_to_a_jump():
    runs = unbroken_runs([measure(frame, jump_cycles=0.3 * (frame >= 5)) for frame in range(8)])
    assert [len(run) for run in runs] == [5, 3]
    for run in runs:
        assert np.ptp([each.mean_phase - phase(each.mean_time) for each in run]) < 0.01


@pytest.mark.parametrize(
    ("frames", "jumps"),
    [(range(6), [0, 0.4, 0.4, 0.9, 0.3, 0.7]), (range(0, 90, 15), [0] * 6)],
    ids=["separate packets", "too far apart to count the cycles"],
)
def test_frames_that_cannot_be_joined_each_stand_alone(frames, jumps):
    found = [measure(frame, jump_cycles=jump) for frame, jump in zip(frames, jumps, strict=True)]
    assert [len(run) for run in unbroken_runs(found)] == [1] * 6
