"""Relays ZeroMQ connections to a server, and holds back a peer that runs too far ahead of it.

`bounded.py` runs this as a script, with only the standard library. Each line of its input names a
connection from which the server has received a whole message. A peer that has used up its
allowance and gets no such receipt is dropped.
"""

import itertools
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

_GREETING_BYTES, _VERSION_AT = 64, 10
_LONG_SIZE_FLAG = 2
# What ZeroMQ takes to hold a frame, even an empty one.
_FRAME_COST = 128
_PIECE = 2**18
_HELD_S = 4.0


class Link:
    """One peer's connection, and its counterpart to the server."""

    def __init__(self, peer: socket.socket, allowance: int) -> None:
        self._peer, self._server = peer, socket.socket(socket.AF_UNIX)
        self._allowance = self._left = allowance
        self._changed, self._ended = threading.Condition(), False

    def renew(self) -> None:
        """Give the peer its whole allowance again."""
        with self._changed:
            self._left = self._allowance
            self._changed.notify()

    def run(self, own_name: Path, server: Path) -> None:
        """Relay both ways, until either side hangs up."""
        with suppress(OSError), self._peer, self._server:
            if self._peer.family != socket.AF_UNIX:
                self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._server.bind(str(own_name))
            own_name.unlink()
            self._server.connect(str(server))
            replies = threading.Thread(target=self._pass_replies, daemon=True)
            replies.start()
            with suppress(OSError, EOFError):
                self._pass_requests()
            self._end()
            replies.join()

    def _pass_replies(self) -> None:
        with suppress(OSError):
            while data := self._server.recv(_PIECE):
                self._peer.sendall(data)
        self._end()

    def _pass_requests(self) -> None:
        """Follow the framing of ZMTP 3, which stays in the clear under CURVE."""
        # The two sides exchange their greetings in parts, so each byte is passed on as it comes.
        greeting = b"".join(self._pass(1) for _ in range(_GREETING_BYTES))
        if greeting[0] != 0xFF or not greeting[_VERSION_AT - 1] & 1 or greeting[_VERSION_AT] < 3:
            return
        while True:
            size = int.from_bytes(self._pass(8 if self._pass(1)[0] & _LONG_SIZE_FLAG else 1), "big")
            self._spend(_FRAME_COST)
            for done in range(0, size, _PIECE):
                self._spend(min(size - done, _PIECE))
                self._pass(min(size - done, _PIECE))

    def _pass(self, count: int) -> bytes:
        data = self._peer.recv(count, socket.MSG_WAITALL)
        if len(data) < count:
            raise EOFError
        self._server.sendall(data)
        return data

    def _spend(self, cost: int) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._left >= cost or self._ended, _HELD_S):
                raise EOFError
            self._left -= cost

    def _end(self) -> None:
        for side in (self._peer, self._server):
            with suppress(OSError):
                side.shutdown(socket.SHUT_RDWR)
        with self._changed:
            self._ended = True
            self._changed.notify()


def main(listener: socket.socket, server: Path, allowance: int, most_links: int) -> None:
    """Relay until the input ends."""
    links: dict[str, Link] = {}

    def serve(name: str) -> None:
        try:
            links[name].run(server.with_name(name), server)
        finally:
            del links[name]

    def accept() -> None:
        for name in map(str, itertools.count()):
            with suppress(ConnectionError):
                peer, _ = listener.accept()
                if len(links) >= most_links:
                    peer.close()
                    continue
                links[name] = Link(peer, allowance)
                threading.Thread(target=serve, args=[name], daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    for line in sys.stdin:
        if link := links.get(line.strip()):
            link.renew()


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]), *map(int, sys.argv[3:]))
