"""`usrp-isac doctor`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options


@click.command("doctor")
@options.config
@click.option(
    "--disk",
    type=options.PATH,
    default=".",
    metavar="DIR",
    help="Where captures will go; the current folder by default.",
)
@options.as_json
def command(config: str, disk: Path, as_json: bool) -> None:
    """Check UHD, the radio and this host; never transmits.

    CONFIG is a YAML file or a preset's name. The exit status is 1 if a check fails.
    """
    from usrp_isac import load_config
    from usrp_isac.doctor.diagnosis import diagnose

    diagnosis = diagnose(load_config(config), disk)
    console.show_checks(diagnosis.to_dict(), as_json=as_json)
    if not diagnosis.ok:
        raise click.exceptions.Exit(1)
