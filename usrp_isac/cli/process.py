"""`usrp-isac process`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options
from usrp_isac.errors import require

_PROCESSING = (
    options.filters,
    click.option("--snr-db", type=float, metavar="X", help="SNR_in, in place of the estimate."),
    click.option(
        "--window",
        default="none",
        metavar="NAME",
        help="none (the default), hann, hamming, blackman or blackmanharris.",
    ),
    click.option(
        "--max-range", "max_range_m", type=float, metavar="M", help="End the map at M metres."
    ),
    click.option(
        "--pfa",
        type=float,
        metavar="P",
        help="The chance of a false detection in a cell; by default, one in a thousand maps.",
    ),
    click.option("--cfar", default="os", metavar="ca|os", help="The detector; os by default."),
    click.option("--guard", default=2, metavar="N", help="Its guard cells on each side; 2."),
    click.option("--train", type=int, metavar="N", help="Its training cells on each side; 4."),
    click.option(
        "--coherent", is_flag=True, help="Process the frames as one dwell, for slow targets."
    ),
    click.option(
        "--clutter", default="none", metavar="static", help="Cancel all that does not move."
    ),
    click.option(
        "--background",
        type=options.PATH,
        metavar="CAPTURE",
        help="Subtract this recording of the empty site.",
    ),
    click.option("--range-time", is_flag=True, help="Also save range against time."),
    click.option(
        "--spectrogram",
        "spectrogram_range_m",
        type=float,
        metavar="M",
        help="Also save a micro-Doppler spectrogram at M metres.",
    ),
    click.option("--mat", is_flag=True, help="Also save the arrays as profiles.mat, for MATLAB."),
    options.no_plots,
)


def processing_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `process` and `batch` share."""
    for option in reversed(_PROCESSING):
        function = option(function)
    return function


@click.command("process")
@click.argument("capture", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, metavar="DIR", help="Save the result, arrays and figures."
)
@processing_options
@options.as_json
def command(
    capture: Path, output: Path | None, mat: bool, no_plots: bool, as_json: bool, **settings: Any
) -> None:
    """Turn a capture into range and velocity profiles and detections."""
    from usrp_isac import process_capture, save_report
    from usrp_isac.report.tables import result_table

    require(
        output is not None
        or not (mat or settings["range_time"] or settings["spectrogram_range_m"] is not None),
        "--mat, --range-time and --spectrogram write files; add -o DIR",
    )
    with console.progress_bars() as progress:
        result = process_capture(capture, progress=progress, **settings)
    if output is None:
        footer = "Add -o DIR to save arrays and figures."
    else:
        written = save_report(result, output, plots=not no_plots, mat=mat)
        footer = console.list_files(output, written)
    text = f"{result_table(result)}\n\n{footer}"
    console.show(result.to_dict(), text, as_json=as_json, warnings=result.warnings)
