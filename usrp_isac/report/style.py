"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from usrp_isac.support.files import replacing

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
FILTER_COLOURS = {"mf": "#0072B2", "rf": "#D55E00", "wf": "#009E73"}
FILTER_TITLES = {
    "mf": "Matched filter (MF)",
    "rf": "Reciprocal filter (RF)",
    "wf": "Wiener filter (WF)",
}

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


@contextmanager
def figure_file(path: Path, *, size: tuple[float, float], pdf: bool = False) -> Iterator[Figure]:
    """Yield an empty figure of a size in inches, and save it afterwards. It needs no display.

    With `pdf`, a copy for print is saved beside it.
    """
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=size, layout="compressed")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=170)
        if pdf:
            with replacing(path.with_suffix(".pdf")) as scratch:
                figure.savefig(scratch)
