"""The simulated radio on a test bench: samples in, samples out."""

import numpy as np

from tests import physics
from usrp_isac.radio.simulator.radio import LoopbackRadio

RATE, SIZE = 100e6, 2**16
NOISE = physics.noise(SIZE, 0.01, np.random.default_rng(1))


def radio(scene, *, sample_rate_hz=RATE, occupancy=1):
    return LoopbackRadio(
        scene,
        carrier_hz=3e9,
        sample_rate_hz=sample_rate_hz,
        tx_power=0.01,
        occupancy=occupancy,
        rng=np.random.default_rng(0),
    )


def burst(radio, samples):
    _, *chunks = radio.burst([samples.astype("c8")], len(samples))
    return np.concatenate([chunk.pairs for chunk in chunks]) @ [1, 1j] / 32768


def tone(frequency, size=SIZE):
    return 0.1 * np.exp(2j * np.pi * frequency * np.arange(size))


def gain(received, sent):
    return np.vdot(sent, received) / np.vdot(sent, sent)
