"""Addresses, and the rule that only loopback may go without keys."""

import errno
import ipaddress
import re
import socket
from pathlib import Path

from usrp_isac.errors import ConfigError, require

_TCP = re.compile(r"(?:tcp://)?(\[[0-9a-f:.]+\]|[\w.-]+|\*):(\d{1,5}|\*)/?", re.ASCII | re.I)


def checked_endpoint(endpoint: str, *, bind: bool, has_keys: bool) -> str:
    """Return an endpoint as ZeroMQ takes it, refusing one beyond this host that has no keys.

    Nothing is looked up: any name but `localhost` counts as another host.
    """
    endpoint = endpoint.strip()
    if re.fullmatch(r"ipc://[^\0]+", endpoint):
        # ZeroMQ deletes whatever lies where it binds.
        path = Path(endpoint.removeprefix("ipc://"))
        require(
            not bind or path.is_socket() or not path.exists(),
            f"{endpoint}: {path} exists, and listening there would delete it; choose a new name",
        )
        require(
            not (bind and _is_live(path)),
            f"{endpoint}: another server is listening there; stop it, or choose a new name",
        )
        return endpoint
    match = _TCP.fullmatch(endpoint)
    if match is None:
        raise ConfigError(
            f"{endpoint!r} is not an endpoint; use tcp://HOST:PORT, such as tcp://127.0.0.1:5600, "
            "or ipc://PATH"
        )
    host, port = match[1], 0 if match[2] == "*" else int(match[2])
    host = "127.0.0.1" if host.lower() == "localhost" else host
    require(
        port <= 65535 and (bind or (port > 0 and host != "*")),
        f"{endpoint}: no such address can be reached; give a host, and a port from 1 to 65535",
    )
    remedy = "the server's folder as --keys" if bind else "a client's as --keys or radio.keys"
    require(
        has_keys or _is_loopback(host),
        f"{endpoint}: is not a loopback address, so it needs CURVE keys and a list of allowed "
        f"clients; make their folders with `usrp-isac keys -o DIR`, and give {remedy}",
    )
    return f"tcp://{host}:{port or '*'}"


def _is_live(path: Path) -> bool:
    """Return whether a socket's file has a listener, unlike one that a dead server left."""
    if not path.is_socket():
        return False
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(str(path)) != errno.ECONNREFUSED


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
