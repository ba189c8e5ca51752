"""From a dataclass to a document."""

import dataclasses
from typing import Any

# The `metadata` of a field that documents hold only if it differs from its default.
IF_SET = {"if_set": True}


def dump(value: Any) -> Any:
    """Do as `dataclasses.asdict` does, but leave out the `IF_SET` fields that have their defaults.

    A file that uses none of them is then one that a reader of its oldest format knows in full.
    """
    if dataclasses.is_dataclass(value):
        return {
            field.name: dump(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if field.metadata != IF_SET or getattr(value, field.name) != field.default
        }
    if isinstance(value, dict):
        return {key: dump(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(dump, value))
    return value
