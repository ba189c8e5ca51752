"""`usrp-isac compare`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, processing


@click.command("compare")
@click.argument(
    "captures", nargs=-1, required=True, type=options.PATH, metavar="CAPTURE CAPTURE..."
)
@processing.folder
@processing.all_options
@options.as_json
def command(
    captures: tuple[Path, ...],
    output: Path | None,
    mat: bool,
    no_plots: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Give the gain of existing captures over the first, as `run` does."""
    from usrp_isac import compare_captures

    processing.require_output(output, mat, settings)
    with console.progress_bars() as progress:
        experiment = compare_captures(captures, progress=progress, **settings)
    footer = processing.save(experiment, output, mat=mat, no_plots=no_plots)
    console.show_experiment(experiment, footer, as_json=as_json)
