"""Writing the paper's figures and the trade-off curve to a folder, each with its data as CSV."""

import csv
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from pathlib import Path

import numpy as np

from usrp_isac.experiments.charts import Chart
from usrp_isac.experiments.figures import PaperFigures
from usrp_isac.experiments.tradeoff import Tradeoff, TradeoffPoint
from usrp_isac.report.charts import draw_chart
from usrp_isac.report.figures import draw_ladders
from usrp_isac.support import files
from usrp_isac.support.progress import Progress, silent

_KINDS = (".png", ".pdf", ".csv")


def save_figures(figures: PaperFigures, folder: Path, *, progress: Progress = silent) -> list[Path]:
    """Write each figure as PNG, PDF and CSV; return the files' paths."""
    names = [*figures.charts, "constellations"]
    for done, (name, chart) in enumerate(figures.charts.items(), 1):
        draw_chart(chart, folder / f"{name}.png")
        _write_chart(chart, folder / f"{name}.csv")
        progress("draw", done, len(names))
    draw_ladders(figures.constellations, folder / "constellations.png")
    _write_rows(
        folder / "constellations.csv",
        ("filter", "tradeoff", "c0", "air_bits", "i", "q", "probability"),
        (
            (name, book.design["tradeoff"], book.design["c0"], book.air_bits, x.real, x.imag, p)
            for name, ladder in figures.constellations.items()
            for book in ladder
            for x, p in zip(book.points, book.probabilities, strict=True)
        ),
    )
    progress("draw", len(names), len(names))
    return [folder / f"{name}{kind}" for name, kind in itertools.product(names, _KINDS)]


def save_tradeoff(tradeoff: Tradeoff, folder: Path) -> list[Path]:
    """Write the curve as PNG, PDF, CSV and JSON; return the files' paths."""
    files.write_text(folder / "tradeoff.json", files.to_json(tradeoff.to_dict()) + "\n")
    _write_rows(
        folder / "tradeoff.csv",
        ("filter", *(field.name for field in fields(TradeoffPoint))),
        ((name, *astuple(at)) for name, points in tradeoff.filters.items() for at in points),
    )
    draw_chart(tradeoff.chart(), folder / "tradeoff.png")
    return [folder / f"tradeoff{kind}" for kind in (*_KINDS, ".json")]


def _write_chart(chart: Chart, path: Path) -> None:
    rows = []
    for panel in chart.panels:
        for curve in panel.curves:
            blank = np.full(len(curve.x), np.nan)
            simulated = blank if curve.simulated is None else curve.simulated
            limits = [blank, blank] if curve.interval is None else curve.interval
            values = np.column_stack([curve.x, curve.theory, simulated, *limits])
            rows += [(panel.title, curve.label, *row) for row in values]
    _write_rows(path, ("panel", "curve", "x", "theory", "simulated", "low", "high"), rows)


def _write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.8g}"
        return str(value).replace("−", "-")

    with files.replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *(map(cell, row) for row in rows)])
