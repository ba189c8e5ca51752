"""Figures of power against time."""

import numpy as np
from matplotlib.axes import Axes

from usrp_isac.plot.style import LEVEL_LABEL, VELOCITY_LABEL, edges, heat_map, range_label
from usrp_isac.processor.result import Result
from usrp_isac.support.arrays import to_db

_DEPTH_DB = 60
# Over the median, which noise does not reach.
_CLEAR_DB = {"range_time": 7, "spectrogram": 15}
_LEAST_COLUMNS = 25


def time_view(result: Result, kind: str, ax: Axes) -> None:
    """Draw the result's `range_time` or `spectrogram`, zoomed to its echoes; gaps stay blank."""
    view = result.views[kind]
    lost = ~view.power.any(axis=1)
    levels = to_db(view.power / (view.power.max() or 1))
    floor_db = max(float(np.median(levels[~lost])) if not lost.all() else 0, -_DEPTH_DB)
    strongest = levels.max(axis=0)
    clear = view.axis[strongest >= min(floor_db + _CLEAR_DB[kind], strongest.max())]
    step = float(view.axis[1] - view.axis[0]) if len(view.axis) > 1 else 1.0
    shown = np.abs(view.axis) <= max(1.5 * np.abs(clear).max(), _LEAST_COLUMNS * step)
    axis, times_ms = view.axis[shown], 1e3 * view.time_s
    if kind == "range_time":
        title = "Range against time"
        label = range_label(result.warnings)
    else:
        title = f"Micro-Doppler at {result.settings.spectrogram_range_m:g} m"
        label = VELOCITY_LABEL
    extent = *edges(times_ms, 1e3 * result.waveform.frame_duration_s), *edges(axis, step)
    cells = np.where(lost, np.nan, levels[:, shown].T)
    image = heat_map(ax, cells, extent, vmin=min(floor_db, -3), vmax=0)
    ax.set(title=f"{title}, {view.filter_name.upper()}", ylabel=label)
    ax.set_xlabel("Time from the capture's middle (ms)")
    ax.figure.colorbar(image, label=LEVEL_LABEL)
