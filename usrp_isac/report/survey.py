"""What `listen` heard, as text and as a figure."""

from pathlib import Path

import numpy as np

from usrp_isac.acquisition.listen import Survey
from usrp_isac.support.arrays import to_db

_COLUMNS, _ROWS = 64, 8
_MOST_LISTED = 20


def survey_text(survey: Survey) -> str:
    """Return a sketch of the spectrum, and a table of the interferers."""
    lines = [
        *_sketch(survey),
        "",
        f"Noise floor {survey.floor_dbfs_per_hz:.1f} dBFS/Hz, over {survey.duration_s:.3g} s",
    ]
    if len(survey.levels_dbfs) > 1:
        levels = ", ".join(f"{level:.1f}" for level in survey.levels_dbfs)
        lines.append(f"That is the first channel's; the channels' levels are {levels} dBFS")
    if not survey.interferers:
        return "\n".join([*lines, "No interferer stands out of it"])
    lines.append("    kind               MHz  MHz wide   dBFS  dB over floor  duty  subcarriers")
    for number, each in enumerate(survey.interferers[:_MOST_LISTED], 1):
        hit = survey.subcarriers(each)
        lines.append(
            f"{number:2}  {each.kind:10}{each.frequency_hz / 1e6:12.3f}"
            f"{each.bandwidth_hz / 1e6:10.3f}"
            f"{each.level_dbfs:7.1f}{each.over_floor_db:15.1f}{each.duty_cycle:6.0%}  "
            + (" to ".join(map(str, dict.fromkeys(hit))) if hit else "none")
        )
    if len(survey.interferers) > _MOST_LISTED:
        lines.append(
            f"and {len(survey.interferers) - _MOST_LISTED} weaker ones, which --json lists"
        )
    return "\n".join(lines)


def _sketch(survey: Survey) -> list[str]:
    """Return rows of `#` for the mean and `.` for the peak, in dB over the floor."""
    found = survey.spectrum
    mean_db, peak_db = (
        to_db([part.max() / found.floor for part in np.array_split(powers, _COLUMNS)])
        for powers in (found.mean, found.peak)
    )
    step = max(int(np.ceil(peak_db.max() / _ROWS)), 4)
    rows = [
        f"{level:+4} dB |"
        + "".join(np.where(mean_db > level - 2, "#", np.where(peak_db > level, ".", " "))).rstrip()
        for level in range(step * (_ROWS - 1), -1, -step)
    ]
    low, high = (f"{hz / 1e6:.6g} MHz" for hz in found.frequencies_hz[[0, -1]])
    return [*rows, f"{'':9}{low}{high:>{_COLUMNS - len(low)}}"]


def save_spectrum(survey: Survey, path: Path) -> None:
    """Draw the spectrum into a file."""
    from usrp_isac.plot.spectrum import spectrum
    from usrp_isac.report.figures import figure_file

    with figure_file(path, size=(7.5, 3.6)) as figure:
        spectrum(survey, figure.add_subplot())
