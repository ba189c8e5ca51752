"""The figures that commands save: panels of `usrp_isac.plot`, side by side."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import matplotlib
from matplotlib.figure import Figure

from usrp_isac import plot
from usrp_isac.notices import doubts
from usrp_isac.plot.interference import frame_floors, received_spectrum
from usrp_isac.plot.style import ALARM, FILTER_COLOURS, FILTER_TITLES, FLAG, LEVEL_LABEL, STYLE
from usrp_isac.plot.time_views import time_view
from usrp_isac.processor.link import Link
from usrp_isac.processor.result import Result
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.files import replacing

_LINE_STYLES = ("-", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
# Below the axes, since a peak may be anywhere in them.
_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "frameon": False}
_MOST_WARNINGS = 6
_DISCS = "A disc's area is its point's probability."


@contextmanager
def figure_file(
    path: Path, *, size: tuple[float, float], pdf: bool = False, warnings: Sequence[str] = ()
) -> Iterator[Figure]:
    """Yield an empty figure of a size in inches, and then save it, with `pdf` also for print.

    Those of the warnings that are doubts are written under it.
    """
    warnings = doubts(warnings)
    lines = [
        line
        for warning in warnings[:_MOST_WARNINGS]
        for line in textwrap.wrap(f"Warning: {warning}", round(19 * size[0]), max_lines=3)
    ]
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"… and {len(warnings) - _MOST_WARNINGS} more, in result.json")
    with matplotlib.rc_context(STYLE), catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, and is whole in the tables.
        filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure = Figure(figsize=(size[0], size[1] + 0.125 * len(lines)), layout="compressed")
        yield figure
        for flag in figure.findobj(lambda artist: artist.get_gid() == FLAG):
            flag.remove()
        if lines:
            figure.supxlabel("\n".join(lines), x=0.01, ha="left", size=7, color=ALARM)
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=170)
        if pdf:
            with replacing(path.with_suffix(".pdf")) as scratch:
                figure.savefig(scratch)


def draw_profiles(
    groups: Mapping[str, Result], path: Path, warnings: Sequence[str], profile: Callable[..., Any]
) -> None:
    """Draw a panel for each filter with each group's profile; of several, the first in grey."""
    names = next(iter(groups.values())).filters
    with figure_file(path, size=(1.2 + 3.3 * len(names), 4.2), warnings=warnings) as figure:
        panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        for ax, name in zip(panels, names, strict=True):
            for order, (group, result) in enumerate(groups.items(), -(len(groups) > 1)):
                look = {"color": "0.5"} if order < 0 else {"ls": _LINE_STYLES[order % 4]}
                profile(result, ax, filters=name, label=group, **look)
            ax.plot([], [], "k--", lw=0.8, label=" noise floor in theory")
            ax.plot([], [], "ko", mfc="none", label=" detection")
            ax.legend(**_BELOW)
            ax.set_title(f"{FILTER_TITLES.get(name, name.upper())}\n{ax.get_title()}")
            ax.label_outer()
        figure.suptitle(_how(result), size=9)


def draw_maps(groups: Mapping[str, Result], path: Path, warnings: Sequence[str]) -> None:
    """Draw the range-Doppler maps on one colour scale: a row a group, a column a filter."""
    names = next(iter(groups.values())).filters
    size = 1.8 + 3.1 * len(names), 0.6 + 2.6 * len(groups)
    with figure_file(path, size=size, warnings=warnings) as figure:
        rows = figure.subplots(len(groups), len(names), sharex=True, squeeze=False)
        for panels, (group, result) in zip(rows, groups.items(), strict=True):
            for ax, name in zip(panels, names, strict=True):
                plot.range_doppler_map(result, ax, filter=name, colorbar=False)
                ax.set_title(f"{name.upper()}, {group}")
        lowest_db = min(ax.images[0].get_clim()[0] for ax in rows.flat)
        limits = max((ax.get_ylim() for ax in rows.flat), key=lambda span: span[1] - span[0])
        for ax in rows.flat:
            ax.images[0].set_clim(lowest_db, 0)
            ax.set_ylim(limits)
            ax.label_outer()
        rows[0, 0].legend(loc="upper right")
        figure.colorbar(rows[0, 0].images[0], ax=rows, label=LEVEL_LABEL, aspect=30)


def draw_azimuths(
    groups: Mapping[str, Result], path: Path, warnings: Sequence[str], draw: Callable[..., Any]
) -> None:
    """Draw each group's range-azimuth map or plan view, one under the other."""
    with figure_file(path, size=(7.2, 4 * len(groups)), warnings=warnings) as figure:
        panels = figure.subplots(len(groups), squeeze=False)[:, 0]
        for ax, (group, result) in zip(panels, groups.items(), strict=True):
            name = result.range_azimuth.filter_name if result.range_azimuth else ""
            draw(result, ax).set_title(f"{name.upper()}, {group}, {result.channels} antennas")


def draw_interference(groups: Mapping[str, Result], path: Path, warnings: Sequence[str]) -> None:
    """Draw each group's received spectrum, beside the floor of each of its frames."""
    with figure_file(path, size=(10, 4.2), warnings=warnings) as figure:
        left, right = panels = figure.subplots(1, 2, width_ratios=[3, 2])
        for order, (group, result) in enumerate(groups.items(), -(len(groups) > 1)):
            if result.interference:
                colour = "0.5" if order < 0 else f"C{order}"
                received_spectrum(result.interference, result.waveform, left, group, color=colour)
                frame_floors(result.interference, right, group, color=colour)
        for ax in panels:
            keys = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
            ax.legend(keys.values(), keys, **_BELOW, ncols=3)


def _how(result: Result) -> str:
    """Return the options that shape a profile, for its caption."""
    settings, joined = result.settings, "in one dwell" if result.settings.coherent else "averaged"
    words = [f"Frames {joined}", f"{settings.window} window".replace("none", "no")]
    if settings.cancel_leak_m:
        words.append(f"static paths within {settings.cancel_leak_m:g} m cancelled (shaded)")
    words += ["static clutter cancelled"] * (settings.clutter == "static")
    return ", ".join(words + ["background subtracted"] * bool(result.background))


def draw_time_view(result: Result, kind: str, path: Path) -> None:
    """Draw a result's `range_time` or `spectrogram`."""
    with figure_file(path, size=(6.4, 3.6), warnings=result.warnings) as figure:
        time_view(result, kind, figure.subplots())


def draw_constellations(sources: Sequence[Result | Codebook | Link], path: Path) -> None:
    """Draw constellations side by side, with their probabilities on one scale."""
    books = [each.codebook if isinstance(each, Result) else each for each in sources]
    shares = [float(book.probabilities.max()) for book in books if isinstance(book, Codebook)]
    with figure_file(path, size=(1.8 + 3.4 * len(sources), 4.5)) as figure:
        panels = figure.subplots(1, len(sources), sharex=True, sharey=True, squeeze=False)[0]
        for ax, source in zip(panels, sources, strict=True):
            plot.constellation(source, ax, likeliest=max(shares, default=1)).label_outer()
        figure.supxlabel(_DISCS * bool(shares), size=8)


def draw_ladders(ladders: Mapping[str, Sequence[Codebook]], path: Path) -> None:
    """Draw a row of designed codebooks for each filter, as PNG and as PDF."""
    columns = max(map(len, ladders.values()))
    # These panels are half as wide as a lone one, and so are their discs.
    scale = 2.5 * max(float(book.probabilities.max()) for row in ladders.values() for book in row)
    with figure_file(path, size=(0.6 + 2 * columns, 0.7 + 2.15 * len(ladders)), pdf=True) as figure:
        rows = figure.subplots(len(ladders), columns, sharex=True, sharey=True, squeeze=False)
        for panels, (name, ladder) in zip(rows, ladders.items(), strict=True):
            for ax, book in zip(panels, ladder, strict=True):
                plot.constellation(book, ax, color=FILTER_COLOURS.get(name, "k"), likeliest=scale)
                title = f"{name.upper()}, c₀ = {book.design['c0']:.3f}, {book.air_bits:.2f} bit"
                ax.set_title(title, size=9)
                ax.label_outer()
        figure.supxlabel(_DISCS, size=8)
