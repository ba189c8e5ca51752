"""Sockets that are bounded, and encrypted wherever they leave this host."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import zmq
from zmq.utils.monitor import recv_monitor_message

from usrp_isac.errors import ConfigError
from usrp_isac.notices import commands
from usrp_isac.support.files import PathLike
from usrp_isac.wire.endpoints import checked_endpoint
from usrp_isac.wire.keys import client_keys, server_keys
from usrp_isac.wire.messages import MAX_FRAME_BYTES

logger = logging.getLogger(__name__)

Socket: TypeAlias = "zmq.Socket[bytes]"

_DOMAIN = "usrp-isac"
# CURVE adds this much, at the most, to a frame.
_SEAL_BYTES = 64
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Connection:
    """A client's socket, and what has become of its link. ZeroMQ reconnects by itself.

    Attributes:
        socket: The socket.
        up: Whether the server has accepted the link, and it still stands.
        refused: Whether the last handshake failed, as with a wrong key or another kind of server.
        lost: Whether an accepted link has ever broken.
    """

    def __init__(self, socket: Socket, monitor: Socket) -> None:
        self.socket, self._monitor = socket, monitor
        self.up = self.refused = self.lost = False

    def wait(self, timeout_s: float) -> bool:
        """Return whether a message can be received, after bringing the attributes up to date."""
        ready = bool(self.socket.poll(round(timeout_s * 1000)))
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.up, self.refused = True, False
            elif event == zmq.EVENT_DISCONNECTED:
                self.up, self.lost, self.refused = False, self.lost or self.up, not self.up
            else:
                self.refused = True
        return ready


@contextmanager
def listening(
    kind: int, endpoint: str, keys: PathLike | None, options: Mapping[int, int]
) -> Iterator[Socket]:
    """Yield a bound socket. With a server's folder of keys, it admits only the clients listed."""
    address = checked_endpoint(endpoint, bind=True, has_keys=keys is not None)
    own = None if keys is None else server_keys(keys)
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        if own:
            from zmq.auth.thread import ThreadAuthenticator

            # Without its authenticator ZeroMQ admits any key, so that outlives the socket.
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback(_DOMAIN, _Guests(own.peers))
        socket = stack.enter_context(_socket(context, kind, address, options))
        if own:
            socket.curve_secretkey, socket.curve_server = own.secret, True
            socket.zap_domain = _DOMAIN.encode()
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise cannot_listen(endpoint, error) from None
        yield socket


def cannot_listen(endpoint: str, error: OSError | zmq.ZMQError) -> ConfigError:
    """Return the error for an endpoint that could not be bound."""
    cause = zmq.strerror(error.errno) if error.errno else error
    return ConfigError(
        f"{endpoint}: cannot listen there ({cause}); "
        "give --bind an address of this host, with a free port"
    )


@contextmanager
def connecting(
    kind: int, endpoint: str, keys: PathLike | None, options: Mapping[int, int]
) -> Iterator[Connection]:
    """Yield a connection. With a client's folder of keys, it trusts only that one server."""
    address = checked_endpoint(endpoint, bind=False, has_keys=keys is not None)
    own = None if keys is None else client_keys(keys)
    events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _REFUSALS
    with (
        zmq.Context() as context,
        _socket(context, kind, address, options) as socket,
        socket.get_monitor_socket(events) as monitor,
    ):
        if own:
            socket.curve_secretkey, socket.curve_serverkey = own.secret, own.peers[0]
            socket.curve_publickey = zmq.curve_public(own.secret)
        try:
            socket.connect(address)
            yield Connection(socket, monitor)
        except zmq.ZMQError as error:
            raise ConfigError(f"{endpoint}: {error.strerror}; check the address") from None
        finally:
            # An event for a monitor that is closed would block ZeroMQ's thread for good.
            socket.disable_monitor()


def bound_endpoint(socket: Socket) -> str:
    """Return where a socket listens, with the port that the system chose for `*`."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


@dataclass(frozen=True)
class _Guests:
    """The list of allowed clients, as ZeroMQ's authenticator asks for it."""

    allowed: tuple[bytes, ...]

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self.allowed:
            logger.warning("%s", commands.unknown_key())
        return key in self.allowed


def _socket(
    context: "zmq.Context[Socket]", kind: int, address: str, options: Mapping[int, int]
) -> Socket:
    socket = context.socket(kind)
    usual: dict[int, int] = {
        zmq.LINGER: 0,
        # ZeroMQ drops the peer on reading a larger size, before it takes any memory.
        zmq.MAXMSGSIZE: MAX_FRAME_BYTES + _SEAL_BYTES,
        zmq.IPV6: address.startswith("tcp://["),
    }
    for option, value in {**usual, **options}.items():
        socket.setsockopt(option, value)
    return socket
