"""Turning parsed YAML or JSON into checked dataclasses, with errors that name the key."""

import dataclasses
import difflib
import functools
import re
import reprlib
import types
import typing
from typing import Any, Literal, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from usrp_isac.errors import ConfigError, require

T = TypeVar("T")

# What a value may be followed by, chosen by the ending of its key. Letter case is free, so
# "mhz" is megahertz: no radio is tuned in millihertz.
_UNITS: dict[str, dict[str, float]] = {
    "hz": {
        prefix + unit: scale
        for prefix, scale in {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}.items()
        for unit in ("hz", "s/s", "sps")
    },
    "m": {"m": 1, "km": 1e3, "cm": 1e-2},
    "mps": {"m/s": 1, "km/h": 1 / 3.6},
    "db": {"db": 1},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z/]*)")


def check_format(found: object, kind: str, version: int, source: object) -> None:
    """Refuse a `format` value other than `usrp-isac.<kind>/<version>` or an older version."""
    match = re.fullmatch(rf"usrp-isac\.{kind}/([1-9]\d{{0,5}})", str(found))
    if match is None:
        raise ConfigError(f"{source}: its format is {found!r}; give a usrp-isac {kind}")
    require(
        int(match[1]) <= version,
        f"{source}: its format {found} is newer than usrp-isac.{kind}/{version}, "
        "which this version reads; upgrade usrp-isac",
    )


def parse(cls: type[T], data: object, source: object, *, skip_unknown: bool = False) -> T:
    """Build a dataclass from a parsed document.

    Args:
        cls: The dataclass. Its `__post_init__` may raise `ConfigError` with a message that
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
        return f"{key}.{first['ctx']['error']}".lstrip(".")
    if first["type"] == "missing":
        return f"{key} is missing; add it"
    remedy = first["msg"].replace("Input should be", "use").replace("a valid tuple", "a list")
    return f"{key} is {reprlib.repr(first['input'])}; {remedy.split(', unable')[0]}"


def _tidy(hint: Any, value: Any, key: str, skip_unknown: bool) -> Any:
    """Apply what people mean: units after numbers, any letter case, an empty section."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return None if value is None else _tidy(arguments[0], value, key, skip_unknown)
    if dataclasses.is_dataclass(hint):
        return _tidy_section(hint, {} if value is None else value, key, skip_unknown)
    if origin is tuple and (value is None or isinstance(value, list | tuple)):
        return [
            _tidy(arguments[0], item, f"{key}[{index}]", skip_unknown)
            for index, item in enumerate(value or ())
        ]
    if origin is Literal and isinstance(value, str):
        return value.strip().lower()
    if hint in (int, float):
        require(not isinstance(value, bool), f"{key} is {value}; use a number")
        return _number(value, key) if isinstance(value, str) else value
    return value


def _tidy_section(cls: Any, section: object, path: str, skip_unknown: bool) -> dict[str, Any]:
    hints = typing.get_type_hints(cls)
    if not isinstance(section, dict):
        raise ConfigError(
            f"{path or 'the top level'} is {reprlib.repr(section)}; "
            f"use keys with values, from: {', '.join(hints)}"
        )
    values = {}
    for spelling, value in section.items():
        name = str(spelling).strip().lower()
        key = f"{path}.{name}".lstrip(".")
        require(name not in values, f"{key} is given twice; remove one")
        if name in hints:
            values[name] = _tidy(hints[name], value, key, skip_unknown)
        elif not skip_unknown:
            near = difflib.get_close_matches(name, hints, n=1)
            remedy = f"did you mean {near[0]}?" if near else f"use one of: {', '.join(hints)}"
            raise ConfigError(f"unknown key {key}; {remedy}")
    return values


def _number(text: str, key: str) -> float | int:
    units = _UNITS.get(key.rpartition("_")[2], {})
    plain = text.strip().lower().replace("−", "-").replace("_", "")
    if re.fullmatch(r"[-+]?\d{1,30}", plain):
        return int(plain)
    match = _QUANTITY.fullmatch(plain)
    if match is None or (match[2] and match[2] not in units):
        raise ConfigError(
            f"{key} is {reprlib.repr(text)}; use a number such as 15, 0.5 or 3e9"
            + (", alone or with a unit that fits the key" if units else "")
        )
    return float(match[1]) * units.get(match[2], 1)
