"""`usrp-isac process`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options


@click.command("process")
@click.argument("capture", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, metavar="DIR", help="Save the result, arrays and figures."
)
@click.option(
    "--filter",
    "filters",
    multiple=True,
    default=("mf", "rf", "wf"),
    metavar="mf|rf|wf",
    help="May be repeated; all three by default.",
)
@click.option("--snr-db", type=float, metavar="X", help="SNR_in, in place of the estimate.")
@click.option(
    "--window",
    default="none",
    metavar="NAME",
    help="none (the default), hann, hamming, blackman or blackmanharris.",
)
@click.option(
    "--max-range", "max_range_m", type=float, metavar="M", help="End the map at M metres."
)
@options.no_plots
@options.as_json
def command(
    capture: Path, output: Path | None, no_plots: bool, as_json: bool, **settings: Any
) -> None:
    """Turn a capture into range and velocity profiles."""
    from usrp_isac import process_capture, save_report
    from usrp_isac.report.tables import result_table

    with console.progress_bars() as progress:
        result = process_capture(capture, progress=progress, **settings)
    if output is None:
        footer = "Add -o DIR to save arrays and figures."
    else:
        footer = console.list_files(output, save_report(result, output, plots=not no_plots))
    text = f"{result_table(result)}\n\n{footer}"
    console.show(result.to_dict(), text, as_json=as_json, warnings=result.warnings)
