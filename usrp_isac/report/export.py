"""Writing results to a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.errors import require
from usrp_isac.experiments.comparison import Experiment
from usrp_isac.processor.result import Result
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
# Each time view's figure, and the name of its second axis.
_VIEWS = {
    "range_time": ("range-time.png", "range_m"),
    "spectrogram": ("spectrogram.png", "velocity_mps"),
}
_DETECTION_COLUMNS = ("range_m", "velocity_mps", "snr_db")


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
    for name in (*_FIGURES, *(figure for figure, _ in _VIEWS.values()), "profiles.mat"):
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
    lines = [",".join(["filter", *_DETECTION_COLUMNS, *["rcs_m2"] * sized])]
    for name, measured in result.filters.items():
        arrays[f"{name}_power"] = measured.power.astype(np.float32)
        arrays[f"{name}_range_profile_db"] = ranges[f"{name}_db"] = measured.range_profile_db
        arrays[f"{name}_velocity_profile_db"] = velocities[f"{name}_db"] = (
            measured.velocity_profile_db
        )
        found = [[getattr(at, key) for key in _DETECTION_COLUMNS] for at in measured.detections]
        arrays[f"{name}_detections"] = np.reshape(found, (-1, len(_DETECTION_COLUMNS)))
        for at, row in zip(measured.detections, found, strict=True):
            size = ["" if at.rcs_m2 is None else f"{at.rcs_m2:.5g}"] * sized
            lines.append(",".join([name, *(f"{value:.4f}" for value in row), *size]))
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


def _draw(groups: Mapping[str, Result], outcome: Result | Experiment, folder: Path) -> list[Path]:
    from usrp_isac.plot import range_profile, velocity_profile
    from usrp_isac.report import figures

    ranges, velocities, maps, sent, spectrum = paths = [folder / name for name in _FIGURES]
    warnings = all_warnings(outcome)
    figures.draw_interference(groups, spectrum, warnings)
    figures.draw_profiles(groups, ranges, warnings, range_profile)
    figures.draw_profiles(groups, velocities, warnings, velocity_profile)
    figures.draw_maps(groups, maps, warnings)
    figures.draw_constellations(list(groups.values()), sent)
    for kind in outcome.views if isinstance(outcome, Result) else ():
        paths.append(folder / _VIEWS[kind][0])
        figures.draw_time_view(next(iter(groups.values())), kind, paths[-1])
    return paths
