"""`usrp-isac link`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options, running, shaping_options
from usrp_isac.support import files


@click.command("link")
@click.argument("capture", type=options.PATH)
@click.option("--channel", type=int, default=0, metavar="N", help="Which of several, or the first.")
@shaping_options.folder
@options.as_json
def command(capture: Path, channel: int, output: Path | None, as_json: bool) -> None:
    """Measure a capture's EVM, symbol error rate and rate."""
    running.suit_small_jobs()
    from usrp_isac import open_capture
    from usrp_isac.processor.link import measure_link
    from usrp_isac.report.shaping_tables import link_text

    with console.progress_bars() as progress:
        link = measure_link(open_capture(capture).channel(channel), progress=progress)
    footer = "Add -o DIR to draw the received constellation."
    if output is not None:
        from usrp_isac.report.figures import draw_constellations

        files.write_text(output / "link.json", files.to_json(link.to_dict()) + "\n")
        draw_constellations([link], figure := output / "received-constellation.png")
        footer = console.list_files(output, [figure])
    text = f"{link_text(link)}\n\n{footer}"
    console.show(link.to_dict(), text, as_json=as_json, warnings=link.warnings)
