"""A viewer that `live` opens for itself, as a process of its own so that it can hold nothing up."""

import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from usrp_isac.live.pubsub import publishing
from usrp_isac.wire.sockets import Socket


@contextmanager
def own_viewer(stop: threading.Event) -> Iterator[Socket]:
    """Open a window, and yield the socket that feeds it. Closing the window sets `stop`.

    A block that ends without `stop`, as a replay does, leaves the window open until then.
    """
    # A socket in a private folder needs no keys, wherever else the updates go.
    with tempfile.TemporaryDirectory(prefix="usrp-isac-") as folder:
        endpoint = f"ipc://{folder}/live"
        command = [sys.executable, "-m", "usrp_isac", "view", endpoint]
        with (
            publishing(endpoint, None, notice_viewers=True) as socket,
            subprocess.Popen(command, stdout=subprocess.DEVNULL) as viewer,
        ):

            def watch() -> None:
                # A viewer that crashes must not end a recording.
                if viewer.wait() == 0:
                    stop.set()

            threading.Thread(target=watch, daemon=True).start()
            try:
                # A short replay would be over before the window is there.
                while not (socket.poll(50) or stop.is_set()) and viewer.returncode is None:
                    pass
                yield socket
                while not stop.wait(0.1) and viewer.returncode is None:
                    pass
            finally:
                viewer.kill()
