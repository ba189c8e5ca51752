"""The viewer's panels. Each has a still part, and artists that are redrawn for every update.

Levels are over each filter's pedestal, not from its peak, so that a better aim shows as a rise.
"""

import time

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import EngFormatter, ScalarFormatter

from usrp_isac.live.batch import Level
from usrp_isac.live.update import Reading, Update
from usrp_isac.plot.style import (
    ALARM,
    DETECTED,
    FILTER_COLOURS,
    VELOCITY_LABEL,
    edges,
    heat_map,
    range_label,
)
from usrp_isac.support.arrays import RealArray

FLOOR_DB = -10.0
HISTORY_S, _ROWS = 20.0, 200
LEVEL_LABEL = "Power over the pedestal (dB)"
_METER_FLOOR_DB = -80.0
_HOLD_S = 2.0


def readings(update: Update) -> dict[str, Reading]:
    """Return each filter's reading; there is none in an update without a result."""
    return update.header.result.filters if update.header.result else {}


class Profiles:
    """Each filter's range profile."""

    def __init__(self, axes: Axes, first: Update, top_db: float) -> None:
        range_m = first.arrays["range_m"]
        self._lines = {
            name: axes.plot(range_m, range_m, color=FILTER_COLOURS.get(name), label=name.upper())[0]
            for name in readings(first)
        }
        axes.set(ylim=(FLOOR_DB, top_db), ylabel=LEVEL_LABEL)
        # Above the axes, since a peak may be anywhere in them.
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)
        _range_axis(axes, first, "Range profile")
        self.artists: list[Artist] = list(self._lines.values())

    def show(self, update: Update) -> None:
        """Take an update that has a result."""
        for name, line in self._lines.items():
            line.set_ydata(_profile_db(update, name))


class Map:
    """The range-Doppler map, with its detections."""

    def __init__(self, axes: Axes, first: Update, top_db: float) -> None:
        span = edges(first.arrays["velocity_mps"])
        self.image = _image(axes, first, first.arrays["map_db"], span, top_db)
        self._marks = axes.plot([], [], "o", color=DETECTED, mfc="none", ms=9)[0]
        axes.set(ylim=span, ylabel=VELOCITY_LABEL)
        axes.yaxis.set_major_formatter(EngFormatter(sep="") if span[1] > 3e3 else ScalarFormatter())
        _range_axis(axes, first, f"Map and detections, {first.header.map_filter.upper()}")
        self.artists: list[Artist] = [self.image, *axes.patches, self._marks]

    def show(self, update: Update) -> None:
        """Take an update that has a result."""
        reading = readings(update)[update.header.map_filter]
        self.image.set_data(update.arrays["map_db"] + reading.dynamic_range_db)
        found = reading.detections
        self._marks.set_data([at.range_m for at in found], [at.velocity_mps for at in found])


class Waterfall:
    """The range profile against time. Time without a good update stays blank."""

    def __init__(self, axes: Axes, first: Update, top_db: float, rows: RealArray | None) -> None:
        shape = _ROWS, len(first.arrays["range_m"])
        self.rows: RealArray = np.full(shape, np.nan, np.float32) if rows is None else rows
        self._image = _image(axes, first, self.rows, (0, HISTORY_S), top_db)
        self._tick = self._now()
        self._latest: RealArray | float = np.nan
        axes.set(ylim=(HISTORY_S, 0), ylabel="Time ago (s)")
        _range_axis(axes, first, f"Range against time, {first.header.map_filter.upper()}")
        self.artists: list[Artist] = [self._image, *axes.patches]

    def show(self, update: Update) -> None:
        """Take an update that has a result."""
        self.advance()
        self.rows[0] = self._latest = _profile_db(update, update.header.map_filter)

    def pause(self) -> None:
        """Leave the rows from now on blank, until the next update."""
        self._latest = np.nan

    def advance(self) -> None:
        """Scroll to the present."""
        now = self._now()
        steps, self._tick = min(now - self._tick, _ROWS), now
        self.rows[steps:] = self.rows[: _ROWS - steps]
        # After a stall of the viewer itself, nothing is known of the time between.
        self.rows[:steps] = self._latest if steps < _ROWS // 10 else np.nan
        self._image.set_data(self.rows)

    @staticmethod
    def _now() -> int:
        return int(time.monotonic() * _ROWS / HISTORY_S)


class Meter:
    """The received level. Clipping turns it red, for long enough to be seen."""

    def __init__(self, axes: Axes) -> None:
        self._bar = axes.bar(0, 0, width=1, bottom=_METER_FLOOR_DB)[0]
        self._peak = axes.plot([-0.5, 0.5], [np.nan] * 2, color="black", lw=2)[0]
        self._word = axes.text(
            0, -40, "CLIPPING", rotation=90, ha="center", va="center", size=14, weight="bold"
        )
        self._word.set(color="white", backgroundcolor=ALARM, visible=False)
        self._clipped: int | None = None
        self._alarm_until_s = 0.0
        axes.axhspan(0, 3, color=ALARM, alpha=0.3, lw=0)
        axes.set(xlim=(-0.5, 0.5), xticks=[], ylim=(_METER_FLOOR_DB, 3), title="Level")
        axes.set_ylabel("Mean power (bar) and peak I or Q (line), dB from full scale")
        self.artists: list[Artist] = [self._bar, self._peak, self._word]

    def show(self, level: Level | None, clipped_so_far: int) -> None:
        """Take a burst's level, and the total that tells of clipping in bursts that were missed."""
        missed = self._clipped is not None and clipped_so_far > self._clipped
        if missed or (level and level.clipped_samples):
            self._alarm_until_s = time.monotonic() + _HOLD_S
        self._clipped, clipping = clipped_so_far, time.monotonic() < self._alarm_until_s
        self._bar.set_height(max(level.rms_dbfs - _METER_FLOOR_DB, 0) if level else 0)
        self._bar.set_color(ALARM if clipping else "0.55")
        self._peak.set_ydata([level.peak_dbfs if level else np.nan] * 2)
        self._word.set_visible(clipping)


def _profile_db(update: Update, name: str) -> RealArray:
    return update.arrays[f"{name}_range_profile_db"] + readings(update)[name].dynamic_range_db


def _image(
    axes: Axes, first: Update, values: RealArray, span: tuple[float, float], top_db: float
) -> AxesImage:
    return heat_map(
        axes,
        values,
        (*edges(first.arrays["range_m"]), *span),
        # Colouring the few cells and then enlarging them is the quicker order.
        interpolation_stage="rgba",
        # An opaque blank, or a picture drawn earlier would show through it.
        cmap=colormaps["viridis"].with_extremes(bad="white"),
        vmin=0,
        vmax=top_db,
    )


def _range_axis(axes: Axes, first: Update, title: str) -> None:
    low, high = edges(first.arrays["range_m"])
    prefix_m = first.header.prefix_range_m
    label = range_label(first.header.warnings)
    if prefix_m < high:
        axes.axvspan(prefix_m, high, color="0.85", alpha=0.35, lw=0)
        label += f"; the prefix covers {prefix_m:.0f} m"
    axes.set(xlim=(low, high), xlabel=label)
    axes.set_title(title, loc="left")
