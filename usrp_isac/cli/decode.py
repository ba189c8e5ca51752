"""`usrp-isac decode`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, running


@click.command("decode")
@click.argument("source", type=options.PATH, metavar="INPUT")
@click.option(
    "--config",
    metavar="CONFIG",
    help="Gives the waveform; by default a capture's own, and otherwise the paper's.",
)
@click.option("--codebook", metavar="NAME|FILE", help="The sender's; by default a capture's own.")
@click.option(
    "-o", "--output", type=options.PATH, required=True, metavar="FILE", help="The new file."
)
@click.option(
    "--capture",
    type=options.PATH,
    metavar="DIR",
    help="Also write a capture for sensing, whose reference is the decoded data.",
)
@click.option("--datatype", metavar="T", help="Such as ci16_le or cf32_le, if INPUT does not tell.")
@click.option("--variable", metavar="NAME", help="Which array or recording, of several in INPUT.")
@click.option("--channel", type=int, metavar="N", help="Which of several; of a capture, the first.")
@click.option("--channels", type=int, metavar="COUNT", help="How many take turns in a raw INPUT.")
@click.option("--swap-iq", is_flag=True, help="INPUT holds Q before I.")
@options.as_json
def command(source: Path, config: str | None, output: Path, as_json: bool, **settings: Any) -> None:
    """Decode the file that a capture or a recording carries.

    Exits 0 only if the file is whole. A damaged one is kept as FILE.partial, with exit status 1.
    """
    running.suit_small_jobs()
    from usrp_isac import decode_recording, load_config
    from usrp_isac.report.delivery_text import damage_text, delivery_text

    waveform = None if config is None else load_config(config).waveform
    with console.progress_bars() as progress:
        delivery = decode_recording(
            source, output, waveform=waveform, progress=progress, **settings
        )
    console.show(
        delivery.to_dict(), delivery_text(delivery), as_json=as_json, warnings=delivery.warnings
    )
    if not delivery.whole:
        raise click.ClickException(damage_text(delivery))
