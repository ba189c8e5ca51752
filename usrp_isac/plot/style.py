"""The look that all figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from usrp_isac.errors import require
from usrp_isac.notices import as_notice, doubts
from usrp_isac.notices.wording import counted
from usrp_isac.support.arrays import RealArray

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
FILTER_COLOURS = {"mf": "#0072B2", "rf": "#D55E00", "wf": "#009E73"}
FILTER_TITLES = {
    "mf": "Matched filter (MF)",
    "rf": "Reciprocal filter (RF)",
    "wf": "Wiener filter (WF)",
}
DETECTED, ALARM = "#FF3B6B", "#C1121F"
FLAG = "warnings"
VELOCITY_LABEL = "Velocity (m/s), positive away"
LEVEL_LABEL = "Power from the peak (dB)"

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.fontsize": 8,
    "legend.framealpha": 0.9,
    "lines.linewidth": 1.2,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    # A user's codebook name is text, whatever dollar signs it holds.
    "text.parse_math": False,
    "text.usetex": False,
}


def given_or_new(ax: Axes | None) -> Axes:
    """Return the caller's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    require(isinstance(ax, Axes), f"ax is {ax!r:.40}; give one matplotlib Axes")
    return ax


def range_label(warnings: Sequence[str]) -> str:
    """Return the label of a range axis, which says so if a result's ranges are only relative."""
    codes = {as_notice(warning).code for warning in warnings}
    is_relative = codes & {"import.relative_ranges", "decode.relative_ranges"}
    return "Range from the strongest path (m)" if is_relative else "Range (m)"


def flag_warnings(ax: Axes, warnings: Sequence[str]) -> Axes:
    """Say in a corner that what is drawn is in doubt, so that no picture travels without."""
    warnings = doubts(warnings)
    if warnings and not any(text.get_gid() == FLAG for text in ax.texts):
        words = f"{counted(len(warnings), 'warning')}: see result.warnings"
        ax.text(
            0.01, 0.01, words, transform=ax.transAxes, color=ALARM, size=8, va="bottom", gid=FLAG
        )
    return ax


def edges(axis: RealArray, cell: float = 1.0) -> tuple[float, float]:
    """Return where evenly spaced cells begin and end; a lone one is `cell` wide."""
    half = (float(np.ptp(axis)) / max(len(axis) - 1, 1) or cell) / 2
    return float(axis[0]) - half, float(axis[-1]) + half


def heat_map(ax: Axes, levels: RealArray, extent: tuple[float, ...], **style: Any) -> AxesImage:
    """Draw cells as they are, with the first row at the bottom."""
    ax.grid(visible=False)
    style["extent"] = extent
    return ax.imshow(levels, origin="lower", aspect="auto", interpolation="nearest", **style)
