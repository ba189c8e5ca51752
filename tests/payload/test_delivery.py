"""A file comes back whole through links written from the physics."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from tests.payload.links import MEDIUM
from usrp_isac import Codebook, Config, Waveform, decode_recording, generate_samples, kernel
from usrp_isac.ofdm.constellations import apsk, psk, unit_power
from usrp_isac.support.files import bundled

ECHOES = [(0.4, 0, 0), (1, 6.4, 0), (0.45j, 13.7, 120), (0.25, 61.2, -400), (0.15, 190.5, 0)]


def arrived(delivery, payload):
    return delivery.whole and delivery.file.read_bytes() == payload.file.read_bytes()


@pytest.mark.parametrize(
    ("snr_db", "bits", "ppm", "size"),
    [(12, 2.8, 20, 10**5), (16, 3.9, -20, 10**6), (20, 4.75, 7, 10**5)],
)
def test_the_rates_hold_between_two_crystals(payload, on_air, decode, snr_db, bits, ppm, size):
    sent = payload(size, snr_db)
    delivery = decode(
        on_air(sent, waveform=Waveform(), ppm=ppm, start=70001.4), waveform=Waveform()
    )
    assert arrived(delivery, sent)
    assert delivery.payload_bits_per_frame / 102_400 >= bits
    assert delivery.frames == np.ceil(8 * size / delivery.payload_bits_per_frame)
    assert delivery.snr_db == pytest.approx(snr_db, abs=0.3)
    assert delivery.carrier_offset_hz == pytest.approx(3000 * ppm, abs=20)
    assert delivery.clock_offset_ppm == pytest.approx(ppm, abs=0.2)


@pytest.mark.parametrize("snr_db", [12, 16, 20])
def test_it_survives_multipath_at_4_db_more(payload, on_air, decode, snr_db):
    sent = payload(70_000, snr_db)
    samples = on_air(sent, waveform=Waveform(), snr_db=snr_db + 4, paths=ECHOES)
    assert arrived(decode(samples, waveform=Waveform()), sent)


def test_it_outlives_the_path_to_which_it_was_synchronised(payload, on_air, decode):
    sent = payload(40_000)
    first, second = (on_air(sent, snr_db=24, paths=[(1, d, 0)], seed=d) for d in (0, 20))
    turn = np.linspace(-1, 2, len(first)).clip(0, 1) * np.pi / 2
    fading = np.cos(turn) * first + np.sin(turn) * second
    assert decode(fading).failed_blocks < 10
    assert arrived(decode(np.where(np.arange(len(first)) < 48_777, first, second)), sent)


@pytest.mark.parametrize("name", bundled("codebooks", ".json"))
def test_every_bundled_codebook_carries_a_file(payload, on_air, decode, name):
    sent = payload(3000, (3, 10, 17, 22, 30)[sum(name.encode()) % 5])
    assert arrived(decode(on_air(sent, name), name), sent)


@pytest.mark.parametrize(
    ("points", "bits"),
    [
        (psk(2), 0.8),
        (psk(3), 1.1),
        (psk(8), 2.4),
        (apsk(32), 3.9),
        (np.array([0, 1j]), 0.8),
        (physics.noise(37, 1, np.random.default_rng(0)) + 0.3, 3),
    ],
)
def test_psk_and_a_users_own_points_carry_a_file(payload, on_air, decode, points, bits):
    book = Codebook("mine", unit_power(points), np.full(len(points), 1 / len(points)))
    sent = payload(3000, 20)
    delivery = decode(on_air(sent, book), book)
    assert arrived(delivery, sent)
    assert delivery.payload_bits_per_frame / (50 * 239) > bits


@pytest.mark.parametrize(
    "waveform",
    [
        Waveform(5.8e9, 20e6, 64, 53, None, (0,), 16, 20),
        Waveform(3.5e9, 30.72e6, 2048, 1200, None, (), 144, 4),
        Waveform(3e9, 100e6, 256, 40, 50, (), 64, 400),
    ],
)
def test_other_numerologies_work(payload, on_air, decode, waveform):
    sent = payload(5000, 14)
    assert arrived(decode(on_air(sent, waveform=waveform, ppm=-45), waveform=waveform), sent)


@pytest.mark.parametrize(
    "hurt",
    [
        lambda x, n: x + 0.3,
        lambda x, n: x + 0.05 * np.exp(0.7j * n),
        lambda x, n: x + 20 * (n % 9000 == 5000),
        lambda x, n: x * np.exp(0.003j * np.random.default_rng(0).normal(size=len(x)).cumsum()),
        lambda x, n: x * 1e-8,
        lambda x, n: x[:-900],
        lambda x, n: np.insert(x, 777 + 16_000, np.zeros(100_003)),
    ],
    ids=["DC", "spur", "impulses", "phase noise", "faint", "cut short", "a pause"],
)
def test_it_bears_a_poor_receiver(payload, on_air, decode, hurt):
    sent = payload(15_000)
    samples = on_air(sent, snr_db=19)
    assert arrived(decode(hurt(samples, np.arange(len(samples)))), sent)


@pytest.mark.parametrize("data", [b"", b"x", bytes(9000)])
def test_empty_tiny_and_zero_files_arrive(payload, on_air, decode, data):
    sent = payload(data)
    assert arrived(decode(on_air(sent)), sent)


@pytest.mark.parametrize("snr_db", [8, 18])
def test_numpy_alone_sends_the_same_samples_and_decodes_them(
    payload, on_air, decode, new_path, monkeypatch, snr_db
):
    def generated():
        config, path = Config(waveform=MEDIUM), new_path(".ci16")
        return generate_samples(
            config, path, codebook="64qam-wf-t25", payload=sent
        ).file.read_bytes()

    sent = payload(8000, snr_db)
    samples, usual = on_air(sent), generated()
    monkeypatch.setattr(kernel, "can_code", lambda: False)
    assert generated() == usual
    assert arrived(decode(samples), sent)


@pytest.mark.parametrize("name", ["cells", "matched"])
def test_stored_frames_of_version_1_still_decode(new_path, name):
    path = Path(__file__).parents[1] / f"fixtures/frame-1/{name}.ci16"
    waveform = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=8, symbols=40)
    delivery = decode_recording(path, new_path(), waveform=waveform, codebook="64qam-wf-t25")
    assert delivery.file.read_bytes() == hashlib.shake_128(b"fixture").digest(1000)
