"""What commands print: the result on stdout, progress and warnings on stderr."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from usrp_isac.cli.warnings import count_doubts, show_warnings
from usrp_isac.notices import UNCODED, as_notice, doubts, warning_fields
from usrp_isac.notices.wording import counted
from usrp_isac.support.files import to_json
from usrp_isac.support.progress import Progress, silent

if TYPE_CHECKING:
    from usrp_isac.capture.reader import Capture
    from usrp_isac.experiments.comparison import Experiment
    from usrp_isac.payload.source import PayloadFrames


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a reporter that draws a bar for each stage on a terminal, and nothing elsewhere."""
    if not sys.stderr.isatty():
        yield silent
        return
    from tqdm import tqdm

    bars: list[Any] = []

    def report(stage: str, done: int, total: int) -> None:
        if not bars or bars[-1].desc != stage or done < bars[-1].n:
            if bars:
                bars.pop().close()
            layout = "{desc:<20}{percentage:4.0f}% |{bar:30}| {n}/{total} [{elapsed}<{remaining}]"
            bars.append(tqdm(desc=stage, total=total, bar_format=layout))
        bars[-1].update(done - bars[-1].n)

    try:
        yield report
    finally:
        for bar in bars:
            bar.close()


def show(
    document: dict[str, Any], text: str, *, as_json: bool, warnings: Iterable[str] = ()
) -> None:
    """Print a command's warnings, then its result as JSON or as text."""
    show_warnings(warnings)
    click.echo(to_json(document) if as_json else text)


def list_files(folder: Path, written: Iterable[Path]) -> str:
    """Return where a report is, with each figure's path."""
    figures = [f"  {path}" for path in written if path.suffix == ".png"]
    return "\n".join([f"Results are in {folder}", *(["Figures:", *figures] if figures else [])])


def show_experiment(experiment: "Experiment", footer: str, *, as_json: bool) -> None:
    """Print a comparison, with its own warnings and those of its groups."""
    from usrp_isac.report.tables import all_warnings, experiment_table

    text = f"{experiment_table(experiment)}\n\n{footer}"
    show(experiment.to_dict(), text, as_json=as_json, warnings=all_warnings(experiment))


def show_checks(document: dict[str, Any], *, as_json: bool, footer: str = "") -> None:
    """Print each check of `doctor` or `selftest`, with its remedy."""
    lines = []
    for check in document["checks"]:
        lines.append(f"{check['status']:<9}{check['name']:<15}{check['detail']}")
        if check["remedy"]:
            lines.append(f"{'':<24}remedy: {check['remedy']}")
    if footer:
        lines += ["", footer]
    warnings = [
        as_notice(check["detail"], check.get("code") or UNCODED)
        for check in document["checks"]
        if check["status"] == "warning"
    ]
    count_doubts(doubts(warnings))
    show(document, "\n".join(lines), as_json=as_json)


def show_capture(
    capture: "Capture",
    *,
    as_json: bool,
    more_warnings: Iterable[str] = (),
    payload: "PayloadFrames | None" = None,
) -> None:
    """Print what a new capture holds, with its own warnings and any more."""
    from usrp_isac.report.tables import note_lines

    metadata = capture.metadata
    warnings = [*capture.warnings, *more_warnings]
    document: dict[str, Any] = {
        "format": "usrp-isac.capture-summary/1",
        "capture": str(capture.path),
        "observations": len(capture),
        "channels": metadata.channels,
        "codebook": capture.codebook.name if capture.codebook else None,
        "start": metadata.bursts[0].start if metadata.bursts else None,
        "carrier_offset_hz": round(metadata.carrier_offset_hz, 3),
        "clock_offset_ppm": round(metadata.clock_offset_ppm, 4),
        "tx_clipped_samples": metadata.tx_clipped_samples,
        "rx_clipped_samples": metadata.rx_clipped_samples,
        "notes": list(capture.notes),
        **warning_fields(warnings),
    }
    text = f"{capture.path}: {counted(len(capture), 'observation')}"
    if metadata.channels > 1:
        text += f" in {metadata.channels} channels"
    if capture.codebook:
        clipped = counted(metadata.tx_clipped_samples, "sent sample")
        text += f" of {capture.codebook.name}, {clipped} clipped"
    else:
        text += f" from sample {document['start']}"
    if metadata.carrier_offset_hz:
        text += f", carrier offset {metadata.carrier_offset_hz / 1e3:+.3f} kHz"
    if metadata.clock_offset_ppm:
        text += f", clock offset {metadata.clock_offset_ppm:+.2f} ppm"
    if payload:
        document |= {"frames": metadata.frames, **payload.to_dict()}
        text += f"\n{payload}"
    text = "\n".join([text, *note_lines(capture.notes)])
    show(document, text, as_json=as_json, warnings=warnings)
