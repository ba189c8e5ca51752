"""Range profiles, velocity profiles and range-Doppler maps, zoomed to their targets."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from usrp_isac.errors import require
from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.ofdm.filters import filter_names
from usrp_isac.plot import style
from usrp_isac.processor.result import FilterResult, Result, Slice
from usrp_isac.radar.detection import detect
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.map import RangeDopplerMap
from usrp_isac.radar.windows import MAIN_LOBE_CELLS
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import RealArray, power, to_db

Source = Result | RangeDopplerMap

_STEPS = 8


def range_profile(
    result: Source, ax: Axes | None = None, *, filters: str | Iterable[str] = (), **line: Any
) -> Axes:
    """Draw each filter's slice at the target's velocity, in dB from the peak, against range.

    Each detection is circled, and its main lobe is drawn between the cells too. A dashed line is
    the noise floor that theory expects.

    Args:
        result: From `process_capture`, `process_symbols` or `range_doppler`.
        ax: Where to draw; by default in a new figure. Several calls may share it.
        filters: Which of a result's filters; by default all.
        line: Such as `label` and `color`, as for `Axes.plot`.

    >>> rd_map = isac.range_doppler(np.ones((100, 1024)), isac.Waveform())
    >>> isac.plot.range_profile(rd_map).get_xlabel()
    'Range (m)'
    """
    return _profile(result, ax, _measured(result, filters), line, along_range=True)


def velocity_profile(
    result: Source, ax: Axes | None = None, *, filters: str | Iterable[str] = (), **line: Any
) -> Axes:
    """Draw each filter's slice at the target's range, against velocity in m/s; see `range_profile`.

    >>> rd_map = isac.range_doppler(np.ones((100, 1024)), isac.Waveform())
    >>> isac.plot.velocity_profile(rd_map).get_title()
    'Slice at 0.0 m'
    """
    return _profile(result, ax, _measured(result, filters), line, along_range=False)


def range_doppler_map(
    result: Source,
    ax: Axes | None = None,
    *,
    filter: str | None = None,
    detections: Sequence[Detection] | None = None,
    colorbar: bool = True,
) -> Axes:
    """Draw a map in dB from its peak, against range in m and velocity in m/s, with its detections.

    Args:
        result: From `process_capture`, `process_symbols` or `range_doppler`.
        ax: Where to draw; by default in a new figure.
        filter: Which of a result's filters; by default the one with most dynamic range.
        detections: What to mark, in place of the map's own detections.
        colorbar: Whether to add one.

    >>> rd_map = isac.range_doppler(np.ones((100, 1024)), isac.Waveform())
    >>> float(isac.plot.range_doppler_map(rd_map).images[0].get_array().max())
    0.0
    """
    every = _measured(result, filter or ())
    name, ax = max(every, key=lambda name: every[name].dynamic_range_db), style.given_or_new(ax)
    measured, (low, high) = every[name], _velocity_limits(result, every.values())
    # A dwell's map has millions of cells, and only those in view are drawn.
    rows = (result.velocity_mps >= low) & (result.velocity_mps <= high)
    span = style.edges(result.velocity_mps[rows], result.waveform.velocity_cell_mps)
    levels = to_db(measured.power[rows] / measured.power.max())
    image = style.heat_map(ax, levels, (*style.edges(result.range_m), *span))
    image.set_clim(_floor_db(result, measured), 0)
    marked = measured.detections if detections is None else detections
    places = [at.range_m for at in marked], [at.velocity_mps for at in marked]
    ax.plot(*places, "o", color=style.DETECTED, mfc="none", ms=10, label="detection")
    ax.set(title=name.upper(), ylabel=style.VELOCITY_LABEL, ylim=span)
    _range_axis(ax, result, every.values())
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label=style.LEVEL_LABEL)
    return style.flag_warnings(ax, getattr(result, "warnings", ()))


def _measured(source: Source, filters: str | Iterable[str]) -> dict[str, FilterResult]:
    """Return a result's filters by name, or a lone map as a filter without one."""
    if isinstance(source, RangeDopplerMap):
        row, column = np.unravel_index([source.power.argmax()], source.power.shape)
        peak, floor = source.describe(*source.peaks(row, column)), source.noise_floor
        found, through = tuple(detect(source)), Slice.of(source, (int(row[0]), int(column[0])))
        return {"": FilterResult(source.power, peak, floor, floor, found, None, None, through)}
    require(isinstance(source, Result), f"result is {source!r:.40}; give a Result or a map")
    names = filter_names(filters or source.filters)
    require(set(names) <= set(source.filters), f"the result has only {', '.join(source.filters)}")
    return {name: source.filters[name] for name in names}


def _profile(
    source: Source,
    given: Axes | None,
    every: dict[str, FilterResult],
    line: dict[str, Any],
    *,
    along_range: bool,
) -> Axes:
    ax, x = style.given_or_new(given), source.range_m if along_range else source.velocity_mps
    lowest_db, highest_db = ax.get_ylim() if ax.lines else (0, 6)
    for name, measured in every.items():
        places, levels_db = _in_slice(source, measured, along_range)
        look = {"color": style.FILTER_COLOURS.get(name), "marker": "." * (len(x) <= 32)} | line
        title = f"{line.get('label', '')} {name.upper() * (len(every) > 1 or 'label' not in line)}"
        best = f"target SNR {measured.target.snr_db:.1f} dB" if measured.target else "no target"
        # A legend leaves out any label that begins with an underscore.
        label = f" {title.strip()}: {best}" if name else f" {title.strip() or 'map'}"
        curve_x, curve_db = _between_cells(source, measured, places, along_range)
        (curve,) = ax.plot(curve_x, curve_db, **dict[str, Any](look, label=label))
        if name:
            ax.axhline(-measured.theory_dynamic_range_db, color=curve.get_color(), ls="--", lw=0.8)
        ax.plot(places, levels_db, "o", color=curve.get_color(), mfc="none")
        lowest_db = min(lowest_db, _floor_db(source, measured) - 4)
        highest_db = max(highest_db, curve_db.max() + 4)
    row, column = measured.slice.cell
    across = (
        f"{source.velocity_mps[row]:.3g} m/s" if along_range else f"{source.range_m[column]:.1f} m"
    )
    ax.set_title(f"Slice at {across}")
    ax.set(ylim=(lowest_db, highest_db), ylabel=style.LEVEL_LABEL)
    if along_range:
        _range_axis(ax, source, every.values())
    else:
        whole = style.edges(x, source.waveform.velocity_cell_mps)
        zoomed = len(x) > source.waveform.symbols
        ax.set_xlim(_velocity_limits(source, every.values()) if zoomed else whole)
        ax.set_xlabel(style.VELOCITY_LABEL)
        ax.locator_params(axis="x", nbins=6)
    for text in ax.legend(loc="upper right").get_texts():
        text.set_parse_math(False)
    return style.flag_warnings(ax, getattr(source, "warnings", ()))


def _between_cells(
    source: Source, measured: FilterResult, places: list[float], along_range: bool
) -> tuple[RealArray, RealArray]:
    """Return a profile at its cells, and also between them within some paths' main lobes.

    Only a few looks are kept complex. They show a path's shape well, but not the floor's.
    """
    axis, levels_db, looks = (
        (source.range_m, measured.range_profile_db, measured.slice.row)
        if along_range
        else (source.velocity_mps, measured.velocity_profile_db, measured.slice.column)
    )
    fine_db = to_db(power(to_cells(np.fft.fft(looks), _STEPS * looks.shape[1])).mean(axis=0))
    steps = np.arange(_STEPS * (len(axis) - 1) + 1)
    x, y = np.interp(steps / _STEPS, np.arange(len(axis)), axis), np.full(len(steps), np.nan)
    reach = _STEPS * MAIN_LOBE_CELLS[source.window]
    for place in places[::-1]:
        middle = int(np.abs(x - place).argmin())
        cell = round(middle / _STEPS)
        # Its first nulls would reach far under the floor, which the cells show better.
        lobe = steps[np.abs(steps - middle) < reach - 1]
        y[lobe] = fine_db[lobe] - fine_db[cell * _STEPS] + levels_db[cell]
    y[y < -measured.dynamic_range_db + 6] = np.nan
    y[::_STEPS] = levels_db
    return x[~np.isnan(y)], y[~np.isnan(y)]


def _in_slice(source: Source, measured: FilterResult, along_range: bool) -> list[list[float]]:
    """Return the places and the levels of the detections that lie in a profile's slice."""
    along, across = ("range_m", "velocity_mps")[:: 1 if along_range else -1]
    low, high = style.edges(getattr(source, across)[:2], math.inf)
    middle, cell = getattr(source, across)[measured.slice.cell[not along_range]], (high - low) / 2
    found = [at for at in measured.detections if abs(getattr(at, across) - middle) < cell]
    top_db = measured.dynamic_range_db
    return [[getattr(at, along) for at in found], [at.snr_db - top_db for at in found]]


def _floor_db(source: Source, measured: FilterResult) -> float:
    """Return the lowest level worth showing; a single look ripples far under its noise floor."""
    deepest_db = max(measured.dynamic_range_db, measured.theory_dynamic_range_db)
    return -deepest_db - 10 / math.sqrt(source.looks)


def _clear(source: Source, every: Iterable[FilterResult]) -> list[Detection]:
    """Return the peaks, and those detections that a generous false-alarm rate does not explain."""
    least_db = to_db(noise_ceiling(source.looks, source.range_m.size * source.velocity_mps.size))
    found = [at for each in every for at in each.detections if at.snr_db > least_db]
    return [*found, *(each.target or each.peak for each in every)]


def _velocity_limits(source: Source, every: Iterable[FilterResult]) -> tuple[float, float]:
    low, high = style.edges(source.velocity_mps, source.waveform.velocity_cell_mps)
    fastest = max(abs(at.velocity_mps) for at in _clear(source, every))
    reach = max(1.5 * fastest, 12.5 * (high - low) / len(source.velocity_mps))
    return max(low, -reach), min(high, reach)


def _range_axis(ax: Axes, source: Source, every: Iterable[FilterResult]) -> None:
    """Zoom to the targets with some floor behind them, and mark what the prefix does not cover."""
    (low, high), prefix_m = style.edges(source.range_m), source.waveform.prefix_range_m
    farthest_m = max(at.range_m for at in _clear(source, every))
    high = min(high, max(2 * farthest_m, 60 * source.waveform.range_cell_m))
    if prefix_m < high:
        ax.axvspan(prefix_m, high, color="0.85", alpha=0.35, lw=0)
    if (reach_m := getattr(source, "settings", Settings()).cancel_leak_m) and not ax.images:
        ax.axvspan(low, reach_m, color="0.93", lw=0, zorder=0)
    covered = f"; the prefix covers {prefix_m:.0f} m" * (prefix_m < high)
    ax.set(xlim=(low, high), xlabel=style.range_label(getattr(source, "warnings", ())) + covered)
