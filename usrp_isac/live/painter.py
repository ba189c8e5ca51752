"""Redrawing only what moves, over a copy of the rest. The whole figure takes ten times as long."""

import time
from collections.abc import Iterable
from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from usrp_isac.live.dashboard import Dashboard

# Text is the slowest to draw, and numbers that change faster than this cannot be read.
_NUMBERS_S = 0.5


class Painter:
    """Puts a dashboard on its canvas, in layers that each keep a copy of the picture so far."""

    def __init__(self, figure: Figure, dashboard: Dashboard) -> None:
        self._figure, self._dashboard = figure, dashboard
        self._canvas: Any = figure.canvas
        self._copies: dict[str, Any] = {}
        self._notices: tuple[str, str] | None = None
        self._numbered_s = 0.0
        self._canvas.mpl_connect("draw_event", self._after_whole_draw)

    def paint(self, *, everything: bool) -> None:
        """Show the dashboard as it is now; `everything` includes its still parts."""
        if everything or not self._copies:
            for artist in self._changing():
                artist.set_animated(self._canvas.supports_blit)
            self._canvas.draw()
        elif self._draw_layers():
            self._canvas.blit(self._figure.bbox)
        else:
            for axes in {artist.axes for artist in self._dashboard.moving}:
                if axes:
                    self._canvas.blit(axes.bbox)

    def _changing(self) -> list[Artist]:
        return [self._dashboard.warnings, *self._dashboard.numbers, *self._dashboard.moving]

    def _after_whole_draw(self, event: Any) -> None:
        """Start the copies anew, also when the user resizes, zooms or saves."""
        self._copies, self._notices = {}, None
        if self._canvas.is_saving():
            # A saved figure leaves out what is animated outside its axes, the veil included.
            for artist in self._changing():
                if artist.axes is None and artist.get_animated():
                    artist.draw(event.renderer)
        elif self._canvas.supports_blit:
            self._copies["still"] = self._canvas.copy_from_bbox(self._figure.bbox)
            self._draw_layers()

    def _draw_layers(self) -> bool:
        """Draw the layers that are due, and return whether any lies outside the axes."""
        dashboard = self._dashboard
        notices = dashboard.warnings.get_text(), dashboard.banner.get_text()
        if changed := notices != self._notices:
            self._notices = notices
            self._draw([dashboard.warnings], over="still", keep_as="warnings")
        if changed := changed or time.monotonic() > self._numbered_s + _NUMBERS_S:
            self._numbered_s = time.monotonic()
            self._draw(dashboard.numbers, over="warnings", keep_as="numbers")
        self._draw(dashboard.moving, over="numbers")
        return changed

    def _draw(self, artists: Iterable[Artist], *, over: str, keep_as: str | None = None) -> None:
        self._canvas.restore_region(self._copies[over])
        for artist in artists:
            self._figure.draw_artist(artist)
        if keep_as:
            self._copies[keep_as] = self._canvas.copy_from_bbox(self._figure.bbox)
