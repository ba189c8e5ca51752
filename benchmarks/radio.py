"""What the host spends on a radio: between two streaming calls, and on a capture of many bursts.

Run it as `tests/emulator/with-usrp python -m benchmarks.radio`, with a Python that has UHD. All
times are CPU times, which other programs hardly disturb.
"""

import json
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac import Config, Scene, Target, Waveform, record_capture
from usrp_isac.radio.settings import RadioConfig
from usrp_isac.radio.usrp.bindings import load_uhd

_ARGS = "type=e3xx,addr=127.0.0.1,master_clock_rate=100e6"
_FRAMES = 256


class _Timed:
    """A streamer that notes its thread's CPU time from the end of one call to the next."""

    def __init__(self, streamer: Any, method: str, gaps_us: list[float]) -> None:
        self._streamer, self._method, self._gaps_us = streamer, method, gaps_us
        self._ended: dict[int, int] = {}
        setattr(self, method, self._call)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._streamer, name)

    def _call(self, *arguments: Any) -> Any:
        began, thread = time.thread_time_ns(), threading.get_ident()
        if thread in self._ended:
            self._gaps_us.append((began - self._ended[thread]) / 1e3)
        count = getattr(self._streamer, self._method)(*arguments)
        self._ended[thread] = time.thread_time_ns()
        return count


def between_calls() -> dict[str, list[float]]:
    """Return the microseconds between calls of `send` and of `recv`, in a burst from the host."""
    usrp, gaps_us = load_uhd().usrp.MultiUSRP, dict[str, list[float]](send=[], recv=[])

    def timed(make: Callable[..., Any], method: str) -> Callable[..., _Timed]:
        return lambda *arguments: _Timed(make(*arguments), method, gaps_us[method])

    usrp.get_tx_stream = timed(usrp.get_tx_stream, "send")
    usrp.get_rx_stream = timed(usrp.get_rx_stream, "recv")
    Path(os.environ["SIM_CHANNEL_FILE"]).write_text(json.dumps({"replay_bits": 0, "stall_s": 10}))
    with tempfile.TemporaryDirectory() as folder:
        config = Config(observations=_FRAMES, radio=RadioConfig(backend="usrp", args=_ARGS))
        record_capture(config, folder, transmit=True)
    return gaps_us


def many_bursts(count: int) -> float:
    """Return the seconds that a simulated capture of so many small, clipped bursts takes."""
    config = Config(
        Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=8),
        observations=count,
        backoff_db=6,
        scene=Scene(targets=(Target(range_m=15),)),
        frames_per_burst=1,
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        record_capture(config, folder)
        return time.process_time() - began


def main() -> None:
    """Print the figures of docs/performance.md."""
    if "SIM_CHANNEL_FILE" not in os.environ or len(socket.if_nameindex()) > 1:
        sys.exit("run this under tests/emulator/with-usrp")
    print(f"numpy {np.__version__}\n{'µs between calls':20}{'median':>8}{'99%':>8}{'calls':>8}")
    for name, gaps in between_calls().items():
        print(f"{name:20}{np.median(gaps):8.0f}{np.percentile(gaps, 99):8.0f}{len(gaps):8}")
    many_bursts(10)
    print(f"\n{'bursts':20}{'s':>8}")
    for count in map(int, sys.argv[1:] or (100, 1000, 10_000)):
        print(f"{count:<20}{many_bursts(count):8.2f}")


if __name__ == "__main__":
    main()
