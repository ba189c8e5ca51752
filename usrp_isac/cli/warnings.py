"""How every command prints a warning, and `--strict`, which makes a doubt a failure.

A warning reaches the user in one of two ways: with a command's result, or through the log while the
command runs. Both pass through here, so no command deals with `--strict` itself.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import click

from usrp_isac.notices import UNCODED, Notice, as_notice
from usrp_isac.notices.wording import counted

_IN_DOUBT = 1
_KEY = "usrp_isac.doubts"


class _Doubts(logging.Handler):
    """Holds the doubts of one run of a command. As a handler it sees those of any thread."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.sentences: set[str] = set()
        self.strict = False

    def emit(self, record: logging.LogRecord) -> None:
        notice = _logged_notice(record)
        if notice.level == "doubt":
            self.sentences.add(notice)


class LogLines(logging.Formatter):
    """Gives a logged warning the line of `show_warnings`, and leaves other records as they are."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        """Return the record's line, in the formatter's layout."""
        if record.levelno >= logging.WARNING:
            record.message = _line(_logged_notice(record))
        return super().formatMessage(record)


def add_strict(command: click.Command) -> None:
    """Give a command the option `--strict`, or each of its subcommands if it is a group."""
    if isinstance(command, click.Group):
        for subcommand in command.commands.values():
            add_strict(subcommand)
        return
    option = click.Option(
        ["--strict"],
        is_flag=True,
        expose_value=False,
        callback=_set_strict,
        help="Exit 1 if a warning puts the result in doubt.",
    )
    command.params.append(option)


@contextmanager
def failing_on_doubt(context: click.Context) -> Iterator[None]:
    """Let a command run to its end, and then exit 1 if it had `--strict` and a doubt."""
    doubts = _Doubts()
    context.meta[_KEY] = doubts
    logger = logging.getLogger("usrp_isac")
    logger.addHandler(doubts)
    try:
        yield
    finally:
        logger.removeHandler(doubts)
    if doubts.strict and doubts.sentences:
        click.echo(f"failed under --strict: {counted(len(doubts.sentences), 'doubt')}", err=True)
        context.exit(_IN_DOUBT)


def show_warnings(warnings: Iterable[str]) -> None:
    """Print warnings on stderr: first what was handled, and then the doubts."""
    notices = [as_notice(warning) for warning in warnings]
    handled = [notice for notice in notices if notice.level == "handled"]
    doubts = [notice for notice in notices if notice.level == "doubt"]
    for notice in handled + doubts:
        click.echo(_line(notice), err=True)
    count_doubts(doubts)


def count_doubts(sentences: Iterable[str]) -> None:
    """Tell `--strict` of doubts that the command has printed. Each counts once."""
    click.get_current_context().meta[_KEY].sentences.update(sentences)


def _set_strict(context: click.Context, option: click.Parameter, strict: bool) -> None:
    if strict and not context.resilient_parsing:
        context.meta[_KEY].strict = True


def _line(notice: Notice) -> str:
    label = "warning (handled)" if notice.level == "handled" else "warning"
    code = "" if notice.code == UNCODED else f" [{notice.code}]"
    return f"{label}: {notice}{code}"


def _logged_notice(record: logging.LogRecord) -> Notice:
    """Return the notice among a record's arguments, or else its message as an uncoded doubt."""
    for argument in record.args or ():
        if isinstance(argument, Notice):
            return argument
    return as_notice(record.getMessage())
