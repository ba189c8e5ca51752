"""CURVE keys, as ZeroMQ's certificate files, in one folder for each machine.

A server's folder holds `server.key_secret`, and in `clients` the public key of each client that it
allows. A client's holds `client.key_secret` and the server's public `server.key`.
"""

import re
import shutil
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth.certs import create_certificates
from zmq.utils import z85

from usrp_isac.errors import ConfigError, require
from usrp_isac.support import files

_SERVER, _ALLOWED = "server", "clients"


@dataclass(frozen=True, repr=False)
class Keys:
    """One side's keys, in Z85.

    Attributes:
        secret: Its own secret key.
        peers: The public keys that it trusts: a server's clients, or a client's one server.
    """

    secret: bytes
    peers: tuple[bytes, ...]


def make_keys(folder: Path, clients: Sequence[str]) -> dict[str, Path]:
    """Add clients to a folder of keys, and a server if it has none; return each one's folder."""
    for number, name in enumerate(clients):
        require(
            re.fullmatch(r"\w[\w.-]{0,63}", name) is not None and name.lower() != _SERVER,
            f"a client cannot be called {name!r}; use letters, digits and dashes, but not 'server'",
        )
        require(
            name not in clients[:number]
            and not (folder / name).exists()
            and not (folder / _SERVER / _ALLOWED / f"{name}.key").exists(),
            f"{folder}: the client {name} exists, and keys are never overwritten; "
            "give --client a new name",
        )
    server = folder / _SERVER
    if not server.exists():
        _create(server, _SERVER)
    _read(server / "server.key", "public")
    (server / _ALLOWED).mkdir(exist_ok=True)
    for name in clients:
        _create(folder / name, "client").rename(server / _ALLOWED / f"{name}.key")
        shutil.copy(server / "server.key", folder / name)
    return {name: folder / name for name in (_SERVER, *clients)}


def server_keys(folder: files.PathLike) -> Keys:
    """Return a server's keys, with at least one allowed client."""
    folder = Path(folder).expanduser()
    secret = _read(folder / "server.key_secret", "secret")
    allowed = tuple(_read(path, "public") for path in sorted((folder / _ALLOWED).glob("[!.]*.key")))
    require(
        bool(allowed),
        f"{folder / _ALLOWED}: holds no key, so no client is allowed; "
        "add one with `usrp-isac keys --client NAME`",
    )
    return Keys(secret, allowed)


def client_keys(folder: files.PathLike) -> Keys:
    """Return a client's keys."""
    folder = Path(folder).expanduser()
    secret = _read(folder / "client.key_secret", "secret")
    return Keys(secret, (_read(folder / "server.key", "public"),))


def _create(folder: Path, name: str) -> Path:
    """Make a pair of keys in a new private folder, and return the public one's file."""
    folder.mkdir(mode=0o700, parents=True)
    public, secret = create_certificates(folder, name)
    Path(secret).chmod(0o600)
    return Path(public)


def _read(path: Path, which: str) -> bytes:
    require(
        path.is_file(),
        f"{path}: no such key; give the folder that `usrp-isac keys` made for this side, which is "
        "`server` for serve and live, and a client's for view and radio.keys",
    )
    found = re.search(rf"""^\s*{which}-key\s*=\s*["'](\S{{40}})["']""", files.read_text(path), re.M)
    try:
        key = found[1].encode() if found else b""
        zmq.curve_public(z85.encode(z85.decode(key)))
    except (KeyError, ValueError, struct.error):
        raise ConfigError(
            f"{path}: holds no valid {which}-key; copy it again, or make new keys with "
            "`usrp-isac keys`"
        ) from None
    return key
