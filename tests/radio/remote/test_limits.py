"""What `serve` lets a client emit, and take of its memory, through real sockets."""

import socket
from contextlib import closing
from dataclasses import replace

import numpy as np
import psutil
import pytest
import zmq

from tests import physics
from tests.processes import until
from usrp_isac import Config, IsacError, Waveform, record_capture
from usrp_isac.acquisition.backends import open_radio, open_to_listen
from usrp_isac.wire.keys import client_keys, make_keys

OWN = Waveform(
    fft_size=256, subcarriers=200, null_subcarriers=(0, 40), cyclic_prefix=64, symbols=50
)
LIMIT = 10 ** (-14 / 10)


@pytest.fixture(scope="module")
def server(module_processes):
    return module_processes.serve(Config(OWN))


def ofdm(subcarriers, mean_power=LIMIT, symbols=1000):
    rng, grid = np.random.default_rng(0), np.zeros((symbols, 256), complex)
    grid[:, subcarriers] = 1j ** rng.integers(4, size=(symbols, len(subcarriers)))
    bodies = np.fft.ifft(grid) * 256 * np.sqrt(mean_power / len(subcarriers))
    return np.hstack([bodies[:, -64:], bodies]).ravel().astype(np.complex64)


ALLOWED = [k for k in range(-100, 100) if k not in (0, 40)]
TIME = np.arange(320_000)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (lambda: ofdm(ALLOWED, 1.26 * LIMIT), "mean power of -13.0 dBFS, over the server's -14"),
        (lambda: 0.9 * (TIME < 10_000) * np.exp(0.3j * TIME), "mean power"),
        (lambda: np.full(500, 0.9 + 0j), "mean power"),
        (lambda: ofdm([*ALLOWED, *range(100, 128)]), "outside the server's band"),
        (lambda: physics.noise(len(TIME), LIMIT, np.random.default_rng(0)), "outside the server's"),
        (lambda: 0.1 * np.exp(2j * np.pi * 40 / 256 * TIME), "on its null subcarriers"),
    ],
    ids=["1 dB over", "a loud part", "short", "wider", "white", "a tone on a null"],
)
def test_samples_that_belie_the_request_are_not_sent(server, samples, cause):
    with closing(open_radio(Config(OWN, radio=server.radio), transmit=True)) as radio:
        with pytest.raises(IsacError, match=f"nothing was sent: .*{cause}"):
            next(radio.burst([block := samples()], len(block)))
        assert radio.send([ofdm(ALLOWED)], len(TIME)) == []


@pytest.mark.parametrize(
    ("changes", "nulls"),
    [
        ({"null_subcarriers": (0,)}, r"\[40\]"),
        (
            {"fft_size": 512, "subcarriers": 400, "null_subcarriers": ()},
            r"\[-1, 0, 1, 79, 80, 81\]",
        ),
    ],
)
def test_the_servers_nulls_must_stay_empty(server, changes, nulls):
    with pytest.raises(IsacError, match=f"add to null_subcarriers {nulls}"):
        open_radio(Config(replace(OWN, **changes), radio=server.radio), transmit=True)


@pytest.mark.parametrize(
    ("changes", "backoff_db", "codebook"),
    [
        ({}, 14, "256qam-uniform"),
        ({"symbols": 1, "cyclic_prefix": 0}, 14, "16qam-uniform"),
        ({"subcarriers": 30, "first_subcarrier": 70, "null_subcarriers": ()}, 14, "64qam-sensing"),
        ({}, 3, "64qam-uniform"),
    ],
)
def test_honest_signals_pass(server, processes, new_path, changes, backoff_db, codebook):
    config = Config(replace(OWN, **changes), 32, backoff_db=backoff_db, frames_per_burst=5)
    server = server if backoff_db == 14 else processes.serve(config)
    assert (
        len(record_capture(replace(config, radio=server.radio), new_path(), codebook=codebook))
        == 32
    )


def test_a_client_that_opened_to_listen_cannot_send(server):
    with closing(
        open_to_listen(Config(replace(OWN, null_subcarriers=()), radio=server.radio))
    ) as radio:
        assert len(list(radio.listen(100))) == 2
        with pytest.raises(IsacError, match="opened to listen"):
            radio.send([ofdm(ALLOWED)], len(TIME))


@pytest.mark.parametrize(
    ("frames", "size", "with_keys"), [(100, 2**22, False), (100, 2**22, True), (300_000, 0, False)]
)
def test_one_endless_message_takes_little_memory(
    small, processes, tmp_path, frames, size, with_keys
):
    folders = make_keys(tmp_path / "keys", ["a"])
    server = processes.serve(small, *(["--keys", folders["server"]] if with_keys else []))
    radio = replace(server.radio, keys=str(folders["a"]) if with_keys else None)
    record_capture(replace(small, radio=radio), tmp_path / "before")
    watched = psutil.Process(server.process.pid)
    before = most = watched.memory_info().rss
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger = 0
        if with_keys:
            own = client_keys(folders["a"])
            peer.curve_secretkey, peer.curve_serverkey = own.secret, own.peers[0]
            peer.curve_publickey = zmq.curve_public(own.secret)
        with peer.get_monitor_socket(zmq.EVENT_DISCONNECTED) as dropped:
            peer.connect(server.endpoint)
            peer.send_multipart([bytes(size)] * frames, copy=not size)
            while not dropped.poll(20) and not peer.poll(0):
                most = max(most, watched.memory_info().rss)
            answered = peer.poll(0)
            peer.disable_monitor()
    assert not answered, "the whole message was taken in"
    assert most - before < 40e6
    assert len(record_capture(replace(small, radio=radio), tmp_path / "after")) == 8


def test_a_live_ipc_path_is_not_taken_over_and_a_dead_one_is(small, cli, processes):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("radio")
    first = processes.start("serve", "--bind", "ipc://radio")
    first.says("on ipc://radio")
    for command in ("serve", "live"):
        assert "another server is listening" in cli.refusal(command, "--bind", "ipc://radio")
    radio = replace(small.radio, backend="remote", endpoint="ipc://radio")
    assert len(record_capture(replace(small, radio=radio), "capture")) == 8
    assert first.stop()["clients"] == 1


def test_a_port_that_is_taken_is_refused_and_a_killed_server_frees_it(small, cli, processes):
    server = processes.serve(small)
    assert "Address already in use" in cli.refusal("serve", "--bind", server.endpoint)
    (relay,) = psutil.Process(server.process.pid).children()
    server.process.kill()
    until(lambda: not relay.is_running() or relay.status() == psutil.STATUS_ZOMBIE)
