"""Results as short tables of plain text."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple

from usrp_isac.experiments.comparison import Experiment
from usrp_isac.processor.result import FilterResult, Result

_MEASURES = ("range (m)", "velocity (m/s)", "dynamic range (dB)", "theory (dB)")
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
    """Return each filter's peak and dynamic range, and the best filter's strongest detections."""
    rows = [[name.upper(), *_measures(measured)] for name, measured in result.filters.items()]
    best = max(result.filters, key=lambda name: result.filters[name].dynamic_range_db)
    found = result.filters[best].detections
    heading = f"{count(len(found), 'detection')} under {best.upper()}"
    if len(found) > _LISTED:
        heading += f", of which the strongest {_LISTED}"
    if found:
        listed = [_numbers(astuple(detection)) for detection in found[:_LISTED]]
        heading += f":\n{table((*_MEASURES[:2], 'SNR (dB)'), listed, labels=0)}"
    return f"{_summary(result)}\n\n{table(('filter', *_MEASURES), rows)}\n\n{heading}"


def experiment_table(experiment: Experiment) -> str:
    """Return each group's results, and what it gains over the first group."""
    baseline = next(iter(experiment.groups.values()))
    rows = [
        [
            name.upper(),
            group,
            *_measures(result.filters[name]),
            ""
            if result is baseline
            else f"{result.filters[name].dynamic_range_db - base.dynamic_range_db:+.2f}",
        ]
        for name, base in baseline.filters.items()
        for group, result in experiment.groups.items()
    ]
    summaries = "\n".join(
        f"{group}: {_summary(result)}" for group, result in experiment.groups.items()
    )
    return f"{summaries}\n\n{table(('filter', 'group', *_MEASURES, 'gain (dB)'), rows, labels=2)}"


def count(number: int, noun: str) -> str:
    """Return a number with its noun, in the plural where needed."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def note_lines(notes: Iterable[str]) -> list[str]:
    """Return a capture's notes as lines for a terminal, each marked so that none reads as ours."""
    lines = (line for note in notes for line in note.splitlines())
    return [f"note: {printable(' '.join(line.split()))}" for line in lines]


def printable(text: str) -> str:
    """Spell out control characters, and the bytes of a file name that are not UTF-8."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _summary(result: Result) -> str:
    source = f" of {result.codebook.name}" if result.codebook else ""
    if result.settings.coherent:
        source += " in one dwell"
    text = f"{count(result.observations, 'observation')}{source}, SNR_in {result.snr_in_db:.2f} dB"
    if result.residual_snr_db is not None:
        text += f", {result.residual_snr_db:.1f} dB after cancelling"
    return text


def _measures(result: FilterResult) -> list[str]:
    values = (
        result.peak.range_m,
        result.peak.velocity_mps,
        result.dynamic_range_db,
        result.theory_dynamic_range_db,
    )
    return _numbers(values)


def _numbers(values: Iterable[float]) -> list[str]:
    # Adding zero turns −0.0 into 0.0.
    return [f"{round(value, 2) + 0:.2f}" for value in values]
