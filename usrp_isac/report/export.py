"""Writing results to a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.errors import require
from usrp_isac.experiments.comparison import Experiment
from usrp_isac.processor.result import Result
from usrp_isac.radar.geometry import Detection
from usrp_isac.report.tables import all_warnings
from usrp_isac.support import files
from usrp_isac.support.arrays import RealArray

_FIGURES = (
    "range-profile.png",
    "velocity-profile.png",
    "map.png",
    "constellation.png",
    "spectrum.png",
)
_AZIMUTH_FIGURES = ("range-azimuth.png", "plan.png")
# Each time view's figure, and the name of its second axis.
_VIEWS = {
    "range_time": ("range-time.png", "range_m"),
    "spectrogram": ("spectrogram.png", "velocity_mps"),
}
_DETECTION_COLUMNS = ("range_m", "velocity_mps", "snr_db")
_ERROR_COLUMNS = ("range_error_m", "velocity_error_mps")
_AZIMUTH_COLUMNS = ("azimuth_deg", "azimuth_error_deg")


def save_report(
    outcome: Result | Experiment, output: files.PathLike, *, plots: bool = True, mat: bool = False
) -> list[Path]:
    """Write `result.json`, the arrays as NPZ and CSV, and the figures; return the files' paths.

    An experiment's figures compare its groups, and each group's arrays go in a folder of its name.
    An earlier report in the same folder is replaced, each file atomically. `mat` adds the arrays
    as `profiles.mat`.
    """
    require(isinstance(outcome, Result | Experiment), "give a result or an experiment to save")
    folder = Path(output)
    written = []
    if isinstance(outcome, Experiment):
        groups = outcome.groups
        for group, result in groups.items():
            written += save_report(result, folder / group, plots=False, mat=mat)
    else:
        groups = {outcome.codebook.name if outcome.codebook else "imported": outcome}
        written += _write_arrays(outcome, folder, mat=mat)
    files.write_text(folder / "result.json", files.to_json(outcome.to_dict()) + "\n")
    written.append(folder / "result.json")

    if plots:
        written += _draw(groups, outcome, folder)
    # An earlier result's files would pass for this one's.
    views = (figure for figure, _ in _VIEWS.values())
    for name in (*_FIGURES, *_AZIMUTH_FIGURES, *views, "profiles.mat"):
        if folder / name not in written:
            (folder / name).unlink(missing_ok=True)
    return written


def write_csv(path: Path, columns: Mapping[str, RealArray]) -> None:
    """Replace a CSV file with numeric columns under a header of their names."""
    with files.replacing(path) as scratch:
        table = np.column_stack(list(columns.values()))
        np.savetxt(scratch, table, fmt="%.8g", delimiter=",", header=",".join(columns), comments="")


def _write_arrays(result: Result, folder: Path, *, mat: bool) -> list[Path]:
    arrays: dict[str, Any] = {"range_m": result.range_m, "velocity_mps": result.velocity_mps}
    ranges, velocities = {"range_m": result.range_m}, {"velocity_mps": result.velocity_mps}
    sized = result.settings.reference_rcs_m2 is not None
    added = [*_ERROR_COLUMNS, *_AZIMUTH_COLUMNS * bool(result.range_azimuth)]
    keys = [*_DETECTION_COLUMNS, *["rcs_m2"] * sized, *added]
    lines = [",".join(["filter", *keys])]
    for name, measured in result.filters.items():
        arrays[f"{name}_power"] = measured.power.astype(np.float32, order="C")
        arrays[f"{name}_range_profile_db"] = ranges[f"{name}_db"] = measured.range_profile_db
        arrays[f"{name}_velocity_profile_db"] = velocities[f"{name}_db"] = (
            measured.velocity_profile_db
        )
        found = [[getattr(at, key) for key in _DETECTION_COLUMNS] for at in measured.detections]
        arrays[f"{name}_detections"] = np.reshape(found, (-1, len(_DETECTION_COLUMNS)))
        lines += [
            ",".join([name, *(_field(at, key) for key in keys)]) for at in measured.detections
        ]
        for key in added:
            values = [getattr(at, key) for at in measured.detections]
            arrays[f"{name}_detections_{key}"] = np.array(values, float)
    if beams := result.range_azimuth:
        arrays["azimuth_deg"], arrays["range_azimuth_power"] = beams.azimuth_deg, beams.power
    if heard := result.interference:
        arrays["spectrum_hz"] = result.waveform.band * result.waveform.subcarrier_spacing_hz
        arrays["spectrum_dbfs"], arrays["frame_floor_dbfs"] = heard.received_dbfs, heard.floors_dbfs
    for kind, view in result.views.items():
        arrays[f"{kind}_time_s"], arrays[f"{kind}_{_VIEWS[kind][1]}"] = view.time_s, view.axis
        arrays[f"{kind}_power"] = view.power.astype(np.float32)
    names = ("profiles.npz", "range-profile.csv", "velocity-profile.csv", "detections.csv")
    paths = [folder / name for name in names]
    with files.replacing(paths[0]) as scratch:
        np.savez(scratch, **arrays)
    write_csv(paths[1], ranges)
    write_csv(paths[2], velocities)
    files.write_text(paths[3], "\n".join(lines) + "\n")
    if mat:
        from scipy.io import savemat

        paths.append(folder / "profiles.mat")
        with files.replacing(paths[-1]) as scratch, scratch.open("wb") as file:
            savemat(file, arrays | {"result_json": files.to_json(result.to_dict())})
    return paths


def _field(found: Detection, key: str) -> str:
    value = getattr(found, key)
    return "" if value is None else format(value, ".5g" if key == "rcs_m2" else ".4f")


def _draw(groups: Mapping[str, Result], outcome: Result | Experiment, folder: Path) -> list[Path]:
    from usrp_isac.plot import plan_view, range_azimuth_map, range_profile, velocity_profile
    from usrp_isac.report import figures

    ranges, velocities, maps, sent, spectrum = paths = [folder / name for name in _FIGURES]
    warnings = all_warnings(outcome)
    figures.draw_interference(groups, spectrum, warnings)
    figures.draw_profiles(groups, ranges, warnings, range_profile)
    figures.draw_profiles(groups, velocities, warnings, velocity_profile)
    figures.draw_maps(groups, maps, warnings)
    figures.draw_constellations(list(groups.values()), sent)
    if located := {group: result for group, result in groups.items() if result.range_azimuth}:
        paths += [folder / name for name in _AZIMUTH_FIGURES]
        figures.draw_azimuths(located, paths[-2], warnings, range_azimuth_map)
        figures.draw_azimuths(located, paths[-1], warnings, plan_view)
    for kind in outcome.views if isinstance(outcome, Result) else ():
        paths.append(folder / _VIEWS[kind][0])
        figures.draw_time_view(next(iter(groups.values())), kind, paths[-1])
    return paths
