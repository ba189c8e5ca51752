"""Each capture's folder of results, and whether what it holds is current.

A hidden record in the folder names its capture, the job's key and the report's files. It is written
before them, so a report that was cut short, or changed since, does not match it.
"""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from usrp_isac.batch.fingerprint import file_mark, mark
from usrp_isac.batch.job import Job
from usrp_isac.errors import ConfigError
from usrp_isac.support import files

TABLE_FILE = "summary.csv"
RESULT_FILE = "result.json"
_RECORD_FILE = ".batch.json"
_FORMAT = "usrp-isac.batch-record/1"
_STALE = ".stale"


def assign_folders(captures: Sequence[Path], output: Path) -> dict[Path, Path]:
    """Return a folder for each capture: the one it had before, or else one of its own name.

    Namesakes take their parents' names too. What belongs to another capture, or to the user, is
    never given out.
    """
    folders, taken = {}, {TABLE_FILE}
    for entry in sorted(output.iterdir()) if output.is_dir() else ():
        if record := _record(entry):
            folders[Path(record["capture"])] = entry
        if record or not _is_vacant(entry):
            taken.add(_folded(entry.name))
    uses = Counter(_folded(capture.name) for capture in captures)
    # Those whose name is theirs alone choose first, so that no made-up name takes it.
    for capture in sorted(captures, key=lambda capture: uses[_folded(capture.name)]):
        if capture not in folders:
            names = _names(capture, shared=uses[_folded(capture.name)] > 1)
            name = next(name for name in names if _folded(name) not in taken)
            taken.add(_folded(name))
            folders[capture] = output / name
    return {capture: folders[capture] for capture in captures}


def is_current(folder: Path, job: Job) -> bool:
    """Return whether a folder holds the whole report of just this job."""
    record = _record(folder)
    if record is None or record.get("key") != job.key:
        return False
    found = {path.name: file_mark(path) for path in _report_files(folder)}
    return RESULT_FILE in found and found == record["files"]


def set_aside(folder: Path) -> None:
    """Rename an outdated report's files, so that they are neither lost nor taken for current."""
    for path in _report_files(folder):
        path.replace(path.with_name(path.name + _STALE))


def save(folder: Path, job: Job, report: Mapping[str, bytes]) -> None:
    """Write a job's report, in place of one that was set aside."""
    for path in _report_files(folder, _STALE):
        path.unlink()
    record = {
        "format": _FORMAT,
        "capture": str(job.capture.folder),
        "key": job.key,
        "files": {name: mark(data) for name, data in report.items()},
    }
    files.write_text(folder / _RECORD_FILE, files.to_json(record) + "\n")
    for name in sorted(report, key=lambda name: name == RESULT_FILE):
        with files.replacing(folder / name) as scratch:
            scratch.write_bytes(report[name])


def _record(folder: Path) -> dict[str, Any] | None:
    try:
        record = files.read_json(folder / _RECORD_FILE)
    except ConfigError:
        return None
    whole = isinstance(record.get("capture"), str) and isinstance(record.get("files"), dict)
    return record if whole and record.get("format") == _FORMAT else None


def _report_files(folder: Path, suffix: str = "") -> list[Path]:
    if (record := _record(folder)) is None:
        return []
    names = {name + suffix for name in record["files"]}
    return [path for path in folder.iterdir() if path.name in names]


def _is_vacant(entry: Path) -> bool:
    """Return whether this is a folder with at most the scratch file of its first record."""
    try:
        return all(path.name.endswith(f"-{_RECORD_FILE}") for path in entry.iterdir())
    except OSError:
        return False


def _names(capture: Path, *, shared: bool) -> Iterator[str]:
    parts = capture.parts[1:] or ("capture",)
    if not shared:
        yield parts[-1]
    longer = "-".join(parts[-2:])
    yield longer
    yield from (f"{longer}-{number}" for number in itertools.count(2))


def _folded(name: str) -> str:
    """Return what is the same in all names that some file system takes for one."""
    return unicodedata.normalize("NFC", name).casefold()
