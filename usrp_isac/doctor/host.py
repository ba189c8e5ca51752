"""Checks of whether this computer can keep pace with the configured rate."""

import ipaddress
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.acquisition.receiver import capture_bytes
from usrp_isac.acquisition.transmitter import Transmitter
from usrp_isac.capture.writer import check_destination
from usrp_isac.doctor.findings import Finding, Setup, advise, from_message
from usrp_isac.errors import IsacError
from usrp_isac.kernel import build, library
from usrp_isac.shaping.codebook import load_codebook

SYSTEM = Path("/")
# 32 MiB at 100 MS/s: the stream of 84 ms.
_SOCKET_BYTES_PER_SAMPLE_RATE = 2**25 / 100e6
_GIGABIT_SAMPLE_RATE_HZ = 25e6
_DISK_TEST_BYTES = 2**26
_SHORTER_BURSTS = "raise radio.buffer_mb, or set frames_per_burst so that a burst fits in it"


def check_network(setup: Setup) -> Iterator[Finding]:
    """Check the socket buffers, and the MTU and the speed of the link to the radio."""
    config = setup.config
    radio, rate_hz = config.radio, config.channels * config.waveform.sample_rate_hz
    if not config.backend.uses_uhd or radio.device_args.get("type") == "b200":
        return
    needed = round(_SOCKET_BYTES_PER_SAMPLE_RATE * rate_hz)
    for name in ("rmem_max", "wmem_max"):
        size = _read(f"proc/sys/net/core/{name}")
        if size is None:
            yield Finding("socket buffer", "skipped", f"net.core.{name} cannot be read here")
            continue
        yield advise(
            "socket buffer",
            int(size) >= needed,
            f"net.core.{name} is {size}, and this rate needs {needed}",
            f"sudo sysctl -w net.core.{name}={max(needed, 2**25)}",
        )

    link = _link_to(radio.device_args.get("addr", ""))
    if link is None:
        yield Finding("mtu", "skipped", "no route is known to an addr in radio.args")
        return
    name, mtu = link["ifname"], link["mtu"]
    yield advise(
        "mtu",
        mtu >= 8000 or rate_hz <= _GIGABIT_SAMPLE_RATE_HZ,
        f"{name} has an MTU of {mtu}",
        f"sudo ip link set {name} mtu 9000",
    )
    speed_mbps = int(_read(f"sys/class/net/{name}/speed") or 0)
    if speed_mbps > 0:
        needed_mbps = setup.stream_bytes_per_s * 8e-6
        yield advise(
            "link",
            speed_mbps > 1.05 * needed_mbps,
            f"{name} carries {speed_mbps} Mbit/s, and this rate needs {needed_mbps:.0f}",
            "use a faster link, or a lower sample rate",
        )


def check_processor(setup: Setup) -> Iterator[Finding]:
    """Check the CPU's governor, and that frames are made in time for a long burst."""
    config = setup.config
    if config.backend.simulated or config.backend.remote:
        return
    if governor := _read("sys/devices/system/cpu/cpu0/cpufreq/scaling_governor"):
        remedy = "sudo cpupower frequency-set -g performance"
        yield advise("cpu", governor == "performance", f"the governor is {governor}", remedy)
    if setup.burst_is_buffered:
        yield Finding("frames", "ok", "a whole burst is made before it starts")
        return
    rng, codebook = np.random.default_rng(0), load_codebook("64qam-uniform")
    transmitter = Transmitter(config.waveform, codebook, backoff_db=config.backoff_db, rng=rng)
    frames, began = 0, time.perf_counter()
    while (elapsed_s := time.perf_counter() - began) < 0.2:
        transmitter.frame()
        frames += 1
    pace = frames * config.waveform.frame_duration_s / elapsed_s
    detail = f"a burst outlasts the buffer, and frames are made at {pace:.2f} × real time"
    yield advise("frames", pace > 1.5, detail, _SHORTER_BURSTS)


def check_kernel(setup: Setup) -> Iterator[Finding]:
    """Check that the processor's kernel was compiled, since pip keeps quiet if it was not."""
    if library.load() is not None:
        yield Finding("kernel", "ok", "captures are processed by the compiled kernel")
    elif not build.suits_platform() or (build.FOLDER / build.library_name()).exists():
        yield Finding("kernel", "skipped", "the compiled kernel cannot run on this computer")
    else:
        yield Finding(
            "kernel",
            "warning",
            "the kernel is not compiled, so processing is slower, though its results are the same",
            "sudo apt install gcc libc6-dev, and install usrp-isac again",
        )


def check_disk(setup: Setup) -> Iterator[Finding]:
    """Check that two captures fit on the disk, and how fast it takes them."""
    config = setup.config
    folder = next(
        path for path in (setup.folder, *setup.folder.absolute().parents) if path.exists()
    )
    room = 2 * capture_bytes(config, load_codebook("64qam-uniform"))
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".usrp-isac-") as scratch:
            check_destination(Path(scratch), room + _DISK_TEST_BYTES)
            speed = _write_speed(Path(scratch, "samples"))
    except IsacError:
        detail = f"{folder} lacks room for the {room / 1e6:,.0f} MB of two captures"
        yield Finding("disk", "failed", detail, "make room, or record fewer observations")
        return
    except OSError as error:
        yield from_message("disk", "failed", f"{folder}: {error.strerror}; choose another folder")
        return
    needed = room / 2 / (config.observations * config.waveform.frame_duration_s)
    unhurried = config.backend.simulated or setup.burst_is_buffered
    yield advise(
        "disk",
        unhurried or speed > needed,
        f"{folder} takes {speed / 1e6:.0f} MB/s, and a burst brings {needed / 1e6:.0f} MB/s"
        + (", which can wait for it" if unhurried and speed <= needed else ""),
        f"use a faster disk, {_SHORTER_BURSTS}",
    )


def _write_speed(path: Path) -> float:
    # Random bytes, since some file systems compress.
    block, began = os.urandom(2**20), time.perf_counter()
    with path.open("wb") as file:
        for _ in range(_DISK_TEST_BYTES // len(block)):
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
    return _DISK_TEST_BYTES / (time.perf_counter() - began)


def _read(name: str) -> str | None:
    try:
        return (SYSTEM / name).read_text(encoding="ascii").strip()
    except OSError:
        return None


def _link_to(address: str) -> dict[str, Any] | None:
    """Return the interface that leads to an address. Only the kernel's tables are asked."""

    def ip(*arguments: str) -> Any:
        done = subprocess.run(["ip", "-json", *arguments], capture_output=True, check=True)
        return json.loads(done.stdout)[0]

    try:
        route = ip("route", "get", str(ipaddress.ip_address(address)))
        return dict(ip("link", "show", "dev", route["dev"]))
    except (OSError, ValueError, LookupError, subprocess.CalledProcessError):
        return None
