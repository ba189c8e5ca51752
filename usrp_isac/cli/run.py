"""`usrp-isac run`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, payload_options, processing


@click.command("run")
@options.config
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    required=True,
    metavar="DIR",
    help="For captures and results.",
)
@click.option(
    "--codebook",
    "codebooks",
    multiple=True,
    metavar="NAME|FILE",
    help="Repeat to compare codebooks with the first; one alone is compared with uniform.",
)
@options.notes
@processing.map_options
@payload_options.payload
@payload_options.link_snr_db
@options.transmit
@options.no_plots
@options.as_json
def command(
    config: str,
    output: Path,
    codebooks: tuple[str, ...],
    notes: tuple[str, ...],
    payload: Path | None,
    link_snr_db: float | None,
    transmit: bool,
    no_plots: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Run the field experiment, without and with shaping.

    CONFIG is a YAML file or a preset's name. The default, loopback, simulates the paper's test.
    """
    from usrp_isac import run_experiment, save_report

    loaded = options.load_with_notes(config, notes)
    with console.progress_bars() as progress:
        experiment = run_experiment(
            loaded,
            output,
            codebooks=codebooks,
            transmit=transmit,
            payload=payload_options.chosen(payload, link_snr_db),
            progress=progress,
            **settings,
        )
    written = save_report(experiment, output, plots=not no_plots)
    console.show_experiment(experiment, console.list_files(output, written), as_json=as_json)
