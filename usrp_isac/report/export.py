"""Writing results to a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac import files
from usrp_isac.arrays import RealArray
from usrp_isac.processor.result import Result
from usrp_isac.studies.experiment import Experiment

_FIGURES = ("range-profile.png", "velocity-profile.png", "map.png", "constellation.png")


def save_report(
    outcome: Result | Experiment, output: files.PathLike, *, plots: bool = True
) -> list[Path]:
    """Write `result.json`, the arrays as NPZ and CSV, and the figures; return the files' paths.

    An experiment's figures compare its groups, and each group's arrays go in a folder of its name.
    An earlier report in the same folder is replaced, each file atomically.
    """
    folder = Path(output)
    written = []
    if isinstance(outcome, Experiment):
        groups = outcome.groups
        for group, result in groups.items():
            written += save_report(result, folder / group, plots=False)
    else:
        groups = {outcome.codebook.name if outcome.codebook else "imported": outcome}
        written += _write_arrays(outcome, folder)
    files.write_text(folder / "result.json", files.to_json(outcome.to_dict()) + "\n")
    written.append(folder / "result.json")

    figures = [folder / name for name in _FIGURES]
    if plots:
        _draw(groups, *figures)
        return written + figures
    # An earlier result's figures would pass for this one's.
    for figure in figures:
        figure.unlink(missing_ok=True)
    return written


def write_csv(path: Path, columns: Mapping[str, RealArray]) -> None:
    """Replace a CSV file with numeric columns under a header of their names."""
    with files.replacing(path) as scratch:
        table = np.column_stack(list(columns.values()))
        np.savetxt(scratch, table, fmt="%.8g", delimiter=",", header=",".join(columns), comments="")


def _write_arrays(result: Result, folder: Path) -> list[Path]:
    arrays: dict[str, Any] = {"range_m": result.range_m, "velocity_mps": result.velocity_mps}
    ranges, velocities = {"range_m": result.range_m}, {"velocity_mps": result.velocity_mps}
    for name, measured in result.filters.items():
        arrays[f"{name}_power"] = measured.power.astype(np.float32)
        arrays[f"{name}_range_profile_db"] = ranges[f"{name}_db"] = measured.range_profile_db
        arrays[f"{name}_velocity_profile_db"] = velocities[f"{name}_db"] = (
            measured.velocity_profile_db
        )
    paths = [
        folder / name for name in ("profiles.npz", "range-profile.csv", "velocity-profile.csv")
    ]
    with files.replacing(paths[0]) as scratch:
        np.savez(scratch, **arrays)
    write_csv(paths[1], ranges)
    write_csv(paths[2], velocities)
    return paths


def _draw(
    groups: Mapping[str, Result], ranges: Path, velocities: Path, maps: Path, sent: Path
) -> None:
    from usrp_isac.report.constellations import draw_constellations
    from usrp_isac.report.profiles import draw_maps, draw_profiles

    draw_profiles(groups, ranges, along="range")
    draw_profiles(groups, velocities, along="velocity")
    draw_maps(groups, maps)
    draw_constellations(groups, sent)
