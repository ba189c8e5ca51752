"""Figures of range profiles, velocity profiles and maps. Each compares one or more results."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from usrp_isac.processor.diagnostics import noise_ceiling
from usrp_isac.processor.result import FilterResult, Result
from usrp_isac.report.style import FILTER_COLOURS, FILTER_TITLES, figure_file
from usrp_isac.support.arrays import RealArray, to_db

_RANGE_LABEL = "Range (m)"
_VELOCITY_LABEL = "Velocity (m/s), positive away"
_LEVEL_LABEL = "Power from the peak (dB)"
_DETECTED = "#FF3B6B"
_LINE_STYLES = ("-", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def draw_profiles(
    groups: Mapping[str, Result], path: Path, *, along: Literal["range", "velocity"]
) -> None:
    """Draw a panel for each filter, with each group's profile and theory's pedestal.

    Of several groups the first is the baseline, and is drawn in grey.
    """
    first = next(iter(groups.values()))
    has_baseline = len(groups) > 1
    with figure_file(path, size=(1.2 + 3.3 * len(first.filters), 4.0)) as figure:
        panels = figure.subplots(1, len(first.filters), sharey=True, squeeze=False)[0]
        for axes, name in zip(panels, first.filters, strict=True):
            for order, (group, result) in enumerate(groups.items(), -has_baseline):
                colour = "0.5" if order < 0 else FILTER_COLOURS[name]
                measured = result.filters[name]
                x, y = (
                    (result.range_m, measured.range_profile_db)
                    if along == "range"
                    else (result.velocity_mps, measured.velocity_profile_db)
                )
                axes.plot(
                    x,
                    y,
                    color=colour,
                    linestyle=_LINE_STYLES[max(order, 0) % len(_LINE_STYLES)],
                    marker="." if len(x) <= 32 else "",
                    label=f"{_label(group)}: dynamic range {measured.dynamic_range_db:.1f} dB",
                )
                if not has_baseline:
                    _mark_detections(axes, result, measured, along)
                axes.axhline(-measured.theory_dynamic_range_db, color=colour, ls="--", lw=0.8)
            axes.plot([], [], "k--", lw=0.8, label="pedestal in theory")
            axes.set(title=FILTER_TITLES[name], ylim=(_floor_db(groups.values()) - 4, 6))
            if along == "range":
                _range_axis(axes, groups.values(), shade="0.85")
            else:
                axes.set_xlabel(_VELOCITY_LABEL)
                axes.margins(x=0)
                axes.locator_params(axis="x", nbins=6)
                if first.settings.coherent:
                    axes.set_xlim(_velocity_limits(groups.values()))
            # Below the axes, since a peak may be anywhere in them.
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), frameon=False)
        panels[0].set_ylabel(_LEVEL_LABEL)


def draw_maps(groups: Mapping[str, Result], path: Path) -> None:
    """Draw the range-Doppler maps on one colour scale: a row a group, a column a filter."""
    first = next(iter(groups.values()))
    size = (1.8 + 3.1 * len(first.filters), 0.6 + 2.6 * len(groups))
    with figure_file(path, size=size) as figure:
        rows = figure.subplots(
            len(groups), len(first.filters), sharex=True, sharey=True, squeeze=False
        )
        for panels, (group, result) in zip(rows, groups.items(), strict=True):
            # A dwell's map has millions of cells, and only those in view are drawn.
            low, high = _velocity_limits(groups.values())
            cell = result.velocity_cell_mps
            seen = (result.velocity_mps > low - cell) & (result.velocity_mps < high + cell)
            extent = (
                *_edges(result.range_m, result.waveform.range_cell_m),
                *_edges(result.velocity_mps[seen], cell),
            )
            for axes, (name, measured) in zip(panels, result.filters.items(), strict=True):
                image = axes.imshow(
                    to_db(measured.power[seen] / measured.power.max()),
                    extent=extent,
                    origin="lower",
                    aspect="auto",
                    interpolation="nearest",
                    vmin=_floor_db(groups.values()),
                    vmax=0,
                )
                found = np.reshape(
                    [(each.range_m, each.velocity_mps) for each in measured.detections], (-1, 2)
                )
                axes.plot(*found.T, "o", color=_DETECTED, mfc="none", ms=10, label="detection")
                axes.set(title=f"{name.upper()}, {_label(group)}", ylabel=_VELOCITY_LABEL)
                axes.set_ylim(low, high)
                _range_axis(axes, groups.values(), shade="white")
                axes.grid(visible=False)
                axes.label_outer()
        rows[0, 0].legend(loc="upper right")
        figure.colorbar(image, ax=rows, label=_LEVEL_LABEL, aspect=30)


def _label(group: str) -> str:
    # A legend leaves out any label that begins with an underscore.
    return f" {group}" if group.startswith("_") else group


def _edges(axis: RealArray, cell: float) -> tuple[float, float]:
    return float(axis[0] - cell / 2), float(axis[-1] + cell / 2)


def _floor_db(results: Iterable[Result]) -> float:
    """Return the lowest level worth showing; a single look ripples far under its pedestal."""
    return min(
        -max(measured.dynamic_range_db, measured.theory_dynamic_range_db)
        - 10 / math.sqrt(result.looks)
        for result in results
        for measured in result.filters.values()
    )


def _occupied(results: Iterable[Result], axis: int) -> RealArray:
    """Return the velocities (axis 0) or ranges (axis 1) of the peaks and the clear detections."""
    places = []
    for result in results:
        for measured in result.filters.values():
            # A generous false-alarm rate would otherwise undo the zoom.
            least_db = to_db(noise_ceiling(result.looks, measured.power.size))
            clear = [found for found in measured.detections if found.snr_db > least_db]
            places += [(measured.peak.velocity_mps, measured.peak.range_m)]
            places += [(found.velocity_mps, found.range_m) for found in clear]
    return np.asarray(np.array(places)[:, axis])


def _mark_detections(axes: Axes, result: Result, measured: FilterResult, along: str) -> None:
    """Mark the detections that lie in a profile's slice of the map."""
    peak, top_db = measured.peak, measured.dynamic_range_db
    marks = [
        (found.range_m if along == "range" else found.velocity_mps, found.snr_db - top_db)
        for found in measured.detections
        if (
            abs(found.velocity_mps - peak.velocity_mps) < result.velocity_cell_mps
            if along == "range"
            else abs(found.range_m - peak.range_m) < result.waveform.range_cell_m
        )
    ]
    if marks:
        axes.plot(*np.transpose(marks), "o", color=_DETECTED, mfc="none", ms=6, label="detection")


def _velocity_limits(results: Iterable[Result]) -> tuple[float, float]:
    first = next(iter(results))
    cell = first.velocity_cell_mps
    reach = max(1.5 * float(np.abs(_occupied(results, 0)).max()), 12.5 * cell)
    low, high = _edges(first.velocity_mps, cell)
    return max(low, -reach), min(high, reach)


def _range_axis(axes: Axes, results: Iterable[Result], *, shade: str) -> None:
    """Zoom to the targets with some floor behind them, and mark what the prefix does not cover."""
    first = next(iter(results))
    cell, prefix_m = first.waveform.range_cell_m, first.waveform.prefix_range_m
    low, high = _edges(first.range_m, cell)
    high = min(high, max(2 * float(_occupied(results, 1).max()), 60 * cell))
    if prefix_m < high:
        axes.axvspan(prefix_m, high, color=shade, alpha=0.35, lw=0)
        axes.text(
            0.98,
            0.01,
            "beyond the prefix",
            transform=axes.transAxes,
            ha="right",
            va="bottom",
            size=7,
            color="white" if shade == "white" else "0.3",
        )
    axes.set(xlim=(low, high), xlabel=_RANGE_LABEL)
