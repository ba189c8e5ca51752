"""Declaring an option once, as a field of a dataclass.

The command line, the checks and the keywords of a function are all made from such fields.
"""

import dataclasses
import os
import types
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from usrp_isac.errors import require, require_between

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Option:
    """All that is said of an option, beside its field's name, type and default.

    Attributes:
        flag: Its spelling on the command line. A switch that can be turned off is `--on/--off`.
        metavar: What stands for its value in `--help`. A switch has none.
        help: What it does, in words that suit both the flag and the Python keyword.
        topic: The options of one topic are listed together.
        noun: How an error names it; by default, as its field is named.
        limits: The lowest and the highest number allowed.
        choices: The words allowed, in lower case.
        check: For limits that another module owns: returns the value as it is to be kept, or
            raises `ConfigError`.
        ceiling: Returns the highest number allowed with a given waveform; the lowest is then 0.
        is_path: Whether it names a file or a folder. A configuration gives that relative to itself.
    """

    flag: str
    metavar: str | None = None
    _: dataclasses.KW_ONLY
    help: str
    topic: str
    noun: str | None = None
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    check: Callable[[Any], Any] | None = None
    ceiling: Callable[[Any], float] | None = None
    is_path: bool = False

    def with_default(self, default: _Value) -> _Value:
        """Return the dataclass field that declares this option."""
        return dataclasses.field(default=default, metadata={"option": self})


class Declaration(NamedTuple):
    """An option, with the field that holds it.

    Attributes:
        name: Its Python keyword, which is also its key in a configuration.
        kind: `bool`, `int`, `float`, `str`, or `tuple` for several words.
        default: Its value unless one is given.
        option: Its flag, help and limits.
    """

    name: str
    kind: type
    default: Any
    option: Option

    @property
    def noun(self) -> str:
        """How an error names the option."""
        return self.option.noun or self.name

    def checked(self, value: Any) -> Any:
        """Return a value as it is to be kept, with words in lower case, or raise `ConfigError`."""
        option = self.option
        if value is None and self.default is None:
            return None
        if option.is_path:
            value = os.fspath(value) if isinstance(value, os.PathLike) else value
        elif self.kind is str:
            value = str(value).lower()
        if option.limits:
            require_between(self.noun, value, *option.limits)
        if self.kind is int:
            is_whole = hasattr(value, "__index__")
            require(is_whole, f"{self.noun} is {value!r:.60}; use a whole number")
        if option.choices:
            remedy = f"use {' or '.join(option.choices)}"
            require(value in option.choices, f"there is no {self.noun} {value!r}; {remedy}")
        return option.check(value) if option.check else value


def declarations(cls: Any) -> dict[str, Declaration]:
    """Return a dataclass's options by name, in the order of its fields."""
    return {
        field.name: Declaration(
            field.name, _kind(field.type), field.default, field.metadata["option"]
        )
        for field in dataclasses.fields(cls)
    }


def _kind(annotation: Any) -> type:
    """Return `float` for `float | None`, and `tuple` for `tuple[str, ...]`."""
    if isinstance(annotation, types.UnionType):
        annotation = typing.get_args(annotation)[0]
    return typing.cast(type, typing.get_origin(annotation) or annotation)
