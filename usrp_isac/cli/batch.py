"""`usrp-isac batch`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, processing

_SOME_FAILED = 1


@click.command("batch")
@click.argument(
    "captures",
    nargs=-1,
    required=True,
    # One that cannot be read belongs in the table, and must not stop the rest.
    type=click.Path(path_type=Path, readable=False),
    metavar="CAPTURE...",
)
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    required=True,
    metavar="DIR",
    help="For summary.csv, and a folder of results for each capture.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster, as tcp://HOST:PORT.")
@click.option("--workers", type=int, metavar="N", help="Local processes; by default one a core.")
@processing.all_options
@options.as_json
def command(
    captures: tuple[Path, ...], output: Path, no_plots: bool, as_json: bool, **settings: Any
) -> None:
    """Process many captures into one table and a result for each.

    A second run does only what is missing or out of date. A capture that fails does not stop the
    rest: the table gives its error, and the exit status is 1.
    """
    from usrp_isac.batch.run import process_campaign
    from usrp_isac.batch.summary import campaign_table

    with console.progress_bars() as progress:
        campaign = process_campaign(
            captures, output, plots=not no_plots, progress=progress, **settings
        )
    warnings = [
        notice.about(str(entry.capture)) for entry in campaign.entries for notice in entry.warnings
    ]
    console.show(campaign.to_dict(), campaign_table(campaign), as_json=as_json, warnings=warnings)
    for entry in campaign.entries:
        if entry.error is not None:
            cause = entry.error.removeprefix(f"{entry.capture}: ")
            click.echo(f"failed: {entry.capture}: {cause}", err=True)
    if campaign.counts["failed"]:
        raise click.exceptions.Exit(_SOME_FAILED)
