"""Figures of power against time."""

from pathlib import Path

import numpy as np

from usrp_isac.processor.result import Result
from usrp_isac.report.style import figure_file
from usrp_isac.support.arrays import to_db

_DEPTH_DB = 60
# Over the median, which noise does not reach.
_CLEAR_DB = {"range_time": 7, "spectrogram": 15}
_LEAST_COLUMNS = 25


def draw_time_view(result: Result, kind: str, path: Path) -> None:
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
    tick_ms = np.diff(times_ms)[0] if len(times_ms) > 1 else 1e3 * result.waveform.frame_duration_s
    if kind == "range_time":
        title, label = "Range against time", "Range (m)"
    else:
        title = f"Micro-Doppler at {result.settings.spectrogram_range_m:g} m"
        label = "Velocity (m/s), positive away"
    with figure_file(path, size=(6.4, 3.6)) as figure:
        axes = figure.subplots()
        image = axes.imshow(
            np.where(lost, np.nan, levels[:, shown].T),
            extent=(
                times_ms[0] - tick_ms / 2,
                times_ms[-1] + tick_ms / 2,
                axis[0] - step / 2,
                axis[-1] + step / 2,
            ),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            vmin=min(floor_db, -3),
            vmax=0,
        )
        axes.set(
            title=f"{title}, {view.filter_name.upper()}",
            xlabel="Time from the capture's middle (ms)",
            ylabel=label,
        )
        axes.grid(visible=False)
        figure.colorbar(image, label="Power from the peak (dB)")
