"""From a parsed document to a dataclass."""

import dataclasses
import difflib
import functools
import itertools
import math
import re
import reprlib
import types
import typing
from typing import Any, Literal, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from usrp_isac.errors import ConfigError, require
from usrp_isac.support.files import name_key
from usrp_isac.support.schema.quantities import read_number

T = TypeVar("T")


def check_format(found: object, kind: str, version: int, source: object) -> None:
    """Refuse a `format` value other than `usrp-isac.<kind>/<version>` or an older version."""
    match = re.fullmatch(rf"usrp-isac\.{kind}/([1-9]\d{{0,5}})", str(found).strip().lower())
    if match is None:
        raise ConfigError(f"{source}: its format is {reprlib.repr(found)}; give a usrp-isac {kind}")
    require(
        int(match[1]) <= version,
        f"{source}: its format {found} is newer than usrp-isac.{kind}/{version}, "
        "which this version reads; upgrade usrp-isac",
    )


def parse(cls: type[T], data: object, source: object, *, skip_unknown: bool = False) -> T:
    """Build a dataclass from a parsed document.

    Args:
        cls: The dataclass. Its `__post_init__` may raise `ConfigError`, best with a message that
            starts with the field's name.
        data: Nested mappings and lists.
        source: The file's name, for messages.
        skip_unknown: Pass over unknown keys, as in files that a later version may add to.
    """
    try:
        values = _tidy(cls, data, "", skip_unknown)
        return typing.cast(T, _adapter(typing.cast(Any, cls)).validate_python([values])[0])
    except ConfigError as error:
        raise ConfigError(f"{source}: {error}") from None
    except ValidationError as error:
        raise ConfigError(f"{source}: {_explain(error)}") from None


@functools.cache
def _adapter(cls: Any) -> TypeAdapter[Any]:
    # Pydantic takes a config for a container, but not for a bare dataclass.
    return TypeAdapter(list[cls], config=ConfigDict(allow_inf_nan=False))


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    path = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"][1:]
    )
    key = path.lstrip(".")
    if first["type"] == "value_error":
        message = str(first["ctx"]["error"])
        is_about_field = not message.startswith(("the ", "there ", "no ", "--"))
        return f"{key}{'.' if is_about_field else ': '}{message}" if key else message
    if first["type"] == "missing":
        return f"{key} is missing; add it"
    if first["input"] is None:
        return f"{key} has no value; give one, or remove the key"
    remedy = first["msg"].replace("Input should be", "use").replace("a valid tuple", "a list")
    return f"{key} is {reprlib.repr(first['input'])}; {remedy.split(', unable')[0]}"


def _tidy(hint: Any, value: Any, key: str, skip_unknown: bool) -> Any:
    """Apply what people mean: units after numbers, any letter case, an empty section."""
    if hint in (int, float):
        if isinstance(value, bool):
            raise ConfigError(f"{key} is {value}; use a number")
        return read_number(value, key) if isinstance(value, str) else value
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return None if value is None else _tidy(_member(arguments, value), value, key, skip_unknown)
    if dataclasses.is_dataclass(hint):
        return _tidy_section(hint, {} if value is None else value, key, skip_unknown)
    if origin is tuple and arguments[0] is str and isinstance(value, str):
        value = [value]
    if origin is tuple and (value is None or isinstance(value, list | tuple)):
        hints = itertools.chain(
            () if ... in arguments else arguments, itertools.repeat(arguments[0])
        )
        return [
            _tidy(next(hints), item, f"{key}[{index}]", skip_unknown)
            for index, item in enumerate(value or ())
        ]
    if origin is Literal and isinstance(value, str):
        return {name_key(str(choice)): choice for choice in arguments}.get(name_key(value), value)
    _check_storable(value, key)
    return value


def _member(hints: tuple[Any, ...], value: Any) -> Any:
    """Return the member of a union that a value is meant as."""
    for hint in hints:
        origin = typing.get_origin(hint)
        if (
            (origin is Literal and name_key(str(value)) in map(name_key, map(str, hint.__args__)))
            or (origin is tuple and isinstance(value, list | tuple))
            or (dataclasses.is_dataclass(hint) and isinstance(value, dict))
            or (hint is bool and isinstance(value, bool))
        ):
            return hint
    given = [hint for hint in hints if hint is not type(None)]
    return next((hint for hint in given if hint in (int, float, str)), given[0])


def _check_storable(value: Any, key: str) -> None:
    """Refuse what could be read but not written again, also where a field takes anything."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_storable(name, key)
            _check_storable(item, f"{key}.{name}")
    elif isinstance(value, float):
        require(math.isfinite(value), f"{key} is {value}; use a finite number")
    elif isinstance(value, str) and re.search("[\0\ud800-\udc7f\udd00-\udfff]", value):
        raise ConfigError(f"{key} is {reprlib.repr(value)}; use printable text")


@functools.cache
def _fields(cls: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(cls)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls)}


def _tidy_section(cls: Any, section: object, path: str, skip_unknown: bool) -> dict[str, Any]:
    hints = _fields(cls)
    if not isinstance(section, dict):
        raise ConfigError(
            f"{path or 'the top level'} is {reprlib.repr(section)}; "
            f"use keys with values, from: {', '.join(hints)}"
        )
    values, unknown = {}, []
    prefix = f"{path}." if path else ""
    for spelling, value in section.items():
        name = str(spelling).strip().lower()
        require(name not in values, f"{prefix}{name} is given twice; remove one")
        if name in hints:
            values[name] = _tidy(hints[name], value, prefix + name, skip_unknown)
        else:
            unknown.append(name[:60] if name.isprintable() else reprlib.repr(name))
    if unknown and not skip_unknown:
        raise ConfigError(f"unknown key {prefix}{unknown[0]}; {_suggest(unknown[0], hints)}")
    for field in dataclasses.fields(cls) if unknown else ():
        needed = field.default is dataclasses.MISSING is field.default_factory
        if needed and field.name not in values:
            for near in difflib.get_close_matches(field.name, unknown, n=1):
                raise ConfigError(f"unknown key {prefix}{near}; did you mean {field.name}?")
    return values


def _suggest(name: str, hints: dict[str, Any]) -> str:
    """Return the remedy for a key that is misspelt, lacks its unit, or is indented too little."""
    for section, hint in hints.items():
        for member in (hint, *typing.get_args(hint)):
            if dataclasses.is_dataclass(member) and name in _fields(typing.cast(Any, member)):
                return f"did you mean {section}.{name}? Indent it under {section}"
    near = difflib.get_close_matches(name, hints, n=1)
    return f"did you mean {near[0]}?" if near else f"use one of: {', '.join(hints)}"
