"""Signals and closed forms written straight from the physics, with none of the package's code."""

import numpy as np

C = 299_792_458.0

_LEVELS = np.arange(-7, 8, 2)
QAM64 = (_LEVELS[:, None] + 1j * _LEVELS).ravel() / np.sqrt(42)
_RING = np.rint(np.abs(QAM64) ** 2 * 42)
DISTRIBUTIONS = {
    "64qam-uniform": np.full(64, 1 / 64),
    "64qam-sensing": (_RING == 34) / 16 + (_RING == 50) / 24,
}


def db(ratio):
    return 10 * np.log10(ratio)


def dynamic_range_db(codebook, name, snr_db, elements):
    """The paper's dynamic range for one on-grid target."""
    p, energy, snr = DISTRIBUTIONS[codebook], np.abs(QAM64) ** 2, 10 ** (snr_db / 10)
    divisor = {"mf": 1, "rf": energy, "wf": energy + 1 / snr}[name]
    chi, gain = energy / divisor, energy / divisor**2
    floor = p @ chi**2 - (p @ chi) ** 2 + p @ gain / snr
    return db(1 + elements * (p @ chi) ** 2 / floor)


def subcarrier_indices(waveform):
    first = waveform.first_subcarrier
    return np.arange(waveform.subcarriers) + (
        -(waveform.subcarriers // 2) if first is None else first
    )


def random_grids(waveform, frames, rng):
    """Uniform 64-QAM, shape (frames × symbols, subcarriers)."""
    grids = rng.choice(QAM64, (frames * waveform.symbols, waveform.subcarriers))
    grids[:, np.isin(subcarrier_indices(waveform), waveform.null_subcarriers)] = 0
    return grids


def ofdm_at(grids, waveform, times):
    """Continuous-time OFDM, as a sum of tones, at times counted in samples."""
    symbol, within = np.divmod(times, waveform.fft_size + waveform.cyclic_prefix)
    inside = (symbol >= 0) & (symbol < len(grids))
    rows = np.where(inside, symbol, 0).astype(int)
    turn = np.exp(2j * np.pi * (within - waveform.cyclic_prefix) / waveform.fft_size)
    total = np.zeros(len(times), complex)
    for column in grids.T[::-1]:
        total = total * turn + column[rows]
    return total * turn ** subcarrier_indices(waveform)[0] * inside / np.sqrt(waveform.fft_size)


def sent_samples(grids, waveform):
    length = len(grids) * (waveform.fft_size + waveform.cyclic_prefix)
    return ofdm_at(grids, waveform, np.arange(length, dtype=float))


def echo(grids, waveform, *, range_m, velocity_mps=0.0, tail=0):
    """The baseband echo of a point at range_m at mid-burst, whose range grows at velocity_mps."""
    length = len(grids) * (waveform.fft_size + waveform.cyclic_prefix)
    n, rate = np.arange(length + tail), waveform.sample_rate_hz
    round_trip_s = 2 * (range_m + velocity_mps * (n - length / 2) / rate) / C
    carrier = np.exp(-2j * np.pi * waveform.carrier_hz * round_trip_s)
    return ofdm_at(grids, waveform, n - round_trip_s * rate) * carrier


def noise(shape, power, rng):
    return np.sqrt(power / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def received_grids(grids, waveform, paths):
    """Y = H ⊙ X for paths (amplitude, range, velocity) that stay within the prefix."""
    symbol_s = (waveform.fft_size + waveform.cyclic_prefix) / waveform.sample_rate_hz
    times = (np.arange(len(grids)) - (len(grids) - 1) / 2)[:, None] * symbol_s
    spacing = waveform.sample_rate_hz / waveform.fft_size
    frequencies = waveform.carrier_hz + subcarrier_indices(waveform) * spacing
    return grids * sum(
        amplitude * np.exp(-4j * np.pi * frequencies * (range_m + velocity * times) / C)
        for amplitude, range_m, velocity in paths
    )
