"""Tracks as a table, and in a folder."""

from pathlib import Path

import numpy as np

from usrp_isac.errors import require
from usrp_isac.notices.wording import counted
from usrp_isac.processor.tracks import COLUMNS, Track, Tracking
from usrp_isac.report.export import write_csv
from usrp_isac.report.tables import table
from usrp_isac.support import files

_LISTED = 20


def track_table(tracking: Tracking) -> str:
    """Return how the capture was cut, and where the longest tracks begin and end."""
    summary = (
        f"{counted(len(tracking.tracks), 'track')} within {tracking.max_range_m:.0f} m, over "
        f"{tracking.duration_s:.3g} s in {tracking.dwells} dwells of "
        f"{counted(tracking.dwell_frames, 'frame')}, each resolving "
        f"{tracking.velocity_cell_mps:.3g} m/s"
    )
    if not tracking.tracks:
        return summary
    longest = sorted(tracking.tracks, key=lambda track: -len(track.time_s))[:_LISTED]
    header = ["track", "dwells", "time (s)", "range (m)", "velocity (m/s)"]
    header += ["azimuth (°)"] * tracking.has_azimuth + ["median SNR (dB)"]
    rows = [_row(track) for track in tracking.tracks if track in longest]
    more = f"\nThese are the longest {_LISTED}." * (len(tracking.tracks) > _LISTED)
    return f"{summary}\n\n{table(header, rows, labels=0)}{more}"


def save_tracks(tracking: Tracking, output: files.PathLike, *, plots: bool = True) -> list[Path]:
    """Write `tracks.json`, `tracks.csv` and `tracks.png`, each atomically; return their paths."""
    require(isinstance(tracking, Tracking), "give what track_capture returns, to save it")
    document, rows, figure = (Path(output, f"tracks.{kind}") for kind in ("json", "csv", "png"))
    files.write_text(document, files.to_json(tracking.to_dict()) + "\n")
    names = ("id", *(name for name in COLUMNS if tracking.has_azimuth or name != "azimuth_deg"))
    each = [{"id": np.full(len(t.time_s), t.id), **t.columns} for t in tracking.tracks]
    write_csv(rows, {name: np.concatenate([[], *(t[name] for t in each)]) for name in names})
    if not plots:
        # An earlier figure would pass for this one.
        figure.unlink(missing_ok=True)
        return [document, rows]
    _draw(tracking, figure)
    return [document, rows, figure]


def _row(track: Track) -> list[str]:
    formats = {"time_s": ".2f", "range_m": ".1f", "velocity_mps": "+.2f", "azimuth_deg": "+.1f"}
    ends = [
        f"{values[0]:{formats[name]}} to {values[-1]:{formats[name]}}"
        for name, values in track.columns.items()
        if name in formats
    ]
    return [str(track.id), str(len(track.time_s)), *ends, f"{np.median(track.snr_db):.1f}"]


def _draw(tracking: Tracking, path: Path) -> None:
    from usrp_isac.plot.tracking import against_time, tracks
    from usrp_isac.report.figures import figure_file

    layout = "tr;tv" if tracking.has_azimuth else "tv"
    with figure_file(path, size=(11, 4.6), warnings=tracking.warnings) as figure:
        figure.set_layout_engine("constrained")
        panels = figure.subplot_mosaic(layout, width_ratios=(1 + tracking.has_azimuth, 1))
        tracks(tracking, panels["t"])
        against_time(tracking, "velocity_mps", panels["v"])
        if tracking.has_azimuth:
            against_time(tracking, "range_m", panels["r"])
