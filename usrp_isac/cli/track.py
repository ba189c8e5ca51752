"""`usrp-isac track`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, processing


@click.command("track")
@click.argument("capture", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, metavar="DIR", help="Save JSON, CSV and a figure."
)
@click.option("--dwell", type=int, metavar="N", help="Frames in a dwell; by default, for 0.5 m/s.")
@processing.flag("max_range_m", help="Search up to this range in metres.")
@processing.flag("filters", multiple=False, default="wf", help="The one filter; wf by default.")
@processing.flag("window", default="hann", help="The taper, as in process; hann by default.")
@processing.flag(
    "pfa", help="The probability of a false alarm in a cell; by default, one in twenty dwells."
)
@processing.flag(
    "cancel_leak_m", help="Also cancel the wander of static paths nearer than this range in metres."
)
@processing.no_defaults
@options.no_plots
@options.as_json
def command(
    capture: Path, output: Path | None, filters: str, no_plots: bool, as_json: bool, **how: Any
) -> None:
    """Cancel the static scene, and follow all that moves."""
    from usrp_isac import save_tracks, track_capture
    from usrp_isac.report.tracks import track_table

    with console.progress_bars() as progress:
        tracking = track_capture(capture, filter=filters, progress=progress, **how)
    if output is None:
        footer = "Add -o DIR to save the tracks and a figure."
    else:
        footer = console.list_files(output, save_tracks(tracking, output, plots=not no_plots))
    text = f"{track_table(tracking)}\n\n{footer}"
    console.show(tracking.to_dict(), text, as_json=as_json, warnings=tracking.warnings)
