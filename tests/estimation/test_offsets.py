import numpy as np
import pytest

from tests import physics
from tests.payload import links
from usrp_isac import Waveform
from usrp_isac.estimation.sync.offsets import Offsets, demodulate_corrected, estimate_offsets
from usrp_isac.estimation.sync.preamble import find_preambles

FULL = Waveform(fft_size=512, subcarriers=512, cyclic_prefix=128, symbols=150)
ASIDE = Waveform(fft_size=512, subcarriers=150, first_subcarrier=60, cyclic_prefix=128, symbols=150)


def arriving(waveform, **link):
    sent = physics.random_grids(waveform, 1, np.random.default_rng(1))
    samples = np.fft.ifft(sent, waveform.fft_size, norm="ortho")
    samples *= np.exp(2j * np.pi * waveform.band[0] * np.arange(512) / 512)
    samples = np.hstack([samples[:, -128:], samples]).ravel()
    return sent, samples, links.over_the_air(samples, waveform, **link)


def test_the_quick_link_is_the_sum_of_tones():
    grids = physics.random_grids(ASIDE, 1, np.random.default_rng(0))[:5]
    times = -20.3 + 1.0003 * np.arange(3400)
    quick = links.resampled(grids, ASIDE, -20.3, 1.0003, 3400)
    np.testing.assert_allclose(quick, physics.ofdm_at(grids, ASIDE, times), atol=1e-6)


@pytest.mark.parametrize("waveform", [FULL, ASIDE])
@pytest.mark.parametrize(("ppm", "known"), [(19, 1), (-20, 0.03), (0, 1)])
def test_delay_carrier_and_clock_are_found_together(waveform, ppm, known):
    paths = [(1, 0, 700), (0.4, 31.5, 0)]
    sent, _, received = arriving(waveform, snr_db=10, ppm=ppm, start=45.37, paths=paths)
    sent *= np.random.default_rng(2).random(sent.shape) < known
    found = Offsets()
    for _ in range(2):
        found += estimate_offsets(demodulate_corrected(received, waveform, found), sent, waveform)
    spread = (512 / waveform.subcarriers) ** 1.5 / np.sqrt(known)
    assert found.delay_samples == pytest.approx(45.37, abs=0.01 * spread)
    assert found.carrier_offset_hz == pytest.approx(3000 * ppm + 700, abs=5 * spread)
    assert found.clock_offset_ppm == pytest.approx(ppm, abs=0.15 * spread)


def test_corrected_symbols_are_those_sent_even_when_the_clock_slips_ten_samples():
    sent, _, received = arriving(FULL, snr_db=200, ppm=100, start=45.37)
    grid = demodulate_corrected(received, FULL, Offsets(45.37, 300e3, 100), advance=20)
    gain = np.vdot(sent, grid) / np.vdot(sent, sent)
    assert abs(gain) == pytest.approx(1, abs=0.01)
    # Left alone, the slip within a symbol would interfere at (π · 100 ppm · 256)² / 9, or −31 dB.
    assert physics.db(np.mean(np.abs(grid - gain * sent) ** 2)) < -42


def test_a_preamble_is_found_under_the_noise_and_not_in_noise_alone():
    _, samples, received = arriving(FULL, snr_db=-6, ppm=-45, start=9000.5)
    settings = {"sample_rate_hz": 100e6, "max_offset_hz": 150e3}
    (found,) = find_preambles(received, samples[:640].astype("c8"), **settings)
    assert found.delay_samples == pytest.approx(9000.5, abs=1)
    assert found.carrier_offset_hz == pytest.approx(-135e3, abs=100e6 / 640 / 3)
    assert find_preambles(received[:9000], samples[:640].astype("c8"), **settings) == []
