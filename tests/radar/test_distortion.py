import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform
from usrp_isac.estimation.static_channel import split_static
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.radar.distortion import image_power, in_next_symbol, outside_prefix

SIZE, PREFIX = 512, 64


def demodulated(delay, *, image=0.0, symbols=50, nulls=()):
    """Eight frames of a unit path that is `delay` samples late, with an IQ image."""
    waveform = Waveform(
        fft_size=SIZE,
        subcarriers=SIZE,
        null_subcarriers=nulls,
        cyclic_prefix=PREFIX,
        symbols=symbols,
    )
    rng = np.random.default_rng(0)
    sent = physics.random_grids(waveform, 8, rng)
    bodies = np.fft.ifft(np.fft.ifftshift(sent, axes=1), norm="ortho")
    samples = np.roll(np.hstack([bodies[:, -PREFIX:], bodies]), delay)
    samples = samples + image * samples.conj() + physics.noise(samples.shape, 1e-3, rng)
    received = np.fft.fftshift(np.fft.fft(samples[:, PREFIX:], norm="ortho"), axes=1)
    shape = (8, symbols, SIZE)
    return FrameBlock.of_arrays(received.reshape(shape), sent.reshape(shape), waveform)


def interference_outside_prefix(block):
    return outside_prefix(split_static(block)[0], block.timing.waveform.used, block.timing)


@pytest.mark.parametrize(("delay", "outside"), [(PREFIX + 50, 50), (-30, 30)])
def test_a_path_outside_the_prefix_loses_what_its_own_symbol_does_not_keep(delay, outside):
    cells, interference = interference_outside_prefix(demodulated(delay))
    assert cells[interference.argmax()] == pytest.approx(delay, abs=0.1)
    assert interference.sum() == pytest.approx(1 - (1 - outside / SIZE) ** 2, rel=0.04)


@pytest.mark.parametrize("nulls", [(), tuple(range(-256, 256, 4))], ids=["full", "comb"])
@pytest.mark.parametrize("delay", [0, PREFIX])
def test_a_path_within_the_prefix_gives_no_interference(delay, nulls):
    block = demodulated(delay, nulls=nulls)
    assert interference_outside_prefix(block)[1].sum() < 1e-6
    assert in_next_symbol(block, split_static(block)[1])[1].sum() == 0


def test_a_very_late_path_is_found_in_the_next_symbol():
    block = demodulated(PREFIX + 400)
    cells, interference = in_next_symbol(block, split_static(block)[1])
    assert cells[interference.argmax()] == PREFIX + 400
    assert interference.sum() == pytest.approx(1 - (1 - 400 / SIZE) ** 2, rel=0.06)


@pytest.mark.parametrize("symbols", [8, 50])
@pytest.mark.parametrize("image", [0, 0.03])
def test_the_iq_images_power_is_measured_at_the_noises_level(image, symbols):
    block = demodulated(10, image=image, symbols=symbols)
    assert image_power(block, split_static(block)[1]) == pytest.approx(image**2, rel=0.08)
