"""Results as short tables of plain text."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from usrp_isac.experiments.comparison import Experiment
from usrp_isac.notices import Notice, as_notice
from usrp_isac.notices.wording import counted
from usrp_isac.processor.result import FilterResult, Result
from usrp_isac.radar.geometry import Detection
from usrp_isac.support.files import printable

_PLACE = ("range (m)", "velocity (m/s)", "azimuth (°)")
_LEVELS = ("SNR (dB)", "theory (dB)", "level (dBFS)")
_LISTED = 12


def table(header: Sequence[str], rows: Sequence[Sequence[str]], *, labels: int = 1) -> str:
    """Return aligned columns: the first `labels` to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < labels else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (header, *rows)
    )


def result_table(result: Result) -> str:
    """Return each filter's target, and the best filter's strongest detections."""
    place = _place([result])
    rows = [
        [name.upper(), *_measures(measured, place), f"{measured.dynamic_range_db:.2f}"]
        for name, measured in result.filters.items()
    ]
    best = max(result.filters, key=lambda name: result.filters[name].dynamic_range_db)
    found = result.filters[best].detections
    heading = f"{counted(len(found), 'detection')} under {best.upper()}"
    if len(found) > _LISTED:
        heading += f", of which the strongest {_LISTED}"
    if found:
        sized = found[0].rcs_m2 is not None
        listed = [
            [
                *_with_errors(at)[: len(place)],
                *_numbers([at.snr_db]),
                *[f"{at.rcs_m2 or 0:.3g}"] * sized,
            ]
            for at in found[:_LISTED]
        ]
        header = [*place, _LEVELS[0], *["RCS (m²)"] * sized]
        heading += f", with standard errors:\n{table(header, listed, labels=0)}"
    summary = "\n".join([_summary(result), *note_lines(result.notes)])
    targets = table(("filter", *place, *_LEVELS, "dynamic range (dB)"), rows)
    return f"{summary}\n\nThe target:\n{targets}\n\n{heading}"


def experiment_table(experiment: Experiment) -> str:
    """Return each group's target, and what it gains over the first group's."""
    baseline, rows = next(iter(experiment.groups.values())), []
    place = _place(experiment.groups.values())
    for name, (group, result) in itertools.product(baseline.filters, experiment.groups.items()):
        gain = ["", ""]
        if result is not baseline:
            interval = experiment.interval_db(result, name)
            gain[0] = f"{np.mean(interval):+.2f} ± {np.ptp(interval) / 2:.2f}" if interval else "-"
            gain[1] = f"{experiment.theory_db(result, name):+.2f}"
        rows.append([name.upper(), group, *_measures(result.filters[name], place), *gain])
        if payload := experiment.payloads.get(group):
            rows[-1] += [
                f"{payload.bits_per_element:.2f}",
                "whole" if payload.whole else "damaged",
            ]
    summaries = [f"{group}: {_summary(result)}" for group, result in experiment.groups.items()]
    notes = dict.fromkeys(note for result in experiment.groups.values() for note in result.notes)
    header = ["filter", "group", *place, *_LEVELS, "gain (dB, 95%)", "theory"]
    header += ["delivered (bit/element)", "file"] if experiment.payloads else []
    return "\n".join([*summaries, *note_lines(notes), "", table(header, rows, labels=2)])


def all_warnings(outcome: Result | Experiment) -> list[Notice]:
    """Return a result's warnings, or a comparison's and then its groups', each only once."""
    if isinstance(outcome, Result):
        return list(map(as_notice, outcome.warnings))
    groups_of: dict[Notice, list[str]] = {}
    for group, result in outcome.groups.items():
        for warning in result.warnings:
            groups_of.setdefault(as_notice(warning), []).append(group)
    shared = [notice.about(", ".join(groups)) for notice, groups in groups_of.items()]
    return [*outcome.warnings, *shared]


def note_lines(notes: Iterable[str]) -> list[str]:
    """Return a capture's notes as lines for a terminal, each marked so that none reads as ours."""
    lines = (line for note in notes for line in note.splitlines())
    return [f"note: {printable(' '.join(line.split()))}" for line in lines]


def _summary(result: Result) -> str:
    source = f" of {result.codebook.name}" if result.codebook else ""
    if result.channels > 1:
        source += f" on {result.channels} channels"
    if result.settings.coherent:
        source += " in one dwell"
    text = (
        f"{counted(result.observations, 'observation')}{source}, SNR_in {result.snr_in_db:.2f} dB"
    )
    if result.residual_snr_db is not None:
        text += f", {result.residual_snr_db:.1f} dB after cancelling"
    return text


def _place(results: Iterable[Result]) -> tuple[str, ...]:
    """Return the headings of a place, which has an azimuth if any of the results do."""
    return _PLACE if any(result.range_azimuth for result in results) else _PLACE[:2]


def _with_errors(at: Detection) -> list[str]:
    """Return range, velocity and azimuth, each with an error that is rounded up."""
    values = _numbers((at.range_m, at.velocity_mps, at.azimuth_deg))
    errors = at.range_error_m, at.velocity_error_mps, at.azimuth_error_deg
    return [
        value if error is None else f"{value} ± {math.ceil(100 * error) / 100:.2f}"
        for value, error in zip(values, errors, strict=True)
    ]


def _measures(result: FilterResult, place: Sequence[str]) -> list[str]:
    if (at := result.target) is None:
        return ["-"] * (len(place) + len(_LEVELS))
    theory_db = at.snr_db + result.theory_dynamic_range_db - result.dynamic_range_db
    where = (at.range_m, at.velocity_mps, at.azimuth_deg)[: len(place)]
    return _numbers((*where, at.snr_db, theory_db, at.level_dbfs or 0))


def _numbers(values: Iterable[float | None]) -> list[str]:
    # Adding zero turns −0.0 into 0.0.
    return ["-" if value is None else f"{round(value, 2) + 0:.2f}" for value in values]
