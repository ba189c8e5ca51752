"""Both ends of the stream of updates. Each drops what it cannot pass on, and neither waits."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import zmq

from usrp_isac.errors import ConfigError
from usrp_isac.live.update import Update, decode_update
from usrp_isac.notices import commands
from usrp_isac.support.files import PathLike
from usrp_isac.wire.sockets import Connection, Socket, connecting, listening

logger = logging.getLogger(__name__)

STALE_S = 2.0
_QUEUED, _MOST_AT_ONCE = 2, 100
# The system's own buffers would hold many seconds of old updates for a slow link.
_BUFFER_BYTES = 2**16


@contextmanager
def publishing(
    endpoint: str, keys: PathLike | None, *, notice_viewers: bool = False
) -> Iterator[Socket]:
    """Yield a socket that gives each viewer what it has room for.

    With `notice_viewers` it becomes readable when one subscribes.
    """
    options: dict[int, int] = {zmq.SNDHWM: _QUEUED, zmq.SNDBUF: _BUFFER_BYTES, zmq.LINGER: 200}
    with listening(zmq.XPUB if notice_viewers else zmq.PUB, endpoint, keys, options) as socket:
        yield socket


def publish(sockets: Sequence[Socket], frames: Sequence[bytes]) -> None:
    """Send an update, which never blocks."""
    for socket in sockets:
        socket.send_multipart(frames)


class Subscriber:
    """Keeps the newest update. Use `subscribing` to get one.

    Attributes:
        update: The newest, if any has come.
        rejected: How many messages could not be read.
    """

    def __init__(self, endpoint: str, link: Connection) -> None:
        self._endpoint, self._link = endpoint, link
        self._heard_s = self._polled_s = time.monotonic()
        self.update: Update | None = None
        self.rejected = 0

    def poll(self, timeout_s: float) -> bool:
        """Take all that waits, and return whether there is a new update.

        A publisher that refuses this viewer before any update has come raises `ConfigError`.
        """
        # After a stall, the rest of what is old follows closely on what has arrived.
        newest, gap_s = None, 0.05 if time.monotonic() - self._polled_s > STALE_S else 0.0
        for _ in range(_MOST_AT_ONCE):
            if not self._link.wait(gap_s if newest else timeout_s):
                break
            try:
                newest = decode_update(self._link.socket.recv_multipart())
            except ConfigError as error:
                self.rejected += 1
                if self.rejected == 1:
                    rejected = commands.update_rejected(endpoint=self._endpoint, reason=str(error))
                    logger.warning("%s", rejected)
        # An update may have waited since the last look, which after a stall is long ago.
        since_s, self._polled_s = self._polled_s, time.monotonic()
        if newest:
            self.update, self._heard_s = newest, since_s
        elif self._link.refused and self.update is None:
            raise ConfigError(
                f"{self._endpoint}: refused the connection; check that it is `usrp-isac live`, "
                "that both sides or neither use keys, and that --keys is a client which it allows"
            )
        return newest is not None

    @property
    def stale(self) -> bool:
        """Whether updates have come, and then ceased."""
        return self.update is not None and time.monotonic() - self._heard_s > STALE_S

    @property
    def trouble(self) -> str | None:
        """Why the last map does not show the scene as it is now, if it does not."""
        if self.update is None:
            return f"Waiting for {self._endpoint}"
        if self.stale:
            return f"STALE: no update for {time.monotonic() - self._heard_s:.0f} s"
        return None if self.update.header.result else "NO USABLE OBSERVATION in the last burst"


@contextmanager
def subscribing(endpoint: str, keys: PathLike | None) -> Iterator[Subscriber]:
    """Yield a subscriber, which finds its publisher whenever that is there."""
    options: dict[int, int] = {
        zmq.RCVHWM: _QUEUED,
        zmq.RCVBUF: _BUFFER_BYTES,
        # A subscriber never sends, so only these tell it that a link has died and must be remade.
        zmq.TCP_KEEPALIVE: 1,
        zmq.TCP_KEEPALIVE_IDLE: 3,
        zmq.TCP_KEEPALIVE_INTVL: 1,
        zmq.TCP_KEEPALIVE_CNT: 3,
    }
    with connecting(zmq.SUB, endpoint, keys, options) as link:
        link.socket.subscribe(b"")
        yield Subscriber(endpoint, link)
