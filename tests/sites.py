"""Unkind sites in time samples, written from the physics, and a sweep of random ones.

`python -m tests.sites 200` prints the counts that docs/scenes.md gives.
"""

import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy import fft, signal

from tests import physics
from usrp_isac import Waveform, import_recording, process_capture

# The paper's band as an N320 samples it, a small grid, and a band that fills the sample rate.
PAPER = Waveform(sample_rate_hz=125e6, fft_size=1280, cyclic_prefix=320)
SMALL = Waveform(sample_rate_hz=125e6, fft_size=320, subcarriers=256, cyclic_prefix=80, symbols=32)
FULL = Waveform(fft_size=512, subcarriers=512, cyclic_prefix=128, symbols=40)
CONVERTER = signal.firwin(63, 0.9, window=("kaiser", 9))
LEAK = [(0.45, 50), (1.7, 41), (3.1, 30)]


@dataclass
class Site:
    """Sent samples, and what comes back. Levels are in dB over a path of unit power."""

    waveform: Waveform = SMALL
    frames: int = 8
    codebook: str = "64qam-uniform"
    seed: int = 0
    converter: bool = True
    rx: np.ndarray = field(init=False)

    def __post_init__(self):
        waveform, self.rng = self.waveform, np.random.default_rng(self.seed)
        shape = self.frames * waveform.symbols, waveform.subcarriers
        bins = np.zeros((shape[0], waveform.fft_size), complex)
        shares = physics.DISTRIBUTIONS[self.codebook]
        bins[:, physics.subcarrier_indices(waveform)] = self.rng.choice(
            physics.QAM64, shape, p=shares
        )
        bins[:, list(waveform.null_subcarriers)] = 0
        body = fft.ifft(bins, norm="ortho")
        self.tx = np.hstack([body[:, -waveform.cyclic_prefix :], body]).ravel()
        self.rx, self.time_s = (
            np.zeros_like(self.tx),
            np.arange(len(self.tx)) / waveform.sample_rate_hz,
        )

    def paths(self, *paths, phase=0.0):
        """Add paths of (range in m, dB), through a radio's linear-phase filters."""
        size = fft.next_fast_len(len(self.tx) + 4096)
        taps, response = np.pad(CONVERTER, (0, size - 63)), self._response(paths, fft.fftfreq(size))
        if self.converter:
            response = response * fft.fft(np.roll(taps, -31))
        self.rx += fft.ifft(fft.fft(self.tx, size) * response)[: len(self.tx)] * np.exp(1j * phase)
        return self

    def noise(self, snr_db):
        self.rx += physics.noise(len(self.rx), 10 ** (-snr_db / 10), self.rng)
        return self

    def tone(self, offset_hz, level_db):
        self.rx += self._rms(level_db) * np.exp(2j * np.pi * offset_hz * self.time_s)
        return self

    def packet(self, start, length, level_db, offset_hz=20e6):
        """Add 18 MHz of noise, from a start and for a length that are counted in frames."""
        first, count = (round(each * self.waveform.frame_samples) for each in (start, length))
        count = min(count, len(self.rx) - first)
        inside = abs(fft.fftfreq(count, 1 / self.waveform.sample_rate_hz) - offset_hz) < 9e6
        burst = fft.ifft(physics.noise(count, 1, self.rng) * inside)
        self.rx[first : first + count] += burst / burst.std() * self._rms(level_db)
        return self

    def wander(self, rms_rad):
        """A phase that swings about once or twice in the capture."""
        turns = self.time_s / self.time_s[-1] * self.rng.uniform(0.5, 2) + self.rng.random()
        return rms_rad * 2**0.5 * np.sin(2 * np.pi * turns)

    def snrs_db(self, snr_db, window="none", paths=((0, 0),)):
        """Each filter's SNR for a path of 0 dB, among these paths."""
        (symbols, size), snr = self.waveform.grid_shape, 10 ** (snr_db / 10)
        turns = np.outer(physics.subcarrier_indices(self.waveform), np.arange(-31, 32))
        gains = np.cos(2 * np.pi * turns / self.waveform.fft_size) @ CONVERTER
        gains = gains if self.converter else np.ones(size)
        weights = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** (2 * (window == "hann"))
        peak = (
            (weights @ gains) ** 2
            / (weights @ weights)
            * symbols
            / (1.5 if window == "hann" else 1)
        )
        powers = (
            abs(
                gains
                * self._response(
                    paths, physics.subcarrier_indices(self.waveform) / self.waveform.fft_size
                )
            )
            ** 2
        )
        echo, tuned = np.average(powers, weights=weights**2), powers.mean() * snr
        shares, energy = physics.DISTRIBUTIONS[self.codebook], abs(physics.QAM64) ** 2
        snrs = {}
        for name, divisor in {"mf": 1, "rf": energy, "wf": energy + 1 / tuned}.items():
            mean, square = shares @ (energy / divisor), shares @ (energy / divisor) ** 2
            floor = echo * (square - mean**2) + shares @ (energy / divisor**2) / snr
            snrs[name] = physics.db(1 + peak * mean**2 / floor)
        return snrs

    def capture(self, folder, scale=1e-4):
        folder = Path(tempfile.mkdtemp(dir=folder))
        files = {"tx": folder / "tx.cf32", "rx": folder / "rx.cf32"}
        self.tx.astype("<c8").tofile(files["tx"])
        (self.rx * scale).astype("<c8").tofile(files["rx"])
        return import_recording(folder / "capture", waveform=self.waveform, start=0, **files)

    def _response(self, paths, cycles):
        hz = self.waveform.carrier_hz + cycles * self.waveform.sample_rate_hz
        return sum(10 ** (db / 20) * np.exp(-4j * np.pi * hz * m / physics.C) for m, db in paths)

    def _rms(self, level_db):
        return 10 ** (level_db / 20) * (self.waveform.subcarriers / self.waveform.fft_size) ** 0.5


def random_site(seed, *, clean):
    """Return a site, its reflector's range, and its SNR in theory by window and filter."""
    rng = np.random.default_rng([seed, clean])
    # Most radios' presets leave DC empty.
    waveform = replace((PAPER, SMALL, FULL)[seed % 3], null_subcarriers=(0,) * (seed % 4 > 1))
    site = Site(waveform, 16 if seed % 3 else 4, seed=seed, converter=not clean or seed % 2)
    range_m, snr_db = rng.uniform(8, 60), rng.uniform(0, 20)
    clutter = [(m, rng.uniform(-25, 5)) for m in rng.uniform(8, 90, rng.integers(7))]
    clutter = [path for path in clutter if abs(path[0] - range_m) >= 3 * waveform.range_cell_m]
    site.paths((range_m, 0), *clutter).noise(snr_db)
    if not clean:
        top_db = rng.uniform(0, 50)
        taps = [(rng.uniform(0, 1), top_db)]
        taps += [(m, top_db - rng.uniform(3, 25)) for m in rng.uniform(1, 4, rng.integers(4))]
        site.paths(*taps, phase=site.wander(rng.choice([0, 0.02])))
        if rng.random() < 0.3:
            site.tone(rng.uniform(-45e6, 45e6), rng.uniform(-20, 20))
        if rng.random() < 0.3:
            site.tone(0, rng.uniform(-30, 0))
        for _ in range(rng.choice([0, 0, 1, 2])):
            start, level_db = rng.uniform(0, site.frames - 0.5), rng.uniform(0, 25)
            site.packet(start, rng.uniform(0.1, 0.5), level_db, rng.uniform(-35e6, 35e6))
    paths = [(range_m, 0), *clutter]
    theory = {window: site.snrs_db(snr_db, window, paths) for window in ("none", "hann")}
    return site, range_m, theory


def judge(seed, *, clean):
    """Return, for each window, whether every filter is right, and the warnings that cast doubt."""
    site, range_m, theory = random_site(seed, clean=clean)
    verdicts = {}
    with tempfile.TemporaryDirectory() as folder:
        capture = site.capture(folder)
        for window in theory:
            # A tape measure is a little off.
            options = {"target_range_m": round(range_m), "cancel_leak_m": 5, "window": window}
            result = process_capture(capture, **options)
            right = all(
                (target := result.filters[name].target) is not None
                and abs(target.range_m - range_m) < 0.1
                and abs(target.snr_db - snr_db) < 1
                for name, snr_db in theory[window].items()
            )
            # Saying that interference was removed is no warning of a wrong figure.
            mended = () if clean else ("was subtracted", "are left out")
            doubts = [text for text in result.warnings if not any(each in text for each in mended)]
            verdicts[window] = right, doubts
    return verdicts


if __name__ == "__main__":
    counts = Counter()
    for seed, clean in np.ndindex(int(sys.argv[1]), 2):
        for window, (right, doubts) in judge(seed, clean=bool(clean)).items():
            row = "clean" if clean else "harsh", window, "right" if right else "wrong"
            counts[(*row, "warned" if doubts else "silent")] += 1
            if doubts or not right:
                print(seed, *row, *doubts, file=sys.stderr)
    for row, count in sorted(counts.items()):
        print(*row, count)
