"""The viewer's refresh rate and `live`'s memory, on the simulator's full-size frames.

Run it as `python -m benchmarks.live [SECONDS]`, on Linux. It opens a real window, under `xvfb-run`
where there is no display.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

_WARM_UP_S = 15


def measure(duration_s: float = 300) -> dict[str, Any]:
    """Run `live` and `view` side by side, and return their figures."""
    with tempfile.TemporaryDirectory() as folder:
        endpoint = f"ipc://{folder}/live"
        with (
            _start("live", "--bind", endpoint) as live,
            _start("view", endpoint) as view,
        ):
            try:
                samples = _watch(live.pid, view.pid, _WARM_UP_S + duration_s)
            finally:
                for process in (view, live):
                    process.send_signal(signal.SIGINT)
            viewed, published = (json.loads(each.communicate()[0]) for each in (view, live))

    time_s, memory_mb, live_s, view_s, busy_s = samples[samples[:, 0] > _WARM_UP_S].T
    updates = viewed["updates_per_s"] * np.ptp(time_s)
    first, *_, last = np.array_split(memory_mb, 5)
    return {
        "duration_s": duration_s,
        "refreshes_per_s": viewed["updates_per_s"],
        "observations": published["observations"],
        "skipped": published["skipped"],
        "live_cpu_ms_per_refresh": round(1e3 * float(np.ptp(live_s) / updates), 1),
        "view_cpu_ms_per_refresh": round(1e3 * float(np.ptp(view_s) / updates), 1),
        "memory_first_mb": round(float(np.median(first)), 1),
        "memory_last_mb": round(float(np.median(last)), 1),
        "memory_slope_mb_per_min": round(60 * float(np.polyfit(time_s, memory_mb, 1)[0]), 2),
        "cores_used_by_others": round(float(np.ptp(busy_s - live_s - view_s) / np.ptp(time_s)), 2),
    }


def _start(*arguments: str) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-m", "usrp_isac", *arguments, "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def _watch(live: int, view: int, duration_s: float) -> Any:
    """Return rows of the time, `live`'s resident memory, and the CPU time of each and of all."""
    rows, began = [], time.monotonic()
    while (elapsed_s := time.monotonic() - began) < duration_s:
        (memory_mb, live_s), (_, view_s) = _usage(live), _usage(view)
        rows.append((elapsed_s, memory_mb, live_s, view_s, _busy_s()))
        time.sleep(0.25)
    return np.array(rows)


def _usage(pid: int) -> tuple[float, float]:
    """Return a process's resident memory in MB, and its CPU time in seconds."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    if fields[0] == "Z":
        sys.exit("live or view has ended early; its message is above")
    ticks = int(fields[11]) + int(fields[12])
    return int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6, ticks / os.sysconf("SC_CLK_TCK")


def _busy_s() -> float:
    """Return the CPU time of the whole machine, the X server's included."""
    user, nice, system = map(int, Path("/proc/stat").read_text().split()[1:4])
    return (user + nice + system) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    """Print the figures as JSON."""
    if not os.environ.get("DISPLAY"):
        if not shutil.which("xvfb-run"):
            sys.exit("there is no display; run `sudo apt install xvfb python3-tk`")
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1280x800x24"]
        os.execvp(screen[0], [*screen, sys.executable, "-m", "benchmarks.live", *sys.argv[1:]])
    print(json.dumps(measure(*map(float, sys.argv[1:2])), indent=2))


if __name__ == "__main__":
    main()
