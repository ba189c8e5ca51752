"""Finding, decoding and safely replacing files."""

import codecs
import difflib
import json
import logging
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from usrp_isac.errors import ConfigError, require
from usrp_isac.notices import commands

logger = logging.getLogger(__name__)

PathLike: TypeAlias = str | os.PathLike[str]

MAX_TEXT_BYTES = 16 * 2**20
MAX_NESTING = 32

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BEFORE_REMARK = re.compile(r"""(?:"[^"]*"|'[^']*'|(?<=\S)#|[^#])*""")


def bundled(folder: str, suffix: str) -> dict[str, Path]:
    """Return the shipped files of `codebooks` or `hw_config`, by name."""
    package = Path(__file__).parents[1]
    # A wheel holds the folder inside the package, a checkout beside it.
    home = package / folder if (package / folder).is_dir() else package.parent / folder
    return {path.stem: path for path in sorted(home.glob(f"*{suffix}"))}


def name_key(name: str) -> str:
    """Return what is the same in every spelling of a name, such as `64-QAM` and `64qam`."""
    return re.sub(r"(?<=[a-z0-9])[-_\s]+", "", name.strip().lower())


def printable(text: str) -> str:
    """Spell out control characters, and the bytes of a file name that are not UTF-8."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def locate(name_or_path: PathLike, shipped: dict[str, Path], kind: str) -> Path:
    """Return the user's file if there is one, and otherwise the shipped file of that name."""
    path = Path(name_or_path)
    if path.exists() and not path.is_dir():
        return path
    for name, file in shipped.items():
        if name_key(name) == name_key(str(name_or_path)):
            return file
    near = difflib.get_close_matches(str(name_or_path).lower(), shipped, n=1)
    raise ConfigError(
        f"{path}: no such file, and no {kind} of that name; give a file or one of: "
        + ", ".join(shipped)
        + (f" (did you mean {near[0]}?)" if near else "")
    )


def read_text(path: Path, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return a text file's contents, whichever common encoding and line ends it was saved with."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; check the path") from error
    require(
        len(data) <= max_bytes,
        f"{path}: is over the limit of {max_bytes / 2**20:g} MiB; check that it is the right file",
    )
    return decode(data, path)


def decode(data: bytes, source: object) -> str:
    """Return bytes as text whose lines end in a line feed.

    A file does not tell its code page. Keys and numbers are ASCII and read the same in all of them,
    so the Western one is assumed, with a warning if that decides anything but a remark.
    """
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    require(
        "\0" not in text and (encoding == "utf-8" or not guessed),
        f"{source}: is not text in a known encoding; check the file, and save it as UTF-8",
    )
    # Old Windows tools end a file with Ctrl-Z.
    text = re.sub(r"\r{1,2}\n|\r", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))
    if guessed:
        _warn_of_guess(text, source)
    return text


def _warn_of_guess(text: str, source: object) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        content = None if line.isascii() else _BEFORE_REMARK.match(line)
        for word in content[0].split() if content else ():
            if not word.isascii():
                logger.warning("%s", commands.not_utf8(file=str(source), line=number, word=word))
                return


def read_json(path: Path) -> dict[str, Any]:
    """Return the object that a JSON file holds."""
    return parse_json(read_text(path), path)


def parse_json(text: str, source: object) -> dict[str, Any]:
    """Return the object in a JSON text, refusing a repeated key and deep nesting."""

    def without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            require(key not in mapping, f"the key {key} is given twice")
            mapping[key] = value
        return mapping

    too_deep = f"{source}: is nested more than {MAX_NESTING} deep; check that it is the right file"
    try:
        document = json.loads(text, object_pairs_hook=without_duplicates)
    except ValueError as error:
        raise ConfigError(f"{source}: is not valid JSON ({error}); mend or restore it") from error
    except RecursionError:
        raise ConfigError(too_deep) from None
    if not isinstance(document, dict):
        raise ConfigError(f"{source}: holds no JSON object; check that it is the right file")
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    require(not level, too_deep)
    return document


def require_new(path: Path) -> None:
    """Refuse a path at which something exists, since it may be the only copy."""
    require(not path.exists(), f"{path}: already exists, and would be lost; choose a new name")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is wholly written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file atomically with UTF-8 text."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def to_json(document: dict[str, Any]) -> str:
    """Return strict JSON, which has no NaN or infinity."""
    return json.dumps(document, indent=2, allow_nan=False)
