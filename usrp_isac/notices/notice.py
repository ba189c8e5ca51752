"""A warning that a program can tell from the others, and the way to declare one."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, ParamSpec

import yaml

Level = Literal["handled", "doubt"]
_Values = ParamSpec("_Values")

UNCODED = "uncoded"
_CODE = re.compile(r"[a-z0-9_.]{1,64}")


class Notice(str):
    """A warning's sentence, with what a program needs to act on it.

    It is a string, so it prints, compares and goes into JSON or YAML as its sentence does.

    Attributes:
        code: Its kind, such as `echo.missing`. A code keeps its meaning in every later release,
            but the sentence may be reworded.
        level: `handled` if something was found and dealt with, so that the result stands, or
            `doubt` if the result may be wrong.
        values: The figures and names in the sentence, by name. Files and messages do not hold
            them, so a notice that was read from one has none.
    """

    # Given a `__dict__`, scipy would save a notice for MATLAB as a struct without its sentence.
    __slots__ = ("code", "level", "values")

    code: str
    level: Level
    values: Mapping[str, Any]

    def __new__(
        cls,
        sentence: str,
        code: str = UNCODED,
        level: Level = "doubt",
        values: Mapping[str, Any] | None = None,
    ) -> "Notice":
        """Return a notice. One without a code, as in an older file, counts as a doubt."""
        notice = super().__new__(cls, sentence)
        notice.code = code
        notice.level = level
        notice.values = dict(values or {})
        return notice

    def __reduce__(self) -> tuple[type["Notice"], tuple[str, str, Level, Mapping[str, Any]]]:
        return Notice, (str(self), self.code, self.level, self.values)

    def about(self, subject: str) -> "Notice":
        """Return the same notice, saying first what it is about, such as `channel 1`."""
        return Notice(f"{subject}: {self}", self.code, self.level, self.values)


# PyYAML knows a string only by its exact type.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    yaml.add_representer(Notice, lambda dumper, notice: dumper.represent_str(str(notice)), _dumper)


class Entry(NamedTuple):
    """What the catalogue holds for a code: its level, and in one sentence what it means."""

    level: Level
    meaning: str


CATALOGUE: dict[str, Entry] = {
    UNCODED: Entry("doubt", "The warning comes from a file or a server that gave it no code."),
}


def declare(
    code: str, level: Level
) -> Callable[[Callable[_Values, str]], Callable[_Values, Notice]]:
    """Enter a code in the catalogue, and make the function that words it return a `Notice`.

    The function's arguments become the notice's `values`, and the first line of its docstring is
    the code's meaning.
    """

    def enter(wording: Callable[_Values, str]) -> Callable[_Values, Notice]:
        if code in CATALOGUE:
            raise ValueError(f"the warning code {code} is declared twice")
        meaning = (wording.__doc__ or "").partition("\n")[0]
        CATALOGUE[code] = Entry(level, meaning)
        signature = inspect.signature(wording)

        @functools.wraps(wording)
        def make(*args: _Values.args, **kwargs: _Values.kwargs) -> Notice:
            values = signature.bind(*args, **kwargs).arguments
            return Notice(wording(*args, **kwargs), code, level, values)

        return make

    return enter


def as_notice(warning: str, code: str = UNCODED) -> Notice:
    """Return a warning as a notice, given the code that was stored or sent beside its sentence."""
    if isinstance(warning, Notice):
        return warning
    # A later release may have written a code that this one does not know.
    level = CATALOGUE.get(code, CATALOGUE[UNCODED]).level
    return Notice(warning, code, level)


def with_codes(warnings: Sequence[str], codes: object) -> tuple[Notice, ...]:
    """Return the notices of a document, from its `warnings` and its `warning_codes`.

    Unless there is one code for each sentence, all are `uncoded`: an older document has no codes,
    and in one that was edited they may belong to other sentences.
    """
    if (
        isinstance(codes, list | tuple)
        and len(codes) == len(warnings)
        and all(isinstance(code, str) and _CODE.fullmatch(code) for code in codes)
    ):
        return tuple(map(as_notice, warnings, codes))
    return tuple(map(as_notice, warnings))


def doubts(warnings: Iterable[str]) -> list[Notice]:
    """Return those warnings after which a result may be wrong."""
    notices = map(as_notice, warnings)
    return [notice for notice in notices if notice.level == "doubt"]


def warning_fields(warnings: Iterable[str]) -> dict[str, list[str]]:
    """Return the `warnings` and the `warning_codes` of a JSON document, in the same order."""
    notices = [as_notice(warning) for warning in warnings]
    return {
        "warnings": [str(notice) for notice in notices],
        "warning_codes": [notice.code for notice in notices],
    }
