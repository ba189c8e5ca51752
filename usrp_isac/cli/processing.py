"""The processor's options. Each is None unless given, so a `processing` section can fill it."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from usrp_isac.cli import console, options
from usrp_isac.errors import require

if TYPE_CHECKING:
    from usrp_isac import Experiment, Result

_Command = Callable[..., None]


def _flag(*names: str, help: str) -> Any:
    return click.option(*names, is_flag=True, default=None, help=help)


def _number(flag: str, name: str, metavar: str, help: str, kind: type = float) -> Any:
    return click.option(flag, name, type=kind, metavar=metavar, help=help)


_MAP = (
    _number("--target-range", "target_range_m", "M", "The target is the strongest path near M m."),
    _number(
        "--cancel-leak", "cancel_leak_m", "M", "Cancel every static path nearer than M metres."
    ),
    click.option(
        "--filter",
        "filters",
        multiple=True,
        callback=lambda context, option, names: names or None,
        metavar="mf|rf|wf",
        help="May be repeated; all three by default.",
    ),
    click.option(
        "--window",
        metavar="NAME",
        help="none (the default), hann, hamming, blackman or blackmanharris.",
    ),
    _number("--max-range", "max_range_m", "M", "End the map at M metres."),
    _number("--snr-db", "snr_db", "X", "SNR_in, in place of the estimate."),
    _number("--pfa", "pfa", "P", "False detections in a cell; by default, one in a thousand maps."),
    click.option("--cfar", metavar="ca|os", help="The detector; os by default."),
    _number("--guard", "guard", "N", "Its guard cells on each side; 2.", int),
    _number("--train", "train", "N", "Its training cells on each side; 4.", int),
    _flag("--coherent/--no-coherent", help="Process the frames as one dwell, for slow targets."),
    click.option("--clutter", metavar="static", help="Cancel all that does not move."),
    click.option(
        "--background",
        type=click.Path(),
        metavar="CAPTURE",
        help="Subtract this recording of the empty site.",
    ),
    _number("--margin", "margin_samples", "N", "Read symbols N samples early, not as found.", int),
    _flag("--keep-interference", help="Subtract no tone, and leave out no frame."),
    _number(
        "--reference-rcs", "reference_rcs_m2", "M2", "A reflector's RCS, which gives the others."
    ),
    _number("--reference-range", "reference_range_m", "M", "Its range, if it is not the target."),
    click.option(
        "--no-defaults",
        "defaults",
        is_flag=True,
        callback=lambda context, option, given: not given,
        help="Ignore the processing section of the capture or the configuration.",
    ),
)
folder = click.option(
    "-o", "--output", type=options.PATH, metavar="DIR", help="Save the result, arrays and figures."
)
_FILES = (
    _flag("--range-time", help="Also save range against time."),
    _number(
        "--spectrogram", "spectrogram_range_m", "M", "Also save the micro-Doppler at M metres."
    ),
    click.option("--mat", is_flag=True, help="Also save the arrays as profiles.mat, for MATLAB."),
    options.no_plots,
)


def map_options(function: _Command) -> _Command:
    """Add the options that decide a map."""
    for option in reversed(_MAP):
        function = option(function)
    return function


def all_options(function: _Command) -> _Command:
    """Add those, and the options that decide which files are saved."""
    for option in reversed(_FILES):
        function = option(function)
    return map_options(function)


def require_output(output: Path | None, mat: bool, settings: dict[str, Any]) -> None:
    """Refuse options that write files, if there is no folder for them."""
    writes = mat or settings["range_time"] or settings["spectrogram_range_m"] is not None
    require(
        output is not None or not writes,
        "--mat, --range-time and --spectrogram write files; add -o DIR",
    )


def save(found: "Result | Experiment", output: Path | None, *, mat: bool, no_plots: bool) -> str:
    """Save the report if there is a folder for it, and return the lines that say so."""
    from usrp_isac import save_report

    if output is None:
        return "Add -o DIR to save arrays and figures."
    return console.list_files(output, save_report(found, output, plots=not no_plots, mat=mat))
