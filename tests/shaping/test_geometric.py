import json
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from usrp_isac import design_codebook, load_codebook

SNR = 10**0.4


def mse(book, name):
    energy = np.abs(book.points) ** 2
    by_point = {
        "mf": (energy - 1) ** 2 + energy / SNR,
        "rf": 1 / (energy * SNR),
        "wf": 1 / (1 + energy * SNR),
    }
    return book.probabilities @ by_point[name]


def bound(name, loss_db):
    loss = 10 ** (loss_db / 10)
    return loss / SNR if name == "rf" else 1 / (1 + SNR / loss)


# The optima are those of an independent search, with six starts each.
@pytest.mark.parametrize(
    ("name", "link_db", "loss_db", "best"),
    [
        ("wf", 30, 0.1, 6.000),
        ("rf", 20, 0.1, 4.945),
        ("wf", 20, 0.25, 5.406),
        ("rf", 20, 0.5, 5.522),
        ("rf", 15, 0.25, 4.044),
        ("wf", 15, 0.5, 4.422),
    ],
)
def test_it_reaches_the_optimum_within_the_bound(name, link_db, loss_db, best):
    c0 = bound(name, loss_db)
    book = design_codebook(filter_name=name, mse=c0, comm_snr_db=link_db, geometric=True)
    assert len(book.points) == 64
    assert mse(book, name) <= c0 * (1 + 1e-9)
    assert book.air_bits == pytest.approx(best, abs=0.01)


def test_at_the_least_mse_it_is_psk():
    book = design_codebook("16qam", filter_name="rf", mse=1 / SNR, geometric=True)
    np.testing.assert_allclose(np.abs(book.points), 1, atol=1e-5)
    assert book.air_bits == pytest.approx(4, abs=1e-3)


def test_labels_keep_the_gain_for_a_decoder_that_works_bit_by_bit(cli):
    options = "--mse", bound("wf", 0.25), "--comm-snr-db", 15, "-o", "geo.json"
    cli.json("codebook", "design", "--geometric", "--labels", *options)
    book, rng = load_codebook("geo.json"), np.random.default_rng(0)
    sent = rng.choice(64, 50_000, p=book.probabilities)
    received = book.points[sent] + physics.noise(len(sent), 10**-1.5, rng)
    odds = book.probabilities * np.exp(-(10**1.5) * np.abs(received[:, None] - book.points) ** 2)
    rate = book.entropy_bits
    for bit in book.labels >> np.arange(6)[:, None] & 1:
        rate += np.log2((odds * (bit == bit[sent, None])).sum(axis=1) / odds.sum(axis=1)).mean()
    assert rate == pytest.approx(book.design["bitwise_air_bits"], abs=0.02)
    # The best on the square grid is 4.11 bit, even for a decoder of whole symbols.
    assert book.design["bitwise_air_bits"] > 4.11


def test_the_bundled_one_carries_6_bit_with_a_lower_pedestal_than_the_papers_best():
    ours, papers = load_codebook("64geo-sensing"), load_codebook("64qam-sensing")
    assert round(ours.air_bits, 2) == 6
    assert all(mse(ours, name) < mse(papers, name) for name in ("mf", "rf", "wf"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--labels --tradeoff 0.2", "add --geometric"),
        ("--geometric --mse 0.2", "cannot be reached"),
        ("--geometric --tradeoff 0.2 --constellation 1024qam", "up to 256 points"),
        ("--geometric --labels --tradeoff 0.2 --constellation 36qam", "whole bits"),
    ],
)
def test_what_cannot_be_designed_is_refused(cli, line, message):
    assert message in cli.refusal("codebook", "design", *line.split())


def test_labels_that_repeat_are_refused(cli):
    book = {"points": [[1, 0], [-1, 0]], "probabilities": [0.5, 0.5], "labels": [1, 1]}
    Path("mine.json").write_text(json.dumps(book))
    assert "each number from 0 to 1 once" in cli.refusal("codebook", "show", "mine.json")
