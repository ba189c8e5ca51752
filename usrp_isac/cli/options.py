"""Arguments and options that several commands share."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from usrp_isac.config import Config

PATH = click.Path(path_type=Path)
LIVE_ENDPOINT = "tcp://127.0.0.1:5601"

config = click.argument("config", default="loopback", required=False)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
transmit = click.option(
    "--transmit", is_flag=True, help="Allow a real radio to emit; the simulator does not need it."
)
codebook = click.option(
    "--codebook",
    default="64qam-uniform",
    show_default=True,
    metavar="NAME|FILE",
    help="What the symbols are drawn from.",
)
filters = click.option(
    "--filter",
    "filters",
    multiple=True,
    default=("mf", "rf", "wf"),
    metavar="mf|rf|wf",
    help="May be repeated; all three by default.",
)
no_plots = click.option("--no-plots", is_flag=True, help="Draw no figures.")
new_capture = click.option(
    "-o", "--output", type=PATH, required=True, metavar="CAPTURE", help="The new capture's folder."
)
notes = click.option(
    "--note",
    "notes",
    multiple=True,
    metavar="TEXT",
    help="Keep this in the capture, after the configuration's notes; may be repeated.",
)
duration = click.option(
    "--duration", "duration_s", type=float, metavar="S", help="Stop after S seconds."
)
server_keys = click.option(
    "--keys",
    type=PATH,
    metavar="DIR",
    help="The server's folder from `usrp-isac keys`; any address but loopback needs it.",
)


def load_with_notes(name: str, more: tuple[str, ...]) -> "Config":
    """Return a configuration, with the notes of `--note` after its own."""
    from usrp_isac import load_config

    loaded = load_config(name)
    return replace(loaded, notes=(loaded.notes, more))


def bind(default: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return the option that says where to listen."""
    return click.option(
        "--bind", default=default, show_default=True, metavar="ENDPOINT", help="Where to listen."
    )
