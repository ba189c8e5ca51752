"""Giving a function that takes `**options` a keyword for each declared option."""

import difflib
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

from usrp_isac.support.option import Declaration

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_keywords(
    options: Mapping[str, Declaration],
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Make a function behave as if it listed the options in the place of its `**options`.

    `inspect.signature` and `help` show each as a keyword whose default is None, and any other
    keyword raises `TypeError`. The options' help replaces the docstring's one line for `options`.
    An option that the function names itself is left to it. The function receives only the
    keywords that were given.
    """

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        added = [each for name, each in options.items() if name not in signature.parameters]
        signature = signature.replace(parameters=[*own, *map(_parameter, added)])

        @functools.wraps(function)
        def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            for name in kwargs:
                if name not in signature.parameters:
                    raise TypeError(_unexpected(function.__name__, name, signature.parameters))
            return function(*args, **kwargs)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        checked.__doc__ = _documented(function.__doc__ or "", added)
        return checked

    return decorate


def _parameter(declared: Declaration) -> inspect.Parameter:
    kind: Any = str | Iterable[str] if declared.kind is tuple else declared.kind
    return inspect.Parameter(
        declared.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind | None
    )


def _documented(docstring: str, added: list[Declaration]) -> str:
    def entries(line: re.Match[str]) -> str:
        indent = line[1]
        return "\n".join(f"{indent}{each.name}: {each.option.help}" for each in added)

    return re.sub(r"(?m)^( +)options: .*$", entries, docstring)


def _unexpected(function: str, name: str, known: Iterable[str]) -> str:
    """Return Python's own message for an unknown keyword, with the nearest one that is known."""
    message = f"{function}() got an unexpected keyword argument {name!r}"
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f"{message}. Did you mean {nearest[0]!r}?" if nearest else message
