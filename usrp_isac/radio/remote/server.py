"""The server, which lends a radio to one client at a time."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

import zmq

from usrp_isac.errors import RadioError, require
from usrp_isac.notices import commands
from usrp_isac.radio.remote.lease import Lease, Permit, error_message, require_fits
from usrp_isac.radio.remote.requests import HEARTBEATS, KIND, Open
from usrp_isac.support.files import PathLike
from usrp_isac.wire.bounded import BoundedRouter, bounded_router
from usrp_isac.wire.messages import Message, decode, encode

logger = logging.getLogger(__name__)

Grant: TypeAlias = Callable[[Open], Permit]
"""Returns what a client may do, or raises if its request goes too far."""

_PROBE_S = 0.2


class Server:
    """Answers clients. Use `radio_server` to get one.

    Attributes:
        endpoint: Where it listens.
        clients: How many clients have had the radio.
        refusals: How many requests were refused or could not be read.
    """

    def __init__(self, router: BoundedRouter, grant: Grant, capacity: int) -> None:
        self._router, self._socket = router, router.socket
        self._grant, self._capacity = grant, capacity
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="radio")
        self._lease: Lease | None = None
        self._owner = b""
        self.endpoint = router.endpoint
        self.clients = self.refusals = 0

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set, and then release the radio."""
        probed = 0.0
        with self._thread:
            try:
                while not stop.is_set():
                    if self._socket.poll(50):
                        client, *frames = self._router.receive()
                        self._send(client, self._reply(client, frames))
                    if time.monotonic() > probed + _PROBE_S:
                        probed = time.monotonic()
                        self._probe()
            finally:
                self._release("the server is stopping")

    def _reply(self, client: bytes, frames: list[bytes]) -> Message:
        number = None
        try:
            request = decode(KIND, frames)
            number = request.fields.get("id")
            reply = self._answer(client, request)
        except Exception as error:
            reply = error_message(error)
            self.refusals += 1
            logger.warning("%s", commands.request_refused(reason=reply.fields["message"]))
        return replace(reply, fields=reply.fields | {"id": number if type(number) is int else None})

    def _answer(self, client: bytes, request: Message) -> Message:
        if request.type == "open":
            self._lend(client, request.read(Open))
        elif request.type == "close":
            if client == self._owner:
                self._release("the client has finished")
        elif self._lease and client == self._owner:
            return self._lease.answer(request)
        else:
            raise RadioError("this client does not have the radio; open it first")
        return Message("ok")

    def _lend(self, client: bytes, request: Open) -> None:
        self._probe()
        require(not self._lease, "the radio is busy with another client; try again when it ends")
        permit = self._grant(request)
        require_fits(request.burst_samples * request.channels, self._capacity)
        self._owner, self._lease = client, Lease(permit, self._thread, self._capacity)
        self.clients += 1
        logger.info("a client has the radio, at a TX gain of %g dB", request.tx.gain_db)

    def _probe(self) -> None:
        """Look for the owner. Only by sending does a ROUTER learn that a peer has gone."""
        if self._lease:
            self._send(self._owner, Message("alive"))

    def _send(self, client: bytes, message: Message) -> None:
        try:
            self._socket.send_multipart([client, *encode(KIND, message)], zmq.NOBLOCK)
        except zmq.ZMQError:
            if client == self._owner:
                self._release("the client has vanished")

    def _release(self, reason: str) -> None:
        if self._lease:
            self._lease.end()
            logger.info("the radio is free: %s", reason)
        self._owner, self._lease = b"", None


@contextmanager
def radio_server(
    endpoint: str, keys: PathLike | None, grant: Grant, *, capacity: int
) -> Iterator[Server]:
    """Yield a server that listens, for bursts of up to `capacity` samples."""
    options = HEARTBEATS | {zmq.ROUTER_MANDATORY: 1, zmq.RCVHWM: 2, zmq.SNDHWM: 64}
    with bounded_router(endpoint, keys, options) as router:
        yield Server(router, grant, capacity)
