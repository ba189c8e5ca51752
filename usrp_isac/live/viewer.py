"""Showing the stream of updates, in a window or as snapshots."""

import itertools
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from matplotlib import rc_context
from matplotlib.figure import Figure

from usrp_isac.errors import ConfigError, require_between
from usrp_isac.live.dashboard import SIZE_INCHES, Dashboard
from usrp_isac.live.painter import Painter
from usrp_isac.live.pubsub import Subscriber
from usrp_isac.plot.style import STYLE
from usrp_isac.support.files import replacing

_IDLE_S = 0.5
_WITHOUT_WINDOW = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")


@dataclass
class Viewing:
    """What a viewer has done.

    Attributes:
        refreshes: How often it drew a new update.
        first_s: When it drew the first, by `time.monotonic`.
        last_s: When it drew the last.
    """

    refreshes: int = 0
    first_s: float = 0.0
    last_s: float = 0.0

    def note(self) -> None:
        """Count a refresh."""
        self.last_s = time.monotonic()
        self.first_s, self.refreshes = self.first_s or self.last_s, self.refreshes + 1

    @property
    def rate_hz(self) -> float:
        """The refreshes in a second."""
        return (self.refreshes - 1) / (self.last_s - self.first_s) if self.refreshes > 1 else 0.0


def require_display() -> None:
    """Refuse to go on where matplotlib can open no window.

    None is opened to find out: Tk hangs or aborts a process in which another thread collects it.
    """
    from matplotlib import pyplot

    try:
        # This loads the backend just once. A bare X server restarts after each look at it.
        cast(Any, pyplot).draw_if_interactive()
    except ImportError:
        usable = False
    else:
        usable = pyplot.get_backend().lower() not in _WITHOUT_WINDOW
    if not usable:
        raise ConfigError(
            "no window can be opened, for want of a display or of Tk (python3-tk); to save "
            "pictures instead, use `usrp-isac view --snapshots DIR`"
        )


def show_window(subscriber: Subscriber, stop: threading.Event) -> Viewing:
    """Show updates in a window, until it is closed or `stop` is set."""
    from matplotlib import pyplot

    viewing, drawn_s = Viewing(), 0.0
    with rc_context(STYLE):
        figure = pyplot.figure("usrp-isac", figsize=SIZE_INCHES)
        dashboard = Dashboard(figure)
        painter = Painter(figure, dashboard)
        pyplot.show(block=False)
        try:
            while not stop.is_set() and pyplot.fignum_exists("usrp-isac"):
                update = subscriber.update if subscriber.poll(0.02) else None
                if update or time.monotonic() > drawn_s + _IDLE_S:
                    rebuilt = bool(update and dashboard.show(update))
                    dashboard.mark(subscriber.trouble)
                    painter.paint(everything=rebuilt)
                    drawn_s = time.monotonic()
                if update:
                    viewing.note()
                figure.canvas.flush_events()
        finally:
            pyplot.close(figure)
    return viewing


def save_snapshots(
    subscriber: Subscriber, stop: threading.Event, folder: Path, *, every_s: float
) -> tuple[Viewing, int]:
    """Save numbered pictures until `stop` is set, after any that the folder holds.

    The first is of the first update. Once the data is stale, one more says so.
    """
    require_between("--every", every_s, 0.01, 86400)
    folder.mkdir(parents=True, exist_ok=True)
    taken = [int(path.stem[5:]) for path in folder.glob("view-*.png") if path.stem[5:].isdecimal()]
    numbers = itertools.count(max(taken, default=0) + 1)
    viewing, saved, due_s, unsaved, was_stale = Viewing(), 0, 0.0, False, False
    with rc_context(STYLE):
        figure = Figure(figsize=SIZE_INCHES)
        dashboard = Dashboard(figure)
        while not stop.is_set():
            if subscriber.poll(0.05) and subscriber.update:
                dashboard.show(subscriber.update)
                viewing.note()
                unsaved = True
            dashboard.mark(subscriber.trouble)
            if (unsaved or subscriber.stale != was_stale) and time.monotonic() >= due_s:
                due_s, unsaved, was_stale = time.monotonic() + every_s, False, subscriber.stale
                with replacing(folder / f"view-{next(numbers):06}.png") as scratch:
                    figure.savefig(scratch, dpi=100)
                saved += 1
    return viewing, saved
