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


def symbol_edges(waveform, count):
    """Where each of so many symbols begins and the last ends, and where each one's prefix ends."""
    prefixes = np.resize(np.resize(waveform.cyclic_prefix, waveform.symbols), count)
    edges = np.concatenate([[0], np.cumsum(prefixes + waveform.fft_size)])
    return edges, edges[:-1] + prefixes


def ofdm_at(grids, waveform, times):
    """Continuous-time OFDM, as a sum of tones, at times counted in samples."""
    edges, bodies = symbol_edges(waveform, len(grids))
    inside = (times >= 0) & (times < edges[-1])
    rows = np.where(inside, np.searchsorted(edges, times, side="right") - 1, 0)
    turn = np.exp(2j * np.pi * (times - bodies[rows]) / waveform.fft_size)
    if waveform.phase_compensation:
        # In TS 38.211, 5.4, the carrier is exp(j2π·f₀·(t − t_start − N_CP·T_c)).
        inside = (
            inside
            * np.exp(-2j * np.pi * waveform.carrier_hz * bodies / waveform.sample_rate_hz)[rows]
        )
    total = np.zeros(len(times), complex)
    for column in grids.T[::-1]:
        total = total * turn + column[rows]
    return total * turn ** subcarrier_indices(waveform)[0] * inside / np.sqrt(waveform.fft_size)


def sent_samples(grids, waveform):
    length = symbol_edges(waveform, len(grids))[0][-1]
    return ofdm_at(grids, waveform, np.arange(length, dtype=float))


def echo(grids, waveform, *, range_m, velocity_mps=0.0, tail=0):
    """The baseband echo of a point at range_m at mid-burst, whose range grows at velocity_mps."""
    length = symbol_edges(waveform, len(grids))[0][-1]
    n, rate = np.arange(length + tail), waveform.sample_rate_hz
    round_trip_s = 2 * (range_m + velocity_mps * (n - length / 2) / rate) / C
    carrier = np.exp(-2j * np.pi * waveform.carrier_hz * round_trip_s)
    return ofdm_at(grids, waveform, n - round_trip_s * rate) * carrier


def between_radios(grids, waveform, paths, *, ppm, carrier_ppm=None, wander_cycles=0.0, lead=900):
    """What a second radio records of paths (dB, range, velocity) from a sender `ppm` faster.

    One crystal drives the sender's carrier too, unless `carrier_ppm` is given. The wander is one
    and a half swings of that crystal's phase, in cycles of the carrier.
    """
    length, rate = symbol_edges(waveform, len(grids))[0][-1], waveform.sample_rate_hz
    n = np.arange(length + 2 * lead) - lead
    wander = wander_cycles * np.sin(3 * np.pi * n / length)
    offset_hz = waveform.carrier_hz * 1e-6 * (ppm if carrier_ppm is None else carrier_ppm)
    sender = n * (1 + ppm * 1e-6) + wander * rate / waveform.carrier_hz
    total = 0
    for level_db, range_m, velocity_mps in paths:
        delay_s = 2 * (range_m + velocity_mps * (n - length / 2) / rate) / C
        gain = 10 ** (level_db / 20) * np.exp(-2j * np.pi * waveform.carrier_hz * delay_s)
        total = total + gain * ofdm_at(grids, waveform, sender - delay_s * rate)
    return total * np.exp(2j * np.pi * (offset_hz * n / rate + wander))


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
