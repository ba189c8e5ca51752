"""Figures of tracks: on the plan view, or against time."""

import numpy as np
from matplotlib.axes import Axes

from usrp_isac.errors import require
from usrp_isac.plot.azimuth import plan_position, plan_view
from usrp_isac.plot.style import VELOCITY_LABEL, flag_warnings, given_or_new, range_label
from usrp_isac.processor.tracks import Track, Tracking
from usrp_isac.support.arrays import RealArray

# Okabe and Ito's palette, beginning with the colours that no filter has.
_COLOURS = "#E69F00", "#56B4E9", "#CC79A7", "#000000", "#009E73", "#D55E00", "#0072B2"
_MOST_IN_LEGEND = 8


def tracks(tracking: Tracking, ax: Axes | None = None) -> Axes:
    """Draw the tracks and their detections: from above, or without azimuths against time.

    Args:
        tracking: From `track_capture`.
        ax: Where to draw; by default on a new figure.
    """
    require(isinstance(tracking, Tracking), "give what track_capture returns, to draw its tracks")
    ax = given_or_new(ax)
    if tracking.has_azimuth:
        farthest_m = max((track.range_m.max() for track in tracking.tracks), default=np.inf)
        plan_view(ax=ax, reach_m=min(1.15 * max(farthest_m, 1), tracking.max_range_m))
        ax.set_title("Plan view")
    else:
        against_time(tracking, "range_m", ax)
    for track in tracking.tracks:
        if track.azimuth_deg is None or track.detected_azimuth_deg is None:
            detected = track.time_s, track.detected_range_m
        else:
            detected = plan_position(track.detected_range_m, track.detected_azimuth_deg)
            _line(ax, track, *plan_position(track.range_m, track.azimuth_deg))
        ax.plot(*detected, ".", color="0.6", ms=3, zorder=1.5)
    if tracking.tracks:
        ax.plot([], [], ".", color="0.6", ms=3, label="detection")
        ax.legend()
    else:
        ax.text(0.5, 0.5, "No track", transform=ax.transAxes, ha="center", color="0.4")
    return flag_warnings(ax, tracking.warnings)


def against_time(tracking: Tracking, name: str, ax: Axes) -> None:
    """Draw each track's `range_m` or `velocity_mps`."""
    for track in tracking.tracks:
        _line(ax, track, track.time_s, track.columns[name])
    label = range_label(tracking.warnings) if name == "range_m" else VELOCITY_LABEL
    ax.set(xlim=(0, tracking.duration_s), xlabel="Time (s)", ylabel=label)


def track_colour(number: int) -> str:
    """Return a track's colour, which is the same in every figure."""
    return _COLOURS[(number - 1) % len(_COLOURS)]


def _line(ax: Axes, track: Track, x: RealArray, y: RealArray) -> None:
    """Draw a line with a disc at its end."""
    label = f"track {track.id}" if track.id <= _MOST_IN_LEGEND else None
    ax.plot(x, y, "-o", color=track_colour(track.id), lw=1.6, ms=5, markevery=[-1], label=label)
