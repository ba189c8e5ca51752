"""What commands share that run until they are told to stop."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click

from usrp_isac.cli.warnings import LogLines
from usrp_isac.errors import require_between

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def suit_small_jobs() -> None:
    """Set this process up for the same small job many times a second, before numpy is loaded."""
    # On one frame BLAS gains nothing from threads, which spin and starve the radio and the viewer.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The source and the processor each want the GIL back after every short FFT.
    sys.setswitchinterval(3e-4)
    if sys.platform == "linux":
        import ctypes

        # glibc hands large arrays back at once, and mapping them anew takes a third of the time.
        with suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, 2**27)
            mallopt(_M_MMAP_THRESHOLD, 2**25)


@contextmanager
def stop_signal(duration_s: float | None = None) -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C, SIGTERM or the end of the duration sets.

    A second Ctrl-C interrupts as usual.
    """
    if duration_s is not None:
        require_between("--duration", duration_s, 0, 1e6)
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # The thread that this interrupts may hold the event's lock.
        threading.Thread(target=stop.set).start()

    usual = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    timer = threading.Timer(duration_s or 0, stop.set)
    if duration_s is not None:
        timer.start()
    try:
        yield stop
    finally:
        timer.cancel()
        for number, handler in usual.items():
            signal.signal(number, handler)


@contextmanager
def interrupt_on_sigterm() -> Iterator[None]:
    """Let SIGTERM act as Ctrl-C does, so that the radio is stopped before the process ends."""
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)


class _TimedLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stamp = LogLines("%(asctime)s  %(message)s", "%H:%M:%S")
        click.echo(stamp.format(record), err=True)


@contextmanager
def timed_log() -> Iterator[None]:
    """Print what the library logs, each line with its time of day."""
    logger, handler = logging.getLogger("usrp_isac"), _TimedLines()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
        logger.propagate = True
