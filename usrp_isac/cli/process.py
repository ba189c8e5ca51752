"""`usrp-isac process`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, processing


@click.command("process")
@click.argument("capture", type=options.PATH)
@processing.folder
@processing.all_options
@options.as_json
def command(
    capture: Path, output: Path | None, mat: bool, no_plots: bool, as_json: bool, **settings: Any
) -> None:
    """Turn a capture into range and velocity profiles and detections."""
    from usrp_isac import process_capture
    from usrp_isac.report.tables import result_table

    processing.require_output(output, mat, settings)
    with console.progress_bars() as progress:
        result = process_capture(capture, progress=progress, **settings)
    footer = processing.save(result, output, mat=mat, no_plots=no_plots)
    text = f"{result_table(result)}\n\n{footer}"
    console.show(result.to_dict(), text, as_json=as_json, warnings=result.warnings)
