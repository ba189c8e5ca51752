import numpy as np
import pytest

from tests import physics
from tests.radar.maps import SUBCARRIERS, SYMBOLS, WAVEFORM, channel, in_cells, noisy_map
from usrp_isac import IsacError, channel_estimate, detect, range_doppler

ELEMENTS = SYMBOLS * SUBCARRIERS


def test_the_wiener_filter_estimates_the_snr_that_it_needs():
    rng = np.random.default_rng(0)
    sent = rng.choice(physics.QAM64, (4, SYMBOLS, SUBCARRIERS))
    received = sent * channel([(1, 0, 5)]) + physics.noise(sent.shape, 0.25, rng)
    expected = received * sent.conj() / (abs(sent) ** 2 + 0.25)
    np.testing.assert_allclose(channel_estimate(received, sent), expected, rtol=0.05)


@pytest.mark.parametrize("sent_shape", [(2, 4), (1, 2, 4), (3, 2, 4)])
@pytest.mark.parametrize("name", ["mf", "rf", "wf"])
def test_one_sent_frame_serves_all_and_an_unused_element_gives_zero(sent_shape, name):
    sent = np.broadcast_to([2j, -2, 0, 2], sent_shape)
    received = np.ones((3, 2, 4)) * [6j, -6, 1, 6]
    estimate = channel_estimate(received, sent, filter=name, snr_db=100)
    np.testing.assert_allclose(estimate, np.ones((3, 2, 4)) * [3, 3, 0, 3], atol=1e-6)


def test_a_lone_received_frame_takes_no_stack_of_sent_ones():
    with pytest.raises(IsacError, match=r"\(2, 4\) and sent \(1, 2, 4\)"):
        channel_estimate(np.ones((2, 4), complex), np.ones((1, 2, 4)))


@pytest.mark.parametrize(("window", "bandwidth"), [("none", 1), ("hann", 1.5)])
@pytest.mark.parametrize(("coherent", "frames_gained"), [(False, 1), (True, 4)])
def test_noise_keeps_its_power_and_a_target_gains_its_elements(
    window, bandwidth, coherent, frames_gained
):
    rng = np.random.default_rng(0)
    rd_map = noisy_map([(3, 2, 10)], rng, noise=0.5, frames=4, window=window, coherent=coherent)
    assert rd_map.looks == 4 / frames_gained
    assert rd_map.noise_floor == pytest.approx(0.5, rel=0.06)
    assert rd_map.power.max() == pytest.approx(9 * ELEMENTS * frames_gained / bandwidth**2, 0.02)


def test_a_receding_target_has_a_positive_velocity():
    grids = np.ones((SYMBOLS, SUBCARRIERS))
    frame = physics.received_grids(grids, WAVEFORM, [(1, 31.4, 2000)])
    frame += physics.noise(frame.shape, 0.1, np.random.default_rng(0))
    (found,) = detect(range_doppler(frame, WAVEFORM, window="hann"))
    assert (found.range_m, found.velocity_mps) == pytest.approx((31.4, 2000), rel=0.005)


@pytest.mark.parametrize("window", ["none", "hann"])
@pytest.mark.parametrize("lost", [[3, 4, 5, 6], [1, 4, 7, 10, 13]])
def test_the_lobes_of_frames_that_are_left_zero_in_a_dwell_are_no_targets(window, lost):
    frames = channel([(1, 2.27, 10.3)], frames=16)
    frames += physics.noise(frames.shape, 1, np.random.default_rng(0))
    frames[lost] = 0
    rd_map = range_doppler(frames, WAVEFORM, window=window, coherent=True)
    np.testing.assert_allclose(in_cells(rd_map, detect(rd_map)), [(16 * 2.27, 10.3)], atol=0.02)


def test_frames_that_are_left_zero_are_no_looks():
    frames = physics.noise((16, SYMBOLS, SUBCARRIERS), 1, np.random.default_rng(0))
    frames[2:] = 0
    rd_map = range_doppler(frames, WAVEFORM)
    assert rd_map.looks == 2
    assert rd_map.noise_floor == pytest.approx(1, rel=0.05)
    assert detect(rd_map) == []
