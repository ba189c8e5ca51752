"""Figures of constellations."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from usrp_isac.processor.result import Result
from usrp_isac.report.style import figure_file
from usrp_isac.shaping.codebook import Codebook

_COLOUR = "#332288"


def draw_constellations(groups: Mapping[str, Result], path: Path) -> None:
    """Draw what each group sent: its codebook, or for an import its demodulated symbols."""
    codebooks = [result.codebook for result in groups.values() if result.codebook]
    likeliest = max((float(codebook.probabilities.max()) for codebook in codebooks), default=1)
    with figure_file(path, size=(0.5 + 3.4 * len(groups), 4.2)) as figure:
        panels = figure.subplots(1, len(groups), sharex=True, sharey=True, squeeze=False)[0]
        for axes, result in zip(panels, groups.values(), strict=True):
            if result.codebook:
                plot_codebook(axes, result.codebook, likeliest=likeliest)
            else:
                axes.scatter(
                    result.sent_symbols.real, result.sent_symbols.imag, s=8, c=_COLOUR, lw=0
                )
                axes.set(title="Sent symbols", xlabel="In-phase", ylabel="Quadrature")
                axes.set_aspect("equal", adjustable="datalim")
            axes.label_outer()
        if codebooks:
            figure.supxlabel("A disc's area is its point's probability.", size=8)


def plot_codebook(axes: Axes, codebook: Codebook, *, likeliest: float) -> None:
    """Draw a codebook as discs whose area is in proportion to probability.

    Args:
        axes: Where to draw.
        codebook: What to draw.
        likeliest: The probability that gets the largest disc, so that panels can share a scale.
    """
    x, y = codebook.points.real, codebook.points.imag
    largest = min(250, 16_000 / len(x))
    axes.scatter(x, y, s=min(10, largest / 8), c="0.6", marker="+", lw=0.5)
    axes.scatter(x, y, s=largest * codebook.probabilities / likeliest, c=_COLOUR, lw=0)
    reach = 1.2 * float(np.abs([x, y]).max())
    axes.update_datalim([(-reach, -reach), (reach, reach)])
    rate = "" if codebook.air_bits is None else f", {codebook.air_bits:.2f} bit"
    axes.set(title=f"{codebook.name}{rate}", xlabel="In-phase", ylabel="Quadrature", aspect="equal")
