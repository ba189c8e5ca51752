"""`serve` and the `remote` back end, as separate processes on loopback."""

import shutil
import signal
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, replace

import numpy as np
import pytest
import zmq

from tests.processes import until
from usrp_isac import Config, IsacError, open_capture, process_capture, record_capture
from usrp_isac.acquisition.backends import open_radio
from usrp_isac.radio.remote.requests import Open
from usrp_isac.radio.settings import Port
from usrp_isac.wire.keys import make_keys
from usrp_isac.wire.messages import Message, decode, encode


@pytest.fixture(scope="module")
def server(module_processes):
    radio = {"tx": {"gain_db": 10, "antenna": "TX/RX"}, "buffer_mb": 64}
    return module_processes.serve({"radio": radio})


def opens(config):
    with suppress(IsacError), closing(open_radio(config, transmit=False)):
        return True
    return False


def recording(processes, config, folder):
    """Start a capture that would go on for long, and return once it holds some frames."""
    endless = replace(config, observations=10_000, frames_per_burst=4)
    client = processes.start("capture", processes.file(endless), "-o", folder)
    data = folder / "rx.sigmf-data"
    until(lambda: data.exists() and data.stat().st_size > 32 * config.waveform.frame_samples)
    return client


@contextmanager
def raw_client(server):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.connect(server.endpoint)
        yield socket


def ask(socket, frames):
    socket.send_multipart(encode("radio", frames) if isinstance(frames, Message) else frames)
    while (reply := decode("radio", socket.recv_multipart())).type == "alive":
        pass
    return reply.fields.get("message", reply.type)


def test_a_remote_capture_is_the_local_one_to_the_byte(server, new_path):
    config = Config(observations=5, frames_per_burst=3, seed=7)
    local = record_capture(config, new_path())
    for _ in range(2):
        remote = record_capture(replace(config, radio=server.radio), new_path())
        for name in ("rx.sigmf-data", "tx-indices.bin"):
            assert (remote.path / name).read_bytes() == (local.path / name).read_bytes()
    assert process_capture(remote).to_dict() == process_capture(local).to_dict()


def test_a_second_client_is_told_that_the_radio_is_busy(server, small, cli, processes, tmp_path):
    config = replace(small, radio=server.radio)
    with closing(open_radio(config, transmit=False)) as first:
        assert "busy" in cli.refusal("capture", processes.file(config), "-o", "new")
        assert len(list(first.burst([np.zeros(100, np.complex64)], 100))) == 2
    assert not (tmp_path / "new").exists()
    assert opens(config)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"waveform": {"carrier_hz": 3.001e9}}, "2951 to 3051 MHz, outside .* 2950 to 3050 MHz"),
        ({"waveform": {"sample_rate_hz": 200e6, "subcarriers": 16}}, "sample rate spans 2900"),
        ({"radio": {"tx": Port(gain_db=10.5)}}, "over the server's 10 dB"),
        ({"radio": {"tx": Port(gain_db=8)}, "backoff_db": 13}, "use at least 14"),
        ({"radio": {"tx": Port(gain_db=-24)}, "backoff_db": 0}, "use at least 14"),
        ({"radio": {"tx": Port(antenna="RX2")}}, "has 'TX/RX'"),
        ({"observations": 4000}, "82 MB does not fit"),
    ],
)
def test_no_client_exceeds_the_servers_configuration(server, small, changes, cause):
    config = replace(small, radio=server.radio)
    for name, value in changes.items():
        value = replace(getattr(config, name), **value) if isinstance(value, dict) else value
        config = replace(config, **{name: value})
    with pytest.raises(IsacError, match=cause):
        open_radio(config, transmit=True)


def test_a_narrower_band_within_the_servers_is_allowed(server, small):
    waveform = replace(small.waveform, carrier_hz=3.025e9, sample_rate_hz=50e6)
    radio = replace(server.radio, tx=Port(antenna="tx/rx", gain_db=10))
    with closing(open_radio(Config(waveform, radio=radio), transmit=False)) as opened:
        assert opened.settings["carrier_hz"] == 3.025e9


def test_a_server_without_transmit_never_touches_its_radio(processes):
    # UHD cannot be imported here, so touching the radio would give another error.
    server = processes.serve({"radio": {"backend": "usrp", "args": "addr=127.0.0.1"}})
    with pytest.raises(IsacError, match="the server was started without --transmit"):
        open_radio(Config(radio=server.radio), transmit=True)
    assert server.stop()["clients"] == 0


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "silent"])
def test_a_client_that_vanishes_frees_the_radio(server, small, processes, tmp_path, fate):
    config = replace(small, radio=server.radio)
    client = recording(processes, config, tmp_path / "capture")
    assert not opens(config)
    client.process.send_signal(fate)
    until(lambda: opens(config), 10)
    assert record_capture(config, tmp_path / "next").warnings == ()


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "silent"])
def test_a_dead_server_gives_an_error_and_a_usable_capture(small, processes, tmp_path, fate):
    server = processes.serve(small)
    client = recording(processes, replace(small, radio=server.radio), tmp_path / "capture")
    server.process.send_signal(fate)
    assert client.process.wait(10) == 2
    assert "the server stopped answering" in client.log
    result = process_capture(open_capture(tmp_path / "capture"))
    assert result.observations >= 8
    assert result.filters["wf"].peak.range_m == pytest.approx(15, abs=0.05)
    assert any("interrupted" in warning for warning in result.warnings)


def test_only_a_listed_key_gets_the_radio(small, processes, tmp_path):
    ours, theirs = make_keys(tmp_path / "ours", ["a", "b"]), make_keys(tmp_path / "theirs", ["c"])
    (ours["server"] / "clients/b.key").unlink()
    # An allowed client that expects another server.
    shutil.copy(ours["a"] / "client.key_secret", theirs["c"])
    server = processes.serve(small, "--keys", ours["server"])
    for keys in (None, str(ours["b"]), str(theirs["c"])):
        with pytest.raises(IsacError, match="refused the connection"):
            open_radio(replace(small, radio=replace(server.radio, keys=keys)), transmit=False)
    allowed = replace(small, radio=replace(server.radio, keys=str(ours["a"])))
    assert len(record_capture(allowed, tmp_path / "capture")) == 8
    assert server.stop()["clients"] == 1


def test_malformed_messages_are_rejected_and_the_server_goes_on(server, small):
    def block(samples):
        return Message("block", arrays={"samples": np.array(samples, np.complex64)})

    request = asdict(Open(small.waveform, Port(), Port(), 14, 1, 2, transmit=False))
    with raw_client(server) as socket:
        for frames, reply in [
            ([b"\xff\x00"], "not valid JSON"),
            ([b"{}", b"extra"], "its format is None"),
            ([b'{"format": "usrp-isac.radio/2"}'], "is newer"),
            (Message("fetch", {"id": [1]}), "open it first"),
            (Message("open", request | {"waveform": 3}), "waveform is 3"),
            (Message("open", request | {"seed": -1}), "seed is -1"),
            (Message("open", request), "ok"),
            (Message("dance"), "no request 'dance'"),
            (block([0]), "does not fit the burst"),
            (Message("begin", {"length": 2**40}), "buffer_mb"),
            (Message("begin", {"length": 2}), "ok"),
            (block([2]), "within ±1"),
            (block([0.5]), "ok"),
            (Message("send"), "not whole"),
            (Message("close"), "ok"),
        ]:
            assert reply in ask(socket, frames)
    assert "Traceback" not in server.log


def test_an_oversized_message_drops_only_its_sender(server, small):
    with closing(open_radio(replace(small, radio=server.radio), transmit=False)) as radio:
        with raw_client(server) as socket:
            monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            socket.send(bytes(2**23))
            dropped = monitor.poll(20_000)
            socket.disable_monitor()
            monitor.close()
        assert dropped
        assert len(list(radio.burst([np.zeros(100, np.complex64)], 100))) == 2


def test_no_server_gives_an_error_within_seconds(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("usrp_isac.radio.remote.radio.PATIENCE_S", 0.2)
    began = time.monotonic()
    radio = replace(small.radio, backend="remote", endpoint="ipc://nobody")
    with pytest.raises(IsacError, match="ipc://nobody: no server answers"):
        open_radio(replace(small, radio=radio), transmit=False)
    assert time.monotonic() - began < 10


@pytest.mark.uhd
def test_a_remote_usrp_needs_transmit_and_warns_as_a_local_one(
    emulator, small, processes, new_path
):
    config = replace(small, radio=replace(emulator.radio, streaming="host", rx=Port(gain_db=150)))
    local = record_capture(config, new_path(), transmit=True)
    server = processes.serve(config, "--transmit")
    config = replace(config, radio=replace(server.radio, rx=Port(gain_db=150)))
    with pytest.raises(IsacError, match="emits only with --transmit"):
        record_capture(config, new_path())
    remote = record_capture(config, new_path(), transmit=True)
    assert remote.metadata.radio == local.metadata.radio
    assert remote.warnings == local.warnings
    assert "gain_db is 150" in remote.warnings[0]
    assert remote.metadata.radio["warning_codes"] == ["radio.gain_clipped"]
    assert "no calibration" in remote.warnings[-1]

    emulator.inject("underflow 30000")
    spoilt = record_capture(config, new_path(), transmit=True)
    assert "underflow" in {fault.kind for fault in spoilt.metadata.faults}
    assert len(spoilt) == 8, "the client sends the burst again"
