"""The flags of the processing options, which `settings.py` declares.

Each is None unless given, so that a `processing` section can fill it.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from usrp_isac.cli import console, options
from usrp_isac.errors import require
from usrp_isac.settings import OPTIONS, TOPICS

if TYPE_CHECKING:
    from usrp_isac import Experiment, Result

_Command = Callable[..., None]
_Flag = Callable[[_Command], _Command]

_BY_TOPIC = sorted(OPTIONS, key=lambda name: TOPICS.index(OPTIONS[name].option.topic))
_VIEWS = [name for name in _BY_TOPIC if OPTIONS[name].option.topic == "view"]

folder = click.option(
    "-o", "--output", type=options.PATH, metavar="DIR", help="Save the result, arrays and figures."
)
no_defaults = click.option(
    "--no-defaults",
    "defaults",
    is_flag=True,
    callback=lambda context, option, given: not given,
    help="Ignore the processing section of the capture or the configuration.",
)
_mat = click.option("--mat", is_flag=True, help="Also save the arrays as profiles.mat, for MATLAB.")


def flag(name: str, **changes: Any) -> _Flag:
    """Return the flag of one option.

    Args:
        name: The option's field in `Settings`, and the keyword that the command receives.
        changes: Arguments of `click.option` in which one command differs, such as its default.
    """
    kind = OPTIONS[name].kind
    option = OPTIONS[name].option
    arguments: dict[str, Any] = {"metavar": option.metavar, "help": option.help}
    if kind is bool:
        arguments |= {"is_flag": True, "default": None}
    elif kind is tuple:
        arguments |= {
            "multiple": True,
            "callback": lambda context, parameter, words: words or None,
            "help": f"{option.help} May be repeated.",
        }
    else:
        arguments["type"] = click.Path() if option.is_path else kind
    return click.option(option.flag, name, **arguments | changes)


def map_options(function: _Command) -> _Command:
    """Add the options that decide a map."""
    flags = [flag(name) for name in _BY_TOPIC if name not in _VIEWS]
    return _with_flags(function, [*flags, no_defaults])


def all_options(function: _Command) -> _Command:
    """Add the options that decide a map, and those that decide which files are saved."""
    return map_options(_with_flags(function, [*map(flag, _VIEWS), _mat, options.no_plots]))


def _with_flags(function: _Command, flags: Iterable[_Flag]) -> _Command:
    # Click lists first the option that was added last.
    for add in reversed(list(flags)):
        function = add(function)
    return function


def require_output(output: Path | None, mat: bool, settings: dict[str, Any]) -> None:
    """Refuse options that write files, if there is no folder for them."""
    writes = mat or any(settings[name] is not None for name in _VIEWS)
    *others, last = ["--mat", *(OPTIONS[name].option.flag for name in _VIEWS)]
    require(
        output is not None or not writes, f"{', '.join(others)} and {last} write files; add -o DIR"
    )


def save(found: "Result | Experiment", output: Path | None, *, mat: bool, no_plots: bool) -> str:
    """Save the report if there is a folder for it, and return the lines that say so."""
    from usrp_isac import save_report

    if output is None:
        return "Add -o DIR to save arrays and figures."
    return console.list_files(output, save_report(found, output, plots=not no_plots, mat=mat))
