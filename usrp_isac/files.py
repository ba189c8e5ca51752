"""Finding, decoding and safely replacing files."""

import codecs
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from usrp_isac.errors import ConfigError, require

PathLike: TypeAlias = str | os.PathLike[str]

MAX_TEXT_BYTES = 16 * 2**20


def bundled(folder: str, suffix: str) -> dict[str, Path]:
    """Return the shipped files of `codebooks` or `hw_config`, by name."""
    package = Path(__file__).parent
    # A wheel holds the folder inside the package, a checkout beside it.
    home = package / folder if (package / folder).is_dir() else package.parent / folder
    return {path.stem: path for path in sorted(home.glob(f"*{suffix}"))}


def locate(name_or_path: PathLike, shipped: dict[str, Path], kind: str) -> Path:
    """Return the user's file if there is one, and otherwise the shipped file of that name."""
    path = Path(name_or_path)
    if path.exists() and not path.is_dir():
        return path
    name = str(name_or_path).lower()
    require(
        name in shipped,
        f"{path}: no such file, and no {kind} of that name; give a file or one of: "
        + ", ".join(shipped),
    )
    return shipped[name]


def read_text(path: Path) -> str:
    """Return a text file's contents, whichever common encoding an editor saved it in."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; check the path") from error
    require(len(data) <= MAX_TEXT_BYTES, f"{path}: is over 16 MiB; give a text file, not samples")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        # Keys and numbers are ASCII, so a wrongly guessed code page can only alter a remark.
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise ConfigError(f"{path}: is not text in a known encoding; save it as UTF-8")


def read_json(path: Path) -> dict[str, Any]:
    """Return the object that a JSON file holds."""

    def without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            require(key not in mapping, f"the key {key} is given twice")
            mapping[key] = value
        return mapping

    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=without_duplicates)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: is not valid JSON ({error}); mend or restore it") from error
    if not isinstance(document, dict):
        raise ConfigError(f"{path}: holds no JSON object; check that it is the right file")
    return document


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
