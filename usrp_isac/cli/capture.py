"""`usrp-isac capture`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options


@click.command("capture")
@options.config
@options.codebook
@options.new_capture
@options.notes
@options.transmit
@options.as_json
def command(
    config: str, codebook: str, output: Path, notes: tuple[str, ...], transmit: bool, as_json: bool
) -> None:
    """Transmit one group of frames, and record the echo.

    CONFIG is a YAML file or a preset's name. The default, loopback, simulates the paper's test.
    """
    from usrp_isac import record_capture
    from usrp_isac.experiments.quick_look import quick_look

    loaded = options.load_with_notes(config, notes)
    with console.progress_bars() as progress:
        capture = record_capture(
            loaded, output, codebook=codebook, transmit=transmit, progress=progress
        )
    console.show_capture(capture, as_json=as_json, doubts=quick_look(capture))
