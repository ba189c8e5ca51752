"""`usrp-isac process`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, processing


@click.command("process")
@click.argument("capture", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, metavar="DIR", help="Save the result, arrays and figures."
)
@processing.all_options
@options.as_json
def command(
    capture: Path, output: Path | None, mat: bool, no_plots: bool, as_json: bool, **settings: Any
) -> None:
    """Turn a capture into range and velocity profiles and detections."""
    from usrp_isac import process_capture, save_report
    from usrp_isac.report.tables import result_table

    processing.require_output(output, mat, settings)
    with console.progress_bars() as progress:
        result = process_capture(capture, progress=progress, **settings)
    if output is None:
        footer = "Add -o DIR to save arrays and figures."
    else:
        written = save_report(result, output, plots=not no_plots, mat=mat)
        footer = console.list_files(output, written)
    text = f"{result_table(result)}\n\n{footer}"
    console.show(result.to_dict(), text, as_json=as_json, warnings=result.warnings)
