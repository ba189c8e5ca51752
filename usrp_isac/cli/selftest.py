"""`usrp-isac selftest`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options


@click.command("selftest")
@click.argument("config")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    default="selftest.json",
    show_default=True,
    metavar="FILE",
    help="The new report.",
)
@options.transmit
@options.as_json
def command(config: str, output: Path, transmit: bool, as_json: bool) -> None:
    """Hold a radio on a cable to theory, and write a report.

    Join TX to RX through 30 dB of attenuation or more. CONFIG is a YAML file or a preset's name.
    The exit status is 1 if a check fails.
    """
    from usrp_isac import load_config
    from usrp_isac.capture.writer import check_destination
    from usrp_isac.doctor.selftest import self_test
    from usrp_isac.errors import require
    from usrp_isac.support import files

    require(not output.exists(), f"{output}: already exists; give -o a new name")
    check_destination(output, 0)
    with console.progress_bars() as progress:
        report = self_test(load_config(config), transmit=transmit, progress=progress)
    files.write_text(output, files.to_json(report) + "\n")
    verdict = f"The self-test {'passed' if report['ok'] else 'failed'}. Its report is {output}"
    console.show_checks(report, as_json=as_json, footer=verdict)
    if not report["ok"]:
        raise click.exceptions.Exit(1)
