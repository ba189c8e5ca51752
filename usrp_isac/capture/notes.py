"""The field log: free notes on the site, the antennas and the geometry, kept with a capture."""

import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from usrp_isac.errors import require

Notes: TypeAlias = str | Mapping[str, Any] | Sequence[Any]

MAX_CHARACTERS = 100_000


def as_notes(notes: Notes) -> tuple[str, ...]:
    """Return text, a list, or a mapping as a tuple of notes; an entry becomes `name: text`.

    Lists and mappings may be nested, and empty notes are dropped. What could not be stored in a
    capture's metadata, and read from it again, is refused.
    """
    texts = tuple(_flatten(notes))
    for text in texts:
        require(
            not re.search("[\0\ud800-\udfff]", text),
            f"notes holds {reprlib.repr(text)}, which is not valid text; give it in UTF-8",
        )
    size = sum(map(len, texts))
    require(size <= MAX_CHARACTERS, f"notes holds {size:,} characters; keep to {MAX_CHARACTERS:,}")
    return texts


def _flatten(value: object) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from (f"{name}: {text}".rstrip() for text in tuple(_flatten(entry)) or ("",))
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _flatten(entry)
    elif value is not None and (text := str(value).strip()):
        yield text
