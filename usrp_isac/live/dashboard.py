"""The viewer's figure: the panels, a few lines of status, and a veil over old data."""

import math
import textwrap

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from usrp_isac.live.panels import LEVEL_LABEL, Map, Meter, Profiles, Waterfall, readings
from usrp_isac.live.trails import PlanView, RangeTrails, Trails
from usrp_isac.live.update import Update
from usrp_isac.notices import doubts
from usrp_isac.plot.style import ALARM

SIZE_INCHES = 11.0, 7.0
_WARNING_LINES, _LINE_WIDTH = 3, 160


class Dashboard:
    """Puts updates into a figure.

    Attributes:
        moving: The artists that change with every update, in the order of drawing.
        numbers: The lines of status, which change as often but are slow to draw.
        warnings: The text that seldom changes.
        banner: The text that says why the panels are veiled.
    """

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._layout: object = None
        self._top_db = 0.0
        self._panels: tuple[Profiles, Map, Waterfall] | None = None
        self._trails = Trails()
        self._build(None, keep_history=False)

    def show(self, update: Update) -> bool:
        """Take an update, and return whether the figure's still parts have changed too."""
        header, found, rebuilt = update.header, readings(update), False
        if found:
            axes = (update.arrays[name].tobytes() for name in ("range_m", "velocity_mps"))
            layout = (*axes, *found, header.map_filter, header.has_azimuth)
            top_db = max(reading.dynamic_range_db for reading in found.values()) + 2
            # The scale grows and never shrinks, so that levels can be compared while aiming.
            if rebuilt := layout != self._layout or top_db > self._top_db:
                same, self._layout = layout == self._layout, layout
                self._top_db = max(10 * math.ceil(top_db / 10), 30)
                self._build(update, keep_history=same)
            for panel in self._panels or ():
                panel.show(update)
            self._trails.add(header.tracks, found[header.map_filter].detections)
        self._meter.show(header.level, header.counts.clipped_samples)
        self._headline.set_text(_headline(update))
        self._counts.set(text=str(header.counts), color=ALARM if header.counts.lost else "0.3")
        text = " • ".join(doubts(header.warnings))
        lines = textwrap.wrap(text, _LINE_WIDTH, max_lines=_WARNING_LINES)
        self.warnings.set_text("\n".join(lines))
        return rebuilt

    def mark(self, trouble: str | None) -> None:
        """Bring the figure to the present, and veil it if there is a reason not to trust it."""
        if self._panels:
            if trouble:
                self._panels[2].pause()
            self._panels[2].advance()
        if self._tracks:
            self._tracks.draw(self._trails)
        self._veil.set_visible(bool(trouble))
        self.banner.set(text=trouble or "", visible=bool(trouble))

    def _build(self, first: Update | None, *, keep_history: bool) -> None:
        figure = self._figure
        history = self._panels[2].rows if self._panels and keep_history else None
        figure.clear()
        self._meter = Meter(figure.add_axes((0.945, 0.15, 0.035, 0.74)))
        self._tracks: PlanView | RangeTrails | None = None
        if first:
            has_plan = first.header.has_azimuth
            profiles = figure.add_axes((0.07, 0.59, 0.335 if has_plan else 0.795, 0.30))
            left, right = (figure.add_axes((x, 0.15, 0.335, 0.32)) for x in (0.07, 0.475))
            self._panels = (
                Profiles(profiles, first, self._top_db),
                Map(left, first, self._top_db),
                Waterfall(right, first, self._top_db, history),
            )
            self._tracks = (
                PlanView(figure.add_axes((0.475, 0.59, 0.39, 0.30)), first)
                if has_plan
                else RangeTrails(right)
            )
            scale = figure.add_axes((0.82, 0.15, 0.012, 0.32))
            figure.colorbar(self._panels[1].image, cax=scale, label=LEVEL_LABEL)
        self._headline = figure.text(0.07, 0.955, "", size=13)
        self._counts = figure.text(0.07, 0.066, "", size=8)
        self.warnings = figure.text(0.07, 0.058, "", size=8, color=ALARM, va="top")
        self._veil = Rectangle((0, 0.085), 1, 0.915, color="white", alpha=0.6, zorder=4)
        figure.add_artist(self._veil)
        self.banner = figure.text(0.5, 0.74, "", size=18, ha="center", color="white", zorder=5)
        self.banner.set_bbox({"facecolor": ALARM, "linewidth": 0, "pad": 10})
        panels = [artist for panel in self._panels or () for artist in panel.artists]
        panels += self._tracks.artists if self._tracks else []
        self.moving: list[Artist] = [*panels, *self._meter.artists, self._veil, self.banner]
        self.numbers = self._headline, self._counts


def _headline(update: Update) -> str:
    result = update.header.result
    if result is None:
        return ""
    found = result.filters[update.header.map_filter].target
    if found is None:
        return f"No target      SNR_in {result.snr_in_db:.1f} dB"
    levels = ", ".join(
        f"{name.upper()} {each.target.snr_db:.1f}"
        for name, each in result.filters.items()
        if each.target
    )
    return (
        f"Target {found.range_m:.1f} m, {round(found.velocity_mps, 1) + 0:+.1f} m/s, "
        f"{found.level_dbfs or 0:.1f} dBFS     SNR {levels} dB     SNR_in {result.snr_in_db:.1f} dB"
    )
