"""Line charts, with theory as lines and simulation as markers."""

from pathlib import Path
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from usrp_isac.experiments.charts import Chart, Curve, Panel
from usrp_isac.plot.style import FILTER_COLOURS
from usrp_isac.report.figures import figure_file

_LINES: Final = ("-", "--", ":")
_MARKERS = ("o", "^", "")


def draw_chart(chart: Chart, path: Path) -> None:
    """Draw a chart's panels over one legend, as PNG and as PDF."""
    count = len(chart.panels)
    same_unit = len({panel.y_label for panel in chart.panels}) == 1
    size = (max(5.2, 0.6 + 3.3 * count), 5.2 if chart.panels[0].detail else 4.2)
    with figure_file(path, size=size, pdf=True) as figure:
        rows = 2 if chart.panels[0].detail else 1
        grid = figure.subplots(rows, count, sharex=True, squeeze=False, height_ratios=[3, 4][:rows])
        for column, panel in zip(grid.T, chart.panels, strict=True):
            for axes in column:
                _plot_panel(axes, panel)
            if panel.detail:
                column[1].set_ylim(panel.detail)
            column[0].set_title(panel.title)
            column[-1].set_xlabel(chart.x_label)
            if not same_unit or panel is chart.panels[0]:
                column[-1].set_ylabel("The same, magnified")
                column[0].set_ylabel(panel.y_label)
            elif rows == 1:
                column[0].sharey(grid[0, 0])
                column[0].autoscale()

        curves = chart.panels[0].curves
        figure.legend(
            handles=[_key(curve) for curve in curves],
            loc="outside lower center",
            ncols=len({curve.filter_name for curve in curves}),
            title="Lines: theory. Markers: simulation"
            + (", with 95% limits." if curves[0].interval is not None else "."),
            title_fontsize=8,
            frameon=False,
        )


def _plot_panel(axes: Axes, panel: Panel) -> None:
    for curve in panel.curves:
        key = _key(curve)
        axes.plot(curve.x, curve.theory, color=key.get_color(), ls=key.get_linestyle())
        if curve.simulated is not None:
            axes.errorbar(
                curve.x,
                curve.simulated,
                yerr=None if curve.interval is None else np.abs(curve.interval - curve.simulated),
                fmt=_MARKERS[curve.variant],
                color=key.get_color(),
                mfc="none",
                ms=4,
                mew=0.8,
                elinewidth=0.8,
            )
    for label, x in panel.marks.items():
        axes.axvline(x, color="0.4", lw=0.7)
        axes.annotate(label, (x, 0.03), (4, 0), axes.get_xaxis_transform(), "offset points", size=8)
    axes.margins(x=0.02)


def _key(curve: Curve) -> Line2D:
    return Line2D(
        [],
        [],
        color=FILTER_COLOURS.get(curve.filter_name or "", "black"),
        linestyle=_LINES[curve.variant],
        marker=_MARKERS[curve.variant],
        markerfacecolor="none",
        markersize=4,
        label=curve.label,
    )
