"""A ROUTER socket whose peers cannot fill the memory.

ZeroMQ bounds each frame, but gathers any number of them before it hands a message over. So the
socket listens in private, behind `relay.py`, which passes on only so much from each peer until the
server has received a whole message from it. The relay is a process of its own, since the
heartbeats must go on while UHD holds the GIL.
"""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import zmq

from usrp_isac.errors import RadioError
from usrp_isac.support.files import PathLike
from usrp_isac.wire.endpoints import checked_endpoint
from usrp_isac.wire.messages import MAX_FRAME_BYTES
from usrp_isac.wire.sockets import Socket, cannot_listen, listening

# One array of the greatest size, its header, and the heartbeats of an idle hour or two.
ALLOWANCE_BYTES = MAX_FRAME_BYTES + 2**22
MAX_CONNECTIONS = 16


@dataclass(frozen=True)
class BoundedRouter:
    """A listening socket behind its relay.

    Attributes:
        socket: To poll and to send on.
        endpoint: Where peers connect.
        receipts: Tells the relay whose message has been received.
    """

    socket: Socket
    endpoint: str
    receipts: IO[bytes]

    def receive(self) -> list[bytes]:
        """Return the next message, with its sender's identity first, and let that peer go on."""
        frames = self.socket.recv_multipart(copy=False)
        name = ""
        # The relay names each of its connections. One that has closed since needs no receipt.
        with (
            suppress(OSError, zmq.ZMQError),
            socket.fromfd(
                int(frames[-1].get(zmq.SRCFD)), socket.AF_UNIX, socket.SOCK_STREAM
            ) as link,
        ):
            name = str(link.getpeername())
        try:
            self.receipts.write(f"{Path(name).name}\n".encode())
        except BrokenPipeError:
            raise RadioError("the server's relay process has ended; start it again") from None
        return [frame.bytes for frame in frames]


@contextmanager
def bounded_router(
    endpoint: str, keys: PathLike | None, options: Mapping[int, int]
) -> Iterator[BoundedRouter]:
    """Yield a ROUTER that peers reach at the endpoint; see `listening` for the keys."""
    address = checked_endpoint(endpoint, bind=True, has_keys=keys is not None)
    with (
        tempfile.TemporaryDirectory(prefix="isac-") as private,
        listening(zmq.ROUTER, f"ipc://{private}/server", keys, options) as router,
        _public_socket(address, endpoint) as (public, bound),
    ):
        script, number = Path(__file__).with_name("relay.py"), public.fileno()
        arguments = map(
            str, (script, number, f"{private}/server", ALLOWANCE_BYTES, MAX_CONNECTIONS)
        )
        # It ends when its input does, and a session of its own keeps a terminal's Ctrl-C from it.
        with subprocess.Popen(
            [sys.executable, "-I", "-S", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            pass_fds=[number],
            start_new_session=True,
        ) as relay:
            assert relay.stdin is not None
            public.close()
            yield BoundedRouter(router, bound, relay.stdin)


@contextmanager
def _public_socket(address: str, typed: str) -> Iterator[tuple[socket.socket, str]]:
    """Yield a plain socket that listens at a checked endpoint, and where that is."""
    scheme, _, place = address.partition("://")
    host, _, port = place.rpartition(":")
    try:
        if scheme == "tcp":
            family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
            where = (_numeric(host).strip("[]"), 0 if port == "*" else int(port))
            public = socket.create_server(where, family=family, dualstack_ipv6=host == "[::]")
            address = f"tcp://{_numeric(host)}:{public.getsockname()[1]}"
        else:
            Path(place).unlink(missing_ok=True)
            public = socket.socket(socket.AF_UNIX)
            public.bind("\0" + place[1:] if place.startswith("@") else place)
            public.listen()
    except (OSError, zmq.ZMQError) as error:
        raise cannot_listen(typed, error) from None
    with public:
        yield public, address


def _numeric(host: str) -> str:
    """Return the address that ZeroMQ means by a host, which may be `*` or an interface's name."""
    if host == "*":
        return "0.0.0.0"
    if host.startswith("[") or host.replace(".", "").isdigit():
        return host
    with zmq.Context() as context, context.socket(zmq.PUSH) as trial:
        trial.bind(f"tcp://{host}:*")
        return trial.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://").rpartition(":")[0]
