"""`usrp-isac tradeoff`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, shaping_options


@click.command("tradeoff")
@shaping_options.folder
@shaping_options.constellation
@options.filters
@shaping_options.snr_db
@shaping_options.comm_snr_db
@click.option(
    "--weak-db",
    type=float,
    metavar="X",
    help="The weak target's power over the strong one's; by default near the threshold.",
)
@click.option("--pfa", default=1e-4, show_default=True, metavar="P", help="False alarms per cell.")
@click.option("--steps", default=9, show_default=True, metavar="N", help="Codebooks on a curve.")
@shaping_options.trials
@shaping_options.seed
@options.as_json
def command(output: Path | None, as_json: bool, **settings: Any) -> None:
    """Simulate detection against rate as the shaping sweeps."""
    from usrp_isac.experiments.tradeoff import sweep_tradeoff
    from usrp_isac.report.shaping_tables import tradeoff_table

    with console.progress_bars() as progress:
        tradeoff = sweep_tradeoff(progress=progress, **settings)
    footer = "Add -o DIR to save the data and a figure."
    if output is not None:
        from usrp_isac.report.paper import save_tradeoff

        footer = console.list_files(output, save_tradeoff(tradeoff, output))
    console.show(tradeoff.to_dict(), f"{tradeoff_table(tradeoff)}\n\n{footer}", as_json=as_json)
