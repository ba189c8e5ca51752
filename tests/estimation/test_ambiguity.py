import numpy as np
import pytest

from tests import physics
from usrp_isac.estimation.sync.ambiguity import CrossAmbiguity, frequency_offset
from usrp_isac.estimation.sync.preamble import find_preambles

ROWS, WIDTH = 16, 80
SHIFTS = np.arange(-4, 5) / (2 * WIDTH)


def tone(shift, count):
    return np.exp(2j * np.pi * shift * np.arange(count))


def buried(signal, rng, *, at, shift, snr_db, length=6000):
    samples = physics.noise(length, 1, rng)
    samples[at : at + signal.size] += 10 ** (snr_db / 20) * signal.ravel()
    return (samples * tone(shift, length)).astype("c8")


def test_each_row_gives_the_correlation_coefficient_of_the_definition():
    rng = np.random.default_rng(0)
    template = physics.noise((3, 20), 1, rng)
    template -= template.mean(axis=1, keepdims=True)
    template[1] = 0
    samples = physics.noise(300, 1, rng) * np.linspace(1, 30, 300)
    samples -= samples.mean()
    ((_, found),) = CrossAmbiguity(template).by_row(samples + 5, [3 / 80])

    def coefficient(row, delay):
        under = samples[delay + 20 * row :][:20]
        shifted = template[row] * tone(3 / 80, 20)
        return np.vdot(shifted, under) / np.linalg.norm(under) / np.linalg.norm(shifted)

    expected = [[coefficient(row, delay) for delay in range(241)] for row in (0, 2)]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("scale", [1, 1e-15, 1e15])
@pytest.mark.parametrize("cycles_a_row", [0, 0.04, -1.53])
def test_the_peak_has_the_delay_the_shift_and_the_signals_share_of_the_power(cycles_a_row, scale):
    rng = np.random.default_rng(1)
    template = physics.noise((ROWS, WIDTH), 1, rng)
    samples = scale * buried(template, rng, at=3210, shift=cycles_a_row / WIDTH, snr_db=0)
    pieces = [(0, samples[:3500]), (2000, samples[2000:])]
    match = CrossAmbiguity(template).peak(pieces, SHIFTS, margin=1)
    assert (match.index, match.significant) == (3210, True)
    assert match.shift * WIDTH == pytest.approx(cycles_a_row, abs=1 / (4 * ROWS))
    assert match.similarity == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(("snr_db", "significant"), [(-14, True), (-100, False)])
def test_a_match_is_significant_only_if_the_signal_is_there(snr_db, significant):
    # The template's 31 dB of gain lift −14 dB to 17 dB, and the threshold ln(7e9) is 13.6 dB.
    rng = np.random.default_rng(2)
    template = physics.noise((ROWS, WIDTH), 1, rng)
    ambiguity = CrossAmbiguity(template)
    for _ in range(10):
        samples = buried(template, rng, at=900, shift=0, snr_db=snr_db)
        assert ambiguity.peak([(0, samples)], SHIFTS, margin=1).significant == significant


def test_the_offset_is_found_in_pieces_of_unrelated_phase():
    rng = np.random.default_rng(3)
    sent = physics.noise((4, 5000), 1, rng)
    received = sent * tone(0.01234, 5000) * np.exp(6j * rng.random((4, 1)))
    received += physics.noise(sent.shape, 1, rng)
    found = frequency_offset(zip(sent, received, strict=True), near=0.012, reach=1 / 256)
    assert found == pytest.approx(0.01234, abs=0.02 / 5000)


def test_preambles_are_found_at_any_level_beside_silence_and_a_burst():
    rng = np.random.default_rng(4)
    preamble = physics.noise(400, 1, rng).astype("c8")
    weak = buried(preamble, rng, at=1000, shift=0.002, snr_db=-3)
    strong = 100 * buried(preamble, rng, at=500, shift=-0.004, snr_db=20)
    samples = np.concatenate([weak, np.zeros(3000, "c8"), strong])
    found = find_preambles(samples, preamble, sample_rate_hz=1, max_offset_hz=0.005)
    assert [each.delay_samples for each in found] == pytest.approx([1000, 9500], abs=0.5)
    assert [each.carrier_offset_hz for each in found] == pytest.approx(
        [0.002, -0.004], abs=1 / 1600
    )


@pytest.mark.parametrize("samples", [np.zeros(999), np.ones(999), np.arange(50)])
def test_no_preamble_is_found_in_silence_a_constant_or_too_few_samples(samples):
    preamble = physics.noise(50, 1, np.random.default_rng(5)).astype("c8")
    assert find_preambles(samples.astype("c8"), preamble, sample_rate_hz=1, max_offset_hz=0.1) == []
