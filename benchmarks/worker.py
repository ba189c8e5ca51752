"""A contestant's side of a race. It needs only numpy, so that GNU Radio's Python can run it."""

import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Lap: TypeAlias = tuple[float, NDArray[Any] | None]
"""The seconds that a run took, and the map that it made, if any."""


def serve(run: Callable[[], Lap], map_path: Path) -> None:
    """Run once for each line on stdin: save the map, and print the time and the peak memory."""
    for _ in sys.stdin:
        seconds, power = run()
        if power is not None:
            np.save(map_path, power)
        # Unlike `getrusage`, this does not count the process that started this one.
        (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
        print(json.dumps({"seconds": seconds, "peak_mb": int(kilobytes) * 1024e-6}), flush=True)
