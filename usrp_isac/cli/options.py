"""Arguments and options that several commands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path)

config = click.argument("config", default="loopback", required=False)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
transmit = click.option(
    "--transmit", is_flag=True, help="Allow a real radio to emit; the simulator does not need it."
)
no_plots = click.option("--no-plots", is_flag=True, help="Draw no figures.")
new_capture = click.option(
    "-o", "--output", type=PATH, required=True, metavar="CAPTURE", help="The new capture's folder."
)
