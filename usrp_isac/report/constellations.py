"""Figures of constellations."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from usrp_isac.processor.link import Link
from usrp_isac.processor.result import Result
from usrp_isac.report.style import FILTER_COLOURS, figure_file
from usrp_isac.shaping.codebook import Codebook

_COLOUR = "#332288"
_DISCS = "A disc's area is its point's probability."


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
            figure.supxlabel(_DISCS, size=8)


def draw_codebook(codebook: Codebook, path: Path) -> None:
    """Draw one codebook."""
    with figure_file(path, size=(4.2, 4.4)) as figure:
        plot_codebook(figure.subplots(), codebook, likeliest=float(codebook.probabilities.max()))
        figure.supxlabel(_DISCS, size=8)


def draw_ladders(ladders: Mapping[str, Sequence[Codebook]], path: Path) -> None:
    """Draw a row of designed codebooks for each filter, as PNG and as PDF."""
    columns = max(map(len, ladders.values()))
    likeliest = max(float(book.probabilities.max()) for row in ladders.values() for book in row)
    size = (0.6 + 2 * columns, 0.7 + 2.15 * len(ladders))
    with figure_file(path, size=size, pdf=True) as figure:
        rows = figure.subplots(len(ladders), columns, sharex=True, sharey=True, squeeze=False)
        for panels, (name, ladder) in zip(rows, ladders.items(), strict=True):
            for axes, book in zip(panels, ladder, strict=True):
                # These panels are half as wide as a lone one, and so are their discs.
                plot_codebook(axes, book, likeliest=2.5 * likeliest, colour=FILTER_COLOURS[name])
                title = f"{name.upper()}, c₀ = {book.design['c0']:.3f}, {book.air_bits:.2f} bit"
                axes.set_title(title, size=9)
                axes.label_outer()
        figure.supxlabel(_DISCS, size=8)


def draw_link(link: Link, path: Path) -> None:
    """Draw the density of the equalised symbols, under the points that were sent."""
    x, y = link.equalised.real, link.equalised.imag
    reach = 1.15 * float(np.quantile(np.maximum(np.abs(x), np.abs(y)), 0.999))
    with figure_file(path, size=(5.4, 4.9)) as figure:
        axes = figure.subplots()
        counts = np.histogram2d(y, x, bins=181, range=[(-reach, reach)] * 2)[0]
        image = axes.imshow(
            np.ma.masked_equal(counts, 0),
            extent=(-reach, reach, -reach, reach),
            origin="lower",
            cmap="viridis_r",
            interpolation="nearest",
        )
        figure.colorbar(image, label="Received symbols in a bin", shrink=0.8)
        if link.alphabet:
            sent = link.alphabet.points[link.alphabet.priors > 0]
            size = min(14, 2000 / len(sent))
            axes.scatter(
                sent.real, sent.imag, s=size, c="#CC3311", marker="+", lw=0.6, label="sent"
            )
            axes.legend(loc="upper right")
        title = f"{link.codebook or 'Imported'}, equalised\nEVM {link.evm_db:.1f} dB"
        if link.air_bits is not None:
            title += f", symbol error rate {link.symbol_error_rate:.2g}, {link.air_bits:.2f} bit"
        axes.set(title=title, xlabel="In-phase", ylabel="Quadrature")
        axes.grid(visible=False)


def plot_codebook(
    axes: Axes, codebook: Codebook, *, likeliest: float, colour: str = _COLOUR
) -> None:
    """Draw a codebook as discs whose area is in proportion to probability.

    Args:
        axes: Where to draw.
        codebook: What to draw.
        likeliest: The probability that gets the largest disc, so that panels can share a scale.
        colour: Of the discs.
    """
    x, y = codebook.points.real, codebook.points.imag
    largest = min(250, 16_000 / len(x))
    axes.scatter(x, y, s=min(10, largest / 8), c="0.6", marker="+", lw=0.5)
    axes.scatter(x, y, s=largest * codebook.probabilities / likeliest, c=colour, lw=0)
    reach = 1.2 * float(np.abs([x, y]).max())
    axes.update_datalim([(-reach, -reach), (reach, reach)])
    rate = "" if codebook.air_bits is None else f", {codebook.air_bits:.2f} bit"
    axes.set(title=f"{codebook.name}{rate}", xlabel="In-phase", ylabel="Quadrature", aspect="equal")
