"""A campaign's table, for spreadsheets, for programs and for the terminal."""

import csv
import itertools
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from usrp_isac.notices import Notice, warning_fields, with_codes
from usrp_isac.notices.wording import counted
from usrp_isac.report.tables import table
from usrp_isac.support import files
from usrp_isac.support.files import printable

FORMAT = "usrp-isac.batch/1"
_OVERALL = ("observations", "codebook", "snr_in_db")
_MEASURES = ("range_m", "velocity_mps", "dynamic_range_db", "theory_dynamic_range_db", "detections")
_TARGET = ("range_m", "velocity_mps", "snr_db", "level_dbfs")
_LOCATED = ("azimuth_deg", "range_error_m", "velocity_error_mps", "azimuth_error_deg")


@dataclass(frozen=True)
class Entry:
    """What became of one capture.

    Attributes:
        capture: Its path, as it was given.
        folder: Where its report goes.
        result: The report's `result.json`, once there is a current one.
        error: Why it failed.
        reused: Whether the result is an earlier run's.
    """

    capture: Path
    folder: Path
    result: dict[str, Any] | None = None
    error: str | None = None
    reused: bool = False

    @property
    def status(self) -> Literal["ok", "failed", "pending"]:
        """Whether it has a result, has an error, or is still to do."""
        return "ok" if self.result else "pending" if self.error is None else "failed"

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The result's warnings. A reused one may be from before the codes."""
        if not self.result:
            return ()
        return with_codes(self.result["warnings"], self.result.get("warning_codes"))


@dataclass(frozen=True)
class Campaign:
    """The captures in the order given, the filters used, and the CSV table's path."""

    entries: tuple[Entry, ...]
    filters: tuple[str, ...]
    table: Path

    @property
    def counts(self) -> dict[str, int]:
        """How many captures this run processed, found current, and could not process."""
        kinds = Counter("reused" if entry.reused else entry.status for entry in self.entries)
        return {"processed": kinds["ok"], "reused": kinds["reused"], "failed": kinds["failed"]}

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `batch --json` prints."""
        captures = [
            {
                "capture": str(entry.capture),
                "status": entry.status,
                "reused": entry.reused,
                "folder": str(entry.folder) if entry.result else None,
                "error": entry.error,
                "result": entry.result and entry.result | warning_fields(entry.warnings),
            }
            for entry in self.entries
        ]
        return {"format": FORMAT, "table": str(self.table), **self.counts, "captures": captures}


def write_table(campaign: Campaign) -> None:
    """Replace the CSV table, which has a row for each capture."""
    results = [entry.result["filters"] for entry in campaign.entries if entry.result]
    names = dict.fromkeys(itertools.chain(*results)) or campaign.filters
    measures = [f"{name}_{measure}" for name in names for measure in _MEASURES]
    columns = ["capture", "status", "folder", *_OVERALL, *measures, "warnings", "error"]
    columns += [*(f"{name}_target_{key}" for name in names for key in _TARGET), "notes"]
    columns += [f"{name}_target_{key}" for name in names for key in _LOCATED]
    columns += ["warning_codes"]
    with (
        files.replacing(campaign.table) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, columns, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writeheader()
        for entry in campaign.entries:
            writer.writerow({key: _cell(value) for key, value in _row(entry).items()})


def campaign_table(campaign: Campaign) -> str:
    """Return each capture's target under its best filter, and the run's counts."""
    header = (
        "capture",
        "status",
        "filter",
        "range (m)",
        "velocity (m/s)",
        "SNR (dB)",
        "level (dBFS)",
        "azimuth (°)",
    )
    rows = []
    for entry in campaign.entries:
        row, shown = _row(entry), [""] * 6
        filters = entry.result["filters"] if entry.result else {}
        if targets := {name: each["target"] for name, each in filters.items() if each["target"]}:
            best = max(targets, key=lambda name: targets[name]["snr_db"])
            values = map(targets[best].get, (*_TARGET, "azimuth_deg"))
            shown = [best.upper(), *("" if x is None else f"{round(x, 2) + 0:.2f}" for x in values)]
        rows.append([printable(row["capture"]), "reused" if entry.reused else entry.status, *shown])
    width = len(header) - (not any(row[-1] for row in rows))
    listed = table(header[:width], [row[:width] for row in rows], labels=3)
    counts = ", ".join(f"{number} {kind}" for kind, number in campaign.counts.items())
    return (
        f"{listed}\n\n{counted(len(rows), 'capture')}: {counts}\n"
        f"The table is {printable(str(campaign.table))}"
    )


def _row(entry: Entry) -> dict[str, Any]:
    row: dict[str, Any] = {"capture": str(entry.capture), "status": entry.status}
    if not (result := entry.result):
        return row | {"error": entry.error}
    row["folder"] = entry.folder.name
    row |= {key: " | ".join(texts) for key, texts in warning_fields(entry.warnings).items()}
    row |= {key: result[key] for key in _OVERALL} | {"notes": " | ".join(result["notes"])}
    for name, measured in result["filters"].items():
        values = measured | measured["peak"] | {"detections": len(measured["detections"])}
        row |= {f"{name}_{measure}": values[measure] for measure in _MEASURES}
        target = measured["target"] or {}
        row |= {f"{name}_target_{key}": target.get(key) for key in (*_TARGET, *_LOCATED)}
    return row


def _cell(value: object) -> object:
    """Return a number as it is, and text in a form that no spreadsheet takes for a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
