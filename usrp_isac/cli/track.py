"""`usrp-isac track`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options


@click.command("track")
@click.argument("capture", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, metavar="DIR", help="Save JSON, CSV and a figure."
)
@click.option("--dwell", type=int, metavar="N", help="Frames in a dwell; by default, for 0.5 m/s.")
@click.option("--max-range", "max_range_m", type=float, metavar="M", help="Search up to M metres.")
@click.option("--filter", default="wf", show_default=True, metavar="mf|rf|wf", help="The filter.")
@click.option("--window", default="hann", show_default=True, metavar="NAME", help="As in process.")
@click.option(
    "--pfa", type=float, metavar="P", help="False detections in a cell; one in twenty dwells."
)
@click.option(
    "--cancel-leak",
    "cancel_leak_m",
    type=float,
    metavar="M",
    help="Also cancel the wander of static paths nearer than M metres.",
)
@click.option("--no-defaults", is_flag=True, help="Ignore the capture's processing section.")
@options.no_plots
@options.as_json
def command(
    capture: Path, output: Path | None, no_defaults: bool, no_plots: bool, as_json: bool, **how: Any
) -> None:
    """Cancel the static scene, and follow all that moves."""
    from usrp_isac import save_tracks, track_capture
    from usrp_isac.report.tracks import track_table

    with console.progress_bars() as progress:
        tracking = track_capture(capture, defaults=not no_defaults, progress=progress, **how)
    if output is None:
        footer = "Add -o DIR to save the tracks and a figure."
    else:
        footer = console.list_files(output, save_tracks(tracking, output, plots=not no_plots))
    text = f"{track_table(tracking)}\n\n{footer}"
    console.show(tracking.to_dict(), text, as_json=as_json, warnings=tracking.warnings)
