"""Which addresses need keys, and the keys themselves. No test here opens a socket."""

import pytest
import zmq
from zmq.auth import load_certificate

from usrp_isac.errors import ConfigError
from usrp_isac.wire.endpoints import checked_endpoint
from usrp_isac.wire.keys import client_keys, make_keys, server_keys


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch):
    """Even a broken guard reaches nothing."""
    monkeypatch.setattr(zmq, "Context", lambda: pytest.fail("a socket was about to be opened"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("tcp://127.0.0.1:5600", "tcp://127.0.0.1:5600"),
        (" TCP://LocalHost:5600/ ", "tcp://127.0.0.1:5600"),
        ("127.0.0.2:0", "tcp://127.0.0.2:*"),
        ("tcp://[::1]:5600", "tcp://[::1]:5600"),
        ("ipc://radio", "ipc://radio"),
    ],
)
def test_this_host_needs_no_keys(typed, meant):
    assert checked_endpoint(typed, bind=True, has_keys=False) == meant


@pytest.mark.parametrize(
    "host",
    ["*", "0.0.0.0", "[::]", "0", "eth0", "192.0.2.1", "127.0.0.1.example", "localhost.test"],
)
def test_any_other_address_does(host):
    endpoint = f"tcp://{host}:5600"
    with pytest.raises(ConfigError, match="needs CURVE keys"):
        checked_endpoint(endpoint, bind=True, has_keys=False)
    assert checked_endpoint(endpoint, bind=True, has_keys=True) == endpoint


@pytest.mark.parametrize(
    "endpoint",
    ["", "5600", "udp://127.0.0.1:1", "tcp://127.0.0.1:1;192.0.2.1:1", "localhost:65536", "*:1"],
)
def test_what_is_no_endpoint_is_refused_even_with_keys(endpoint):
    with pytest.raises(ConfigError, match=r"(?i)port"):
        checked_endpoint(endpoint, bind=False, has_keys=True)


@pytest.mark.parametrize(
    "command",
    [
        ["serve", "--bind", "tcp://192.0.2.1:5600"],
        ["live", "--bind", "tcp://192.0.2.1:5601"],
        ["view", "tcp://192.0.2.1:5601"],
        ["capture", "far.yaml", "-o", "new"],
    ],
)
def test_commands_refuse_another_host_without_keys(cli, tmp_path, command):
    (tmp_path / "far.yaml").write_text("radio: {backend: remote, endpoint: 'tcp://192.0.2.1:1'}")
    assert "usrp-isac keys" in cli.refusal(*command)
    assert not (tmp_path / "new").exists()


def test_listening_never_replaces_a_file(cli, tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "would delete it" in cli.refusal("serve", "--bind", "ipc://notes")


def test_keys_without_an_allowed_client_are_refused(cli, tmp_path):
    cli.json("keys", "-o", "keys")
    (tmp_path / "keys/server/clients/client.key").unlink()
    assert "no client is allowed" in cli.refusal("serve", "--keys", "keys/server")
    assert "no such key" in cli.refusal("serve", "--keys", "keys/client")


def test_a_client_is_added_and_no_key_is_replaced(cli, tmp_path):
    cli.json("keys", "-o", "keys", "--client", "a")
    public, secret = load_certificate(tmp_path / "keys/server/server.key_secret")
    assert cli.json("keys", "-o", "keys", "--client", "b")["clients"] == {"b": "keys/b"}
    for name in ("a", "server", "../c"):
        assert name in cli.refusal("keys", "-o", "keys", "--client", name)

    server, clients = server_keys("keys/server"), [client_keys(f"keys/{name}") for name in "ab"]
    assert server.secret == secret
    assert server.peers == tuple(zmq.curve_public(client.secret) for client in clients)
    assert [client.peers for client in clients] == [(public,), (public,)]
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*_secret")} == {0o600}


@pytest.mark.parametrize("key", ["", "short", "#" * 40, "~" * 40, "é" * 40])
def test_a_damaged_key_is_named(tmp_path, key):
    folder = make_keys(tmp_path, ["a"])["a"]
    (folder / "server.key").write_text(f'curve\n    public-key = "{key}"\n', encoding="utf-8")
    with pytest.raises(ConfigError, match=r"server\.key: holds no valid public-key"):
        client_keys(folder)
