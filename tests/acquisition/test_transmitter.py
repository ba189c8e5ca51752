import platform
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import chisquare, norm

from tests import physics
from usrp_isac import Codebook, Waveform, load_codebook
from usrp_isac.acquisition.transmitter import Transmitter


def frame(codebook="64qam-uniform", backoff_db=14, **numerology):
    rng = np.random.default_rng(3)
    waveform = Waveform(**numerology)
    return Transmitter(waveform, load_codebook(codebook), backoff_db=backoff_db, rng=rng).frame()


@pytest.mark.parametrize("codebook", physics.DISTRIBUTIONS)
def test_symbols_follow_the_codebook(codebook):
    expected = physics.DISTRIBUTIONS[codebook] * 102_400
    counts = np.bincount(frame(codebook).indices.ravel(), minlength=64)
    assert not counts[expected == 0].any()
    assert chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3


@pytest.mark.parametrize("codebook", physics.DISTRIBUTIONS)
@pytest.mark.parametrize("numerology", [{}, {"fft_size": 2048, "null_subcarriers": range(99)}])
def test_the_mean_power_is_the_backoff(codebook, numerology):
    sent = frame(codebook, **numerology)
    assert physics.db(np.mean(abs(sent.samples) ** 2)) == pytest.approx(-14, abs=0.05)
    assert sent.clipped == 0


def test_clipping_is_counted_as_gaussian_peaks_predict():
    sent = frame(backoff_db=4)
    inside = 1 - 2 * norm.sf(1 / np.sqrt(10**-0.4 / 2))
    assert sent.clipped == pytest.approx(128_000 * (1 - inside**2), rel=0.06)
    assert abs(sent.samples.view(np.float32)).max() == 1


def test_points_rarer_than_one_in_65536_keep_their_probability():
    probabilities = np.array([0.99, *[5e-6] * 2000])
    codebook = Codebook("rare", np.exp(2j * np.pi * np.arange(2001) / 2001), probabilities)
    transmitter = Transmitter(Waveform(), codebook, backoff_db=60, rng=np.random.default_rng(3))
    counts = sum(
        np.bincount(transmitter.frame().indices.ravel(), minlength=2001) for _ in range(30)
    )
    assert chisquare(counts, probabilities * counts.sum()).pvalue > 1e-3


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")
def test_a_new_process_reuses_a_frames_memory():
    """A frame's arrays fill over 600 pages, and faulting those in falls behind the radio."""
    script = """
import resource, numpy as np
from usrp_isac import Waveform, load_codebook
from usrp_isac.acquisition.transmitter import Transmitter
book, rng = load_codebook("64qam-uniform"), np.random.default_rng(0)
transmitter = Transmitter(Waveform(), book, backoff_db=14, rng=rng)
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(100):
    transmitter.frame()
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 100 * 60
