"""The `usrp-isac` command. Each module parses, calls the library and prints.

A module here that defines `command` is a command. It imports the library inside its function, so
that `--help` is quick.
"""

import importlib
import io
import logging
import pkgutil
import sys
from typing import Any

import click

from usrp_isac import __version__
from usrp_isac.cli.warnings import LogLines, add_strict, failing_on_doubt
from usrp_isac.errors import IsacError


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Turns what the user can put right into one message and exit status 2."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with failing_on_doubt(ctx):
                return super().invoke(ctx)
        except IsacError as error:
            raise _Refusal(str(error)) from error
        except MemoryError as error:
            raise _Refusal(
                f"ran out of memory{f' ({error})' if str(error) else ''}; close other programs, or "
                "use fewer frames, a shorter --max-range or a smaller file"
            ) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            name = error.filename2 or error.filename
            raise _Refusal(
                f"{f'{name}: ' if name else ''}{error.strerror or error}; "
                "check the path, its permissions and the disk's free space"
            ) from error
        except KeyboardInterrupt:
            click.echo("\nInterrupted. What was already written is kept.", err=True)
            ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="usrp-isac")
def main() -> None:
    """OFDM sensing measurements with USRP radios and shaped constellations."""
    handler = logging.StreamHandler()
    handler.setFormatter(LogLines())
    logging.basicConfig(handlers=[handler])
    # A note may hold letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


for _found in pkgutil.iter_modules(__path__):
    _module = importlib.import_module(f"{__name__}.{_found.name}")
    if hasattr(_module, "command"):
        add_strict(_module.command)
        main.add_command(_module.command)
