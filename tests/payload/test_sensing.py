"""Frames that carry data sense as well as random ones, for the sender and for a second radio."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chisquare

from tests import physics
from tests.payload import links
from tests.payload.links import MEDIUM
from usrp_isac import (
    Config,
    Waveform,
    generate_samples,
    load_codebook,
    open_capture,
    process_capture,
    process_symbols,
)
from usrp_isac.payload.source import PayloadFrames


@pytest.mark.parametrize(
    ("data", "codebook", "snr_db"),
    [
        (b"", "64qam-uniform", 6),
        (b"abc" * 999, "64qam-sensing", 18),
        (bytes(50_000), "64qam-wf-t25", 18),
    ],
    ids=["empty", "text", "zeros"],
)
def test_any_file_senses_as_random_draws_do(payload, data, codebook, snr_db):
    book, rng = load_codebook(codebook), np.random.default_rng(0)
    frames = PayloadFrames(payload(data, snr_db), MEDIUM, book)
    indices = np.array([frames.indices(number) for number in range(64)])
    counts = np.bincount(indices[..., MEDIUM.used].ravel(), minlength=64)
    np.testing.assert_allclose(counts / counts.sum(), book.probabilities, atol=1e-3)

    # At 30 dB the data's own sidelobes are the whole pedestal, and one dwell shows any that recur.
    drawn = rng.choice(64, indices.shape, p=book.probabilities)
    noise = physics.noise(indices.shape, 1e-3, rng)
    for coherent in (False, True):
        ours, random = (
            process_symbols(x + noise, x, MEDIUM, coherent=coherent, pfa=1e-9).filters
            for x in (book.points[each] * MEDIUM.used for each in (indices, drawn))
        )
        for name, result in ours.items():
            assert result.dynamic_range_db == pytest.approx(random[name].dynamic_range_db, abs=0.15)
            assert len(result.detections) == len(random[name].detections) == 1


def test_pilots_have_the_codebooks_distribution_too(payload):
    book = load_codebook("64qam-wf-t25")
    frames = PayloadFrames(payload(b""), Waveform(symbols=40), book)
    preambles = np.array([frames.indices(number)[0] for number in range(40)])
    # The quadrants are the same in every frame, so only the points within them are independent.
    rings, ring = np.unique(np.abs(book.points).round(6), return_inverse=True)
    counts = np.bincount(ring[preambles].ravel(), minlength=len(rings))
    assert chisquare(counts, np.bincount(ring, book.probabilities) * counts.sum()).pvalue > 1e-3


@pytest.mark.parametrize("coherent", [False, True])
def test_a_second_radio_senses_by_itself(payload, on_air, decode, new_path, coherent):
    waveform = replace(MEDIUM, symbols=200, null_subcarriers=())
    paths = [(1, 0, 0), (0.1, 20.4, -1500), (0.1, -5.5, 0)]
    samples = on_air(payload(150_000), waveform=waveform, snr_db=19, ppm=-20, paths=paths)
    delivery = decode(samples, waveform=waveform, capture=new_path())
    capture = open_capture(delivery.capture)
    assert len(capture) == delivery.frames == 7
    result = process_capture(capture, coherent=coherent, window="hann", pfa=1e-9)
    assert ["relative" in warning for warning in result.warnings] == [True]
    found = sorted(result.filters["wf"].detections, key=lambda each: each.range_m)
    metres = physics.C / 2 / 100e6
    assert [each.range_m for each in found] == pytest.approx(
        [-5.5 * metres, 0, 20.4 * metres], abs=0.1
    )
    speeds = [0, 0, 1500 * physics.C / 2 / 3e9]
    assert [each.velocity_mps for each in found] == pytest.approx(speeds, abs=1)


def test_it_senses_on_uneven_prefixes_and_with_nrs_phase_term(payload, decode, new_path):
    waveform = Waveform(3.60003e9, 7.68e6, 128, 100, None, (), (64, 16, 16, 30), 50, True)
    sent, book = payload(5000), load_codebook("64qam-wf-t25")
    frames = PayloadFrames(sent, waveform, book)
    grids = np.vstack([book.points[frames.indices(number)] for number in range(frames.frames)])
    rx = physics.between_radios(grids, waveform, [(0, 0, 0), (-15, 130, 25)], ppm=-45)
    rx += physics.noise(len(rx), 0.01, np.random.default_rng(0))
    delivery = decode(rx, waveform=waveform, capture=new_path())
    assert delivery.file.read_bytes() == sent.file.read_bytes()
    found = process_capture(delivery.capture, coherent=True, window="hann").filters["wf"].detections
    places = [(each.range_m, each.velocity_mps) for each in found]
    np.testing.assert_allclose(places, [(0, 0), (130, 25)], atol=1)


def test_only_whole_frames_are_kept_and_at_their_times(payload, on_air, decode, new_path):
    samples = on_air(payload(25_000), ppm=0)
    samples[18_000:32_000] += physics.noise(14_000, 0.01, np.random.default_rng(0))
    delivery = decode(samples, capture=new_path())
    assert "4 of 5 frames are whole" in delivery.warnings[0]
    steps = np.diff([frame.time_s for frame in open_capture(delivery.capture)])
    np.testing.assert_allclose(steps / MEDIUM.frame_duration_s, [2, 1, 1], atol=1e-4)


def test_import_takes_the_echo_of_generated_frames(payload, imported, new_path):
    made = generate_samples(Config(waveform=MEDIUM), new_path(".cf32"), payload=payload(20_000))
    sent = np.fromfile(made.file, "<c8")
    echo = links.over_the_air(sent, MEDIUM, snr_db=4, start=500 + 2 * 15 / physics.C * 100e6)
    result = process_capture(imported(sent, echo, MEDIUM, start=500))
    assert result.observations == made.frames
    assert result.filters["wf"].peak.range_m == pytest.approx(15, abs=0.05)
