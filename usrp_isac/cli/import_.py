"""`usrp-isac import`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options
from usrp_isac.errors import require


@click.command("import")
@click.option("--tx", type=options.PATH, help="The samples sent, as whole frames.")
@click.option(
    "--tx-grid",
    type=options.PATH,
    help="In place of --tx: the sent symbols, as ([frames,] symbols, subcarriers). "
    "Zero is unknown or unused.",
)
@click.option("--rx", type=options.PATH, required=True, help="The recording.")
@click.option(
    "--config", required=True, metavar="CONFIG", help="Gives the waveform of both, and any array."
)
@options.new_capture
@click.option(
    "--datatype",
    metavar="T",
    help="A SigMF name such as ci16_le or cf32_le, if --rx does not tell.",
)
@click.option("--tx-datatype", metavar="T", help="The same for --tx.")
@click.option("--variable", metavar="NAME", help="Which array or recording, if --rx holds several.")
@click.option("--tx-variable", metavar="NAME", help="The same for --tx.")
@click.option("--channel", type=int, metavar="N", help="Which channel, if --rx holds several.")
@click.option("--tx-channel", type=int, metavar="N", help="The same for --tx.")
@click.option("--channels", type=int, metavar="COUNT", help="How many take turns in a raw --rx.")
@click.option("--tx-channels", type=int, metavar="COUNT", help="The same for --tx.")
@click.option("--tx-start", type=int, metavar="N", help="The sample of --tx at which frames begin.")
@click.option("--period", type=int, metavar="N", help="The samples in a loop that holds padding.")
@click.option(
    "--start",
    type=int,
    metavar="N",
    help="The sample of --rx at which a path of zero range begins. "
    "Without it, ranges are relative to the strongest path.",
)
@click.option("--repeat", is_flag=True, help="--tx was sent in a loop.")
@click.option(
    "--remove-offset",
    is_flag=True,
    help="Remove the offsets between two radios' carriers and sample clocks.",
)
@click.option("--swap-iq", is_flag=True, help="--rx holds Q before I.")
@options.notes
@options.as_json
def command(
    config: str, output: Path, notes: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Make a capture from another tool's recording: raw, SigMF, WAV, numpy or MATLAB."""
    from usrp_isac import import_recording

    loaded = options.load_with_notes(config, notes)
    require(
        loaded.calibration is None,
        f"{config}: names a calibration, which holds only for this toolkit's own captures; "
        "remove that key, and give the recording's zero of range with --start",
    )
    with console.progress_bars() as progress:
        capture = import_recording(
            output,
            waveform=loaded.waveform,
            notes=loaded.notes,
            processing=loaded.processing,
            array=loaded.array,
            progress=progress,
            **settings,
        )
    console.show_capture(capture, as_json=as_json)
