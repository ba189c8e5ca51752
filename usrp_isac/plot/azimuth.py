"""Where the detections are: a range-azimuth map, and a plan of the site in metres."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc
from numpy.typing import ArrayLike

from usrp_isac.errors import ConfigError, require
from usrp_isac.ofdm.filters import filter_names
from usrp_isac.plot import style
from usrp_isac.processor.result import Result
from usrp_isac.radar.array.range_azimuth import RangeAzimuth
from usrp_isac.radar.geometry import Detection
from usrp_isac.support.arrays import RealArray, to_db

_LEAST_REACH_M, _LEAST_CELLS, _MOST_LABELS = 5.0, 20, 8


def plan_position(range_m: ArrayLike, azimuth_deg: ArrayLike) -> tuple[RealArray, RealArray]:
    """Return x along the array and y towards broadside, in metres, as `plan_view` draws them.

    >>> np.round(isac.plot.plan_position(10, 30), 2).tolist()
    [5.0, 8.66]
    """
    angles, ranges = np.radians(azimuth_deg), np.asarray(range_m, float)
    return ranges * np.sin(angles), ranges * np.cos(angles)


def plan_view(
    result: Result | Iterable[Detection] = (),
    ax: Axes | None = None,
    *,
    filter: str | None = None,
    reach_m: float | None = None,
) -> Axes:
    """Draw detections as seen from above, each on an arc of two standard errors either way.

    The array is at the origin and looks up the page. The axes are in metres, so anything else,
    such as a track, is added by `ax.plot(*plan_position(range_m, azimuth_deg))`.

    Args:
        result: A result with azimuths, or some detections; none leaves the plan empty.
        ax: Where to draw; by default in a new figure.
        filter: Which of a result's filters; by default the one with most dynamic range.
        reach_m: The greatest range to show; by default a little beyond the detections.

    >>> isac.plot.plan_view([isac.Detection(10, 0, azimuth_deg=30)]).get_ylabel()
    'Distance from the array (m)'
    """
    found = _detections(result, filter) if isinstance(result, Result) else list(result)
    require(
        all(isinstance(at, Detection) and at.azimuth_deg is not None for at in found),
        "the plan needs detections with an azimuth; give those of a capture with an array",
    )
    ax = style.given_or_new(ax)
    _draw_sector(ax, reach_m or max([_LEAST_REACH_M, *(1.15 * at.range_m for at in found)]))
    for is_moving, marker, label in ((False, "o", "static"), (True, "D", "moving")):
        if some := [at for at in found if _is_moving(at) == is_moving]:
            colour = style.DETECTED if is_moving else "0.15"
            places = plan_position(
                [at.range_m for at in some], [at.azimuth_deg or 0 for at in some]
            )
            ax.plot(*places, marker, color=colour, ms=4, label=label, zorder=3)
            for at in some:
                arc = (at.azimuth_deg or 0) + np.linspace(-2, 2, 17) * (at.azimuth_error_deg or 0)
                ax.plot(*plan_position(at.range_m, arc.clip(-90, 90)), color=colour, lw=0.8)
    for at in found[:_MOST_LABELS]:
        words = f"{at.snr_db:.0f} dB" + f", {at.velocity_mps:+.1f} m/s" * _is_moving(at)
        x, y = map(float, plan_position(at.range_m, at.azimuth_deg or 0))
        ax.annotate(words, (x, y), (4, 4), textcoords="offset points", size=7)
    if found:
        ax.legend(loc="upper right")
    return style.flag_warnings(ax, getattr(result, "warnings", ()))


def range_azimuth_map(result: Result, ax: Axes | None = None, *, colorbar: bool = True) -> Axes:
    """Draw the best filter's beams in dB from the peak, against range and azimuth.

    Args:
        result: From a capture with an array, or from `process_symbols` with `positions_m`.
        ax: Where to draw; by default in a new figure.
        colorbar: Whether to add one.
    """
    view, ax = _view(result), style.given_or_new(ax)
    levels, found = to_db(view.power / view.power.max()), _detections(result, None)
    extent = *style.edges(result.range_m), *style.edges(view.azimuth_deg)
    image = style.heat_map(ax, levels, extent, vmin=min(np.median(levels), -3), vmax=0)
    places = [at.range_m for at in found], [at.azimuth_deg or 0 for at in found]
    ax.plot(*places, "o", color=style.DETECTED, mfc="none", ms=10, label="detection")
    far_m = max([_LEAST_CELLS * result.waveform.range_cell_m, *(1.3 * r for r in places[0])])
    ax.set(
        title=view.filter_name.upper(),
        xlabel=style.range_label(result.warnings),
        ylabel="Azimuth (°)",
    )
    ax.set(xlim=(extent[0], min(far_m, extent[1])), ylim=(-90, 90), yticks=range(-90, 91, 30))
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label=style.LEVEL_LABEL)
    return style.flag_warnings(ax, result.warnings)


def _view(result: Result) -> RangeAzimuth:
    require(isinstance(result, Result), f"result is {result!r:.40}; give a Result")
    if result.range_azimuth is None:
        raise ConfigError("the result has no azimuths; it needs an array, and see its warnings")
    return result.range_azimuth


def _detections(result: Result, name: str | None) -> Sequence[Detection]:
    best = _view(result).filter_name
    (name,) = filter_names([name or best])
    require(name in result.filters, f"the result has only {', '.join(result.filters)}")
    return result.filters[name].detections


def _is_moving(found: Detection) -> bool:
    return abs(found.velocity_mps) > max(4 * (found.velocity_error_mps or 0), 0.05)


def _draw_sector(ax: Axes, reach_m: float) -> None:
    """Draw the array, with rings of range and spokes of azimuth."""
    ax.set(xlim=(-reach_m, reach_m), ylim=(-0.04 * reach_m, 1.06 * reach_m), aspect="equal")
    ax.set(xlabel="Distance along the array (m)", ylabel="Distance from the array (m)")
    ax.grid(visible=False)
    for radius in ax.get_yticks():
        if 0 < radius <= reach_m:
            ax.add_patch(Arc((0, 0), 2 * radius, 2 * radius, theta2=180, color="0.88", lw=0.7))
    for degrees in range(-60, 61, 30):
        x, y = plan_position([0, reach_m], degrees)
        ax.plot(x, y, color="0.88", lw=0.7, zorder=1)
        ax.text(x[1], y[1], f"{degrees}°".replace("-", "−"), size=7, color="0.5", ha="center")
    ax.plot(0, 0, "^", color="0.4")
