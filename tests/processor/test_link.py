from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

from tests import physics
from usrp_isac import Scene, Target, Waveform, load_codebook
from usrp_isac.processor.link import measure_link
from usrp_isac.shaping.rate import air_bits


def theory_bits(name, snr_db):
    codebook = load_codebook(name)
    return air_bits(codebook.points, codebook.probabilities, snr=10 ** (snr_db / 10))


@pytest.mark.parametrize(
    ("codebook", "snr_db", "target"),
    [
        ("64qam-uniform", -5, Target(range_m=15)),
        ("64qam-uniform", 15, Target(range_m=20.3, velocity_mps=130)),
        ("64qam-sensing", 10, Target(range_m=7.7)),
        ("256qam-wf-t25", 22, Target(range_m=0)),
        ("16qam-mf-t50", 30, Target(range_m=15)),
    ],
)
def test_one_path_gives_the_codebooks_rate_and_an_evm_of_the_snr(
    simulate, codebook, snr_db, target
):
    link = measure_link(simulate(codebook, scene=Scene(snr_db=snr_db, targets=(target,))))
    assert link.evm_db == pytest.approx(-snr_db, abs=0.3)
    assert link.air_bits == pytest.approx(theory_bits(codebook, snr_db), abs=0.05)
    # A delay between samples aliases the edges of a band that fills the sample rate.
    assert all(abs(k) > 58 for k in link.left_out_subcarriers)
    assert len(link.warnings) == bool(link.left_out_subcarriers)


@pytest.fixture
def link_beside(small, imported):
    """The link at an SNR of 20 dB, beside a carrier on subcarrier 9 with each symbol's gain."""

    def link_beside(gains):
        rng = np.random.default_rng(6)
        waveform = small.waveform
        sent = physics.sent_samples(physics.random_grids(waveform, 4, rng), waveform)
        carrier = 0.1 * np.exp(2j * np.pi * 9 * np.arange(len(sent)) / 128)
        carrier *= gains(4 * waveform.symbols, rng).repeat(waveform.symbol_samples)
        received = sent + carrier + physics.noise(sent.shape, 0.01, rng)
        return measure_link(imported(sent, received, waveform, start=0))

    return link_beside


def test_a_spur_is_subtracted_and_named(link_beside):
    link = link_beside(lambda count, rng: np.ones(count))
    assert (link.left_out_subcarriers, link.evm_db) == ((), pytest.approx(-20, abs=0.15))
    assert link.warnings[-1].values["tones_hz"] == pytest.approx([9 * 1e8 / 128], rel=1e-3)


def test_a_modulated_carrier_is_left_out_and_named(link_beside):
    link = link_beside(lambda count, rng: np.exp(2j * np.pi * rng.random(count)))
    assert (link.left_out_subcarriers, link.evm_db) == ((9,), pytest.approx(-20, abs=0.15))
    assert link.warnings[-1].values["evm_db"] == pytest.approx(physics.db(0.01 + 0.1**2), abs=0.2)


@pytest.mark.parametrize("symbols", [1, 4])
def test_a_short_frame_with_nulls_is_not_flattered(simulate, symbols):
    waveform = Waveform(
        fft_size=256, subcarriers=201, null_subcarriers=(0,), cyclic_prefix=32, symbols=symbols
    )
    link = measure_link(simulate(waveform=waveform, observations=160 // symbols))
    assert link.evm_db == pytest.approx(-10, abs=0.12)
    assert link.air_bits == pytest.approx(theory_bits("64qam-uniform", 10), abs=0.05)


def test_the_symbol_error_rate_of_square_qam(simulate):
    link = measure_link(simulate("16qam-uniform"))
    per_axis = 0.75 * erfc(np.sqrt(10 / 10))
    assert link.symbol_error_rate == pytest.approx(1 - (1 - per_axis) ** 2, abs=0.008)


def test_several_paths_are_equalised(simulate):
    paths = Target(range_m=3), Target(range_m=25.4, gain_db=-6), Target(12, 400, gain_db=-15)
    link = measure_link(simulate(scene=Scene(snr_db=15, targets=paths)))
    assert link.snr_db == pytest.approx(15, abs=0.4)
    # Fading costs rate, and dividing by a faded channel lifts the noise.
    assert 0 < theory_bits("64qam-uniform", 15) - link.air_bits < 0.6
    assert link.evm_db > -14


def test_noise_alone_carries_nothing(simulate):
    link = measure_link(simulate(scene=Scene()))
    assert link.air_bits < 0.01
    assert "too weak" in link.warnings[-1]


@pytest.mark.parametrize("is_qam", [True, False])
def test_an_import_is_decided_on_the_points_that_it_sent(small, imported, is_qam):
    rng, waveform = np.random.default_rng(4), replace(small.waveform, symbols=64)
    grids = physics.random_grids(waveform, 3, rng)
    sent = physics.sent_samples(grids if is_qam else physics.noise(grids.shape, 1, rng), waveform)
    received = sent + physics.noise(sent.shape, 10**-1.5, rng)
    link = measure_link(imported(sent, received, waveform, start=0))
    assert link.evm_db == pytest.approx(-15, abs=0.15)
    if is_qam:
        assert link.air_bits == pytest.approx(theory_bits("64qam-uniform", 15), abs=0.05)
    else:
        assert (link.air_bits, link.symbol_error_rate) == (None, None)
        assert "only the EVM" in link.warnings[-1]
