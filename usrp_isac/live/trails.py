"""The viewer's tracks: on a plan view with an array, and otherwise on the waterfall."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from usrp_isac.live.panels import HISTORY_S
from usrp_isac.live.update import Mover, Update
from usrp_isac.plot.azimuth import plan_position, plan_view
from usrp_isac.plot.style import DETECTED
from usrp_isac.plot.tracking import track_colour
from usrp_isac.radar.geometry import Detection
from usrp_isac.support.arrays import RealArray

_MOST_POINTS = 4096
_PLAN_HISTORY_S = 8.0


class Trails:
    """Where the tracks have lately been.

    Attributes:
        detections: Those of the newest update.
    """

    def __init__(self) -> None:
        self._points: deque[tuple[float, ...]] = deque(maxlen=_MOST_POINTS)
        self.detections: Sequence[Detection] = ()

    def add(self, movers: Iterable[Mover], detections: Sequence[Detection]) -> None:
        """Add an update's track points at the present time, and keep its detections."""
        now_s, self.detections = time.monotonic(), detections
        self._points.extend((at.id, now_s, at.range_m, at.azimuth_deg or 0) for at in movers)

    def within(self, history_s: float) -> dict[int, RealArray]:
        """Return each track's ages in seconds, ranges and azimuths, shape (3, points)."""
        points = np.reshape(self._points, (-1, 4))
        points[:, 1] = time.monotonic() - points[:, 1]
        points = points[points[:, 1] < history_s]
        return {int(n): points[points[:, 0] == n, 1:].T for n in np.unique(points[:, 0])}


class RangeTrails:
    """The tracks' ranges, over the waterfall."""

    def __init__(self, axes: Axes) -> None:
        self._lines = _lines(axes)
        self.artists: list[Artist] = [self._lines]

    def draw(self, trails: Trails) -> None:
        """Bring the lines to the present."""
        _set(self._lines, trails.within(HISTORY_S), lambda age_s, range_m, _: (range_m, age_s))


class PlanView:
    """The site from above, with the newest detections and the tracks."""

    def __init__(self, axes: Axes, first: Update) -> None:
        plan_view(ax=axes, reach_m=float(first.arrays["range_m"][-1]))
        axes.set_title(f"Plan view and tracks, {first.header.map_filter.upper()}", loc="left")
        self._lines = _lines(axes)
        self._marks = axes.plot([], [], "o", color=DETECTED, mfc="none", ms=9)[0]
        self.artists: list[Artist] = [self._lines, self._marks]

    def draw(self, trails: Trails) -> None:
        """Bring the lines and the marks to the present."""
        _set(self._lines, trails.within(_PLAN_HISTORY_S), lambda _, *place: plan_position(*place))
        found = [(at.range_m, at.azimuth_deg) for at in trails.detections]
        self._marks.set_data(*plan_position(*np.array(found, float).reshape(-1, 2).T))


def _lines(axes: Axes) -> LineCollection:
    lines = LineCollection([], lw=1.5, path_effects=[withStroke(linewidth=3, foreground="white")])
    axes.add_collection(lines, autolim=False)
    return lines


def _set(
    lines: LineCollection,
    tracks: dict[int, RealArray],
    place: Callable[..., tuple[RealArray, RealArray]],
) -> None:
    lines.set_segments([np.column_stack(place(*rows)) for rows in tracks.values()])
    lines.set_color([track_colour(number) for number in tracks])
