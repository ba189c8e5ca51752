"""The LDPC code, the matcher and the demapper; the kernel's and numpy's alike."""

import csv
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import physics
from usrp_isac import kernel
from usrp_isac.comm import demapper, ldpc, ldpc_decoder, matcher, scrambling

# Random messages, and their codewords from the encoder of Sionna 2.2.
VECTORS = list(
    csv.DictReader((Path(__file__).parents[1] / "fixtures/ldpc/vectors.csv").read_text().split())
)


@pytest.fixture
def compiled():
    if not kernel.can_code():
        pytest.skip("there is no compiled kernel")


def bits_of(text, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))[None, :count]


def bpsk_llrs(bits, snr_db, rng):
    variance = 0.5 / 10 ** (snr_db / 10)
    return 2 * (1 - 2.0 * bits + rng.normal(0, np.sqrt(variance), bits.shape)) / variance


@pytest.mark.parametrize("row", VECTORS, ids=lambda row: f"{row['k']}-{row['n']}")
def test_the_encoder_matches_another_implementation(row):
    code = ldpc.Code(*(int(row[key]) for key in ("base_graph", "lifting", "k", "n")))
    assert code == ldpc.Code.fitting(code.k, code.n)
    sent = ldpc.encode(bits_of(row["message_hex"], code.k), code)
    np.testing.assert_array_equal(sent, bits_of(row["codeword_hex"], code.n))


@given(st.integers(40, 8448), st.floats(0.12, 0.94))
def test_every_size_of_code_returns_its_message(k, rate):
    code, rng = ldpc.Code.fitting(k, math.ceil(k / rate) + 16), np.random.default_rng(k)
    messages = rng.integers(0, 2, (2, k), np.uint8)
    llrs = 9 - 18.0 * ldpc.encode(messages, code)
    np.testing.assert_array_equal(ldpc_decoder.decode(llrs, code), messages)


def test_a_code_of_rate_one_half_works_one_db_from_capacity():
    code, rng = ldpc.Code.fitting(8448, 16896), np.random.default_rng(0)
    messages = rng.integers(0, 2, (6, code.k), np.uint8)
    sent, capacity_db = ldpc.encode(messages, code), 0.187 - 3.01
    for margin_db, right in ((1, 6), (-0.1, 0)):
        decoded = ldpc_decoder.decode(bpsk_llrs(sent, capacity_db + margin_db, rng), code)
        assert (decoded == messages).all(axis=1).sum() == right


@pytest.mark.parametrize(("k", "n"), [(8448, 10000), (4000, 9000), (500, 3000), (60, 150)])
def test_the_kernel_decodes_as_numpy_does(compiled, k, n):
    code, rng = ldpc.Code.fitting(k, n), np.random.default_rng(k)
    # From hopeless to all but certain, so that blocks stop after different iterations.
    means = np.array([0, 40, 90, 150, 300, 990])[:, None, None]
    beliefs = rng.normal(means, np.sqrt(64 * means + 99), (6, *code.shape)).clip(-1000, 1000)
    arguments = beliefs.astype(np.int16), code.layers
    np.testing.assert_array_equal(
        kernel.propagate(*arguments, iterations=9, limit=1000),
        ldpc_decoder.propagate(*arguments, iterations=9, limit=1000),
    )


@given(st.lists(st.integers(0, 60), min_size=2, max_size=40).filter(sum), st.integers(0, 99))
def test_the_matcher_keeps_its_composition_and_loses_nothing(counts, seed):
    match = matcher.Matcher(np.array(counts))
    orders = math.lgamma(sum(counts) + 1) - sum(math.lgamma(count + 1) for count in counts)
    assert -1e-6 < orders / math.log(2) - 8 * match.size < 10
    data = np.random.default_rng(seed).integers(0, 256, (4, match.size), np.uint8)
    data[0], data[1] = 0, 255
    symbols = match.symbols(data)
    assert all(np.bincount(row, minlength=len(counts)).tolist() == counts for row in symbols)
    np.testing.assert_array_equal(match.data(symbols), data)


def test_the_matcher_is_arithmetic_decoding():
    match, orders = matcher.Matcher(np.array([3, 0, 2, 3])), (0, 0, 0, 2, 2, 3, 3, 3)
    orders = sorted(set(itertools.permutations(orders)))
    odd = np.arange(1, 256, 2, dtype=np.uint8)[:, None]
    expected = [orders[len(orders) * int(byte) // 256] for byte in odd[:, 0]]
    np.testing.assert_array_equal(match.symbols(odd), expected)


def test_symbols_of_another_composition_give_zeros():
    match = matcher.Matcher(np.array([30, 0, 30]))
    assert not match.data(np.array([[1] * 60, [2] * 60, [7] * 60])).any()


@pytest.mark.parametrize("counts", [[8000, 1, 383], [3] * 70, [0, 500, 9, 0, 700]])
def test_the_kernel_matches_as_numpy_does(compiled, counts):
    counts, rng = np.array(counts), np.random.default_rng(0)
    data = rng.integers(0, 256, (3, matcher.Matcher(counts).size + 12), np.uint8)
    symbols = kernel.match(data, counts)
    np.testing.assert_array_equal(symbols, matcher.match(data, counts))
    np.testing.assert_array_equal(
        kernel.add_interval(data, symbols, counts), matcher.add_interval(data, symbols, counts)
    )


@pytest.mark.parametrize("in_numpy", [False, True])
@pytest.mark.parametrize("bits", [1, 2, 6])
def test_the_demapper_follows_bayes(bits, in_numpy, monkeypatch):
    if in_numpy:
        monkeypatch.setattr(kernel, "can_code", lambda: False)
    rng = np.random.default_rng(bits)
    points, received = physics.noise((3, 2**bits), 1, rng), physics.noise(37, 1, rng)
    priors, snr, rows = rng.random(2**bits), rng.uniform(0, 3, 37), rng.integers(0, 3, 5)
    priors[2::5] = 0
    sent = points[rows.repeat(8)[:37]]
    odds = priors * np.exp(-snr[:, None] * np.abs(received[:, None] - sent) ** 2)
    ones = np.arange(2**bits) >> np.arange(bits)[::-1, None] & 1
    llrs = demapper.bit_llrs(received, snr, rows, points, priors)
    np.testing.assert_allclose(llrs, np.log((1 - ones) @ odds.T / (ones @ odds.T)), atol=1e-3)


@pytest.mark.parametrize("snr", [3, 1e4])
def test_the_kernel_decides_by_bayes(compiled, snr):
    rng, priors = np.random.default_rng(0), physics.DISTRIBUTIONS["64qam-sensing"]
    received = rng.choice(physics.QAM64, 37, p=priors) + physics.noise(37, 1 / snr, rng)
    odds = priors * np.exp(-snr * np.abs(received[:, None] - physics.QAM64) ** 2)
    decisions, evidence = kernel.decide(received, np.full(37, snr), physics.QAM64, priors)
    np.testing.assert_array_equal(decisions, odds.argmax(axis=1))
    np.testing.assert_allclose(evidence, np.log(odds.sum(axis=1)), atol=2e-4)


def test_a_block_is_scrambled_and_any_flipped_bit_is_caught():
    data = np.zeros((96, 8), np.uint8)
    blocks = scrambling.protect(data, "one")
    assert np.unpackbits(blocks).mean() == pytest.approx(0.5, abs=0.02)
    assert scrambling.recover(blocks, "one")[1].all()
    assert not scrambling.recover(blocks, "two")[1].any()
    assert not scrambling.recover(blocks ^ np.packbits(np.eye(96, dtype="u1"), 1), "one")[1].any()


def test_parity_that_stays_wrong_does_not_spoil_a_message_that_is_right():
    """A rare block, whose message is right after 8 iterations and would be wrong after 15."""
    stored = np.load(Path(__file__).parents[1] / "fixtures/ldpc/trapped.npz")
    decoded = ldpc_decoder.decode(stored["steps"] / 32, ldpc.Code.fitting(8272, 13705))
    np.testing.assert_array_equal(np.packbits(decoded), stored["message"])
