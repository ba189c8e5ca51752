"""The radio that a server lends, as a `Radio`."""

import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import zmq

from usrp_isac.capture.metadata import Fault
from usrp_isac.capture.samples import quantise
from usrp_isac.errors import IsacError, RadioError
from usrp_isac.notices import warning_fields
from usrp_isac.radio.backends import is_simulated
from usrp_isac.radio.protocol import Event, RefusalError, radio_warnings
from usrp_isac.radio.remote import requests
from usrp_isac.radio.remote.requests import CHUNK, KIND, PATIENCE_S
from usrp_isac.radio.settings import RadioConfig
from usrp_isac.support import schema
from usrp_isac.support.arrays import ComplexArray
from usrp_isac.wire.messages import Message, decode, encode
from usrp_isac.wire.sockets import connecting

# A server whose link stands may be silent for as long as a USRP takes to open.
_STUCK_S = 120.0


class RemoteRadio:
    """The server's radio, which is this client's alone until it is closed."""

    def __init__(self, config: RadioConfig, request: requests.Open) -> None:
        self._endpoint, self._asked, self._answering = config.endpoint, 0, False
        self._stack, self._channels = ExitStack(), request.channels
        # The server's signs of life gather while the radio is idle, and must not block the link.
        options = requests.HEARTBEATS | {zmq.RCVHWM: 0}
        self._link = self._stack.enter_context(
            connecting(zmq.DEALER, config.endpoint, config.keys, options)
        )
        try:
            self._ask(Message("open", schema.dump(request)))
            self._settings = self._fetch().read(requests.Opened).settings
            if "warnings" in self._settings:
                self._settings |= warning_fields(radio_warnings(self._settings))
            if self._channels > 1 and "channel_phases" not in self._settings:
                raise RadioError(
                    f"{self._endpoint}: the server is too old to receive several channels; "
                    "upgrade usrp-isac there, or remove the array"
                )
        except BaseException:
            self.close()
            raise

    @property
    def settings(self) -> dict[str, Any]:
        """What the server's radio reports; its `backend` is that radio's own."""
        return self._settings

    def burst(self, blocks: Iterable[ComplexArray], length: int) -> Generator[Event, None, None]:
        """Hand over a whole burst, which the server then sends; see `Radio.burst`."""
        # A converter takes 16 bits, which halve the traffic. Only the simulator would notice.
        exact = is_simulated(self._settings)
        count = 0
        with self._stopping():
            self._ask(Message("begin", {"length": int(length)}))
            for block in blocks:
                samples = np.asarray(block, np.complex64) if exact else quantise(block)
                for first in range(0, len(samples), CHUNK):
                    self._ask(Message("block", arrays={"samples": samples[first : first + CHUNK]}))
                count += len(samples)
            if count != length:
                raise ValueError(f"the blocks hold {count} samples, not {length}")
            yield from self._events(Message("send"))

    def listen(self, length: int) -> Generator[Event, None, None]:
        """Have the server receive only; see `Radio.listen`."""
        with self._stopping():
            yield from self._events(Message("listen", {"length": int(length)}))

    def send(self, blocks: Iterable[ComplexArray], length: int) -> list[Fault]:
        """Send a burst, and pass over its echo; see `Radio.send`."""
        events = self.burst(blocks, length)
        return [event for event in events if isinstance(event, Fault) and event.spoils_burst]

    def close(self) -> None:
        """Give the radio back."""
        with self._stack:
            self._tell("close")
            self._answering = False

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        """Stop the server's radio if the block is given up."""
        try:
            yield
        except BaseException:
            self._tell("stop")
            raise

    def _events(self, request: Message) -> Iterator[Event]:
        self._ask(request)
        while (reply := self._fetch()).type != "ended":
            yield requests.read_event(reply, self._channels)

    def _tell(self, what: str) -> None:
        """Say something that a broken link says just as well."""
        if self._answering:
            with suppress(IsacError):
                self._ask(Message(what), patience_s=PATIENCE_S)

    def _fetch(self) -> Message:
        while (reply := self._ask(Message("fetch"))).type == "wait":
            pass
        return reply

    def _ask(self, request: Message, *, patience_s: float = _STUCK_S) -> Message:
        link, self._asked = self._link, self._asked + 1
        numbered = replace(request, fields=request.fields | {"id": self._asked})
        # After a refusal ZeroMQ has nowhere to queue it, which the wait below explains.
        with suppress(zmq.Again):
            link.socket.send_multipart(encode(KIND, numbered), zmq.NOBLOCK)
        deadline = time.monotonic() + (patience_s if self._answering else PATIENCE_S)
        while True:
            if link.wait(0.05):
                reply = decode(KIND, link.socket.recv_multipart())
                self._answering = True
                # A server that cannot read a request cannot give its number.
                if reply.type == "error" and reply.fields.get("id") in (self._asked, None):
                    error = RefusalError(f"{self._endpoint}: {reply.fields.get('message')}")
                    error.request = request.type
                    raise error
                if reply.fields.get("id") == self._asked:
                    return reply
            elif link.lost or link.refused or time.monotonic() > deadline:
                raise self._failure()

    def _failure(self) -> RadioError:
        if self._answering:
            cause = (
                "the server stopped answering, and any frames already recorded are kept; "
                "check it and the network"
            )
        elif self._link.refused:
            cause = (
                "the server refused the connection; check that it is `usrp-isac serve`, that both "
                "sides or neither use keys, and that radio.keys is a client which it allows"
            )
        else:
            cause = "no server answers; start `usrp-isac serve` there, or check radio.endpoint"
        self._answering = False
        return RadioError(f"{self._endpoint}: {cause}")
