"""Constellations: a codebook's probabilities, loose symbols, or what a link received."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from usrp_isac.plot.style import given_or_new, heat_map
from usrp_isac.processor.link import Link
from usrp_isac.processor.result import Result
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import as_numbers

_MOST_SYMBOLS = 2**14


def constellation(
    source: Codebook | Result | Link | ArrayLike,
    ax: Axes | None = None,
    *,
    color: str = "#332288",
    likeliest: float | None = None,
) -> Axes:
    """Draw symbols in the complex plane; a codebook's as discs whose area is their probability.

    Args:
        source: A codebook, what a result sent, a link's equalised symbols, or an array of symbols.
        ax: Where to draw; by default in a new figure.
        color: Of the discs or the symbols.
        likeliest: The probability that gets the largest disc, so that panels can share a scale.

    >>> isac.plot.constellation(isac.load_codebook("64qam-sensing")).get_title()
    '64qam-sensing, 4.29 bit'
    """
    ax, title = given_or_new(ax), "Symbols"
    if isinstance(source, Result):
        source, title = source.codebook or source.sent_symbols, "Sent symbols"
    if isinstance(source, Link):
        title = _equalised(ax, source)
    elif isinstance(source, Codebook):
        x, y, shares = source.points.real, source.points.imag, source.probabilities
        largest, reach = min(250, 16_000 / len(x)), 1.2 * float(np.abs([x, y]).max())
        ax.scatter(x, y, s=min(10, largest / 8), c="0.6", marker="+", lw=0.5)
        ax.scatter(x, y, s=largest * shares / (likeliest or shares.max()), c=color, lw=0)
        ax.update_datalim([(-reach, -reach), (reach, reach)])
        title = source.name + ("" if source.air_bits is None else f", {source.air_bits:.2f} bit")
    else:
        symbols = as_numbers("source", source).ravel()
        symbols = symbols[:: len(symbols) // _MOST_SYMBOLS | 1]
        ax.scatter(symbols.real, symbols.imag, s=8, c=color, lw=0)
        ax.update_datalim(np.abs(symbols).max() * np.array([(-1, -1), (1, 1)]))
    ax.set(xlabel="In-phase", ylabel="Quadrature", aspect="equal")
    ax.set_title(title, parse_math=False)
    return ax


def _equalised(ax: Axes, link: Link) -> str:
    """Draw the density of the equalised symbols under the points that were sent; return a title."""
    x, y = link.equalised.real, link.equalised.imag
    reach = 1.15 * float(np.quantile(np.maximum(np.abs(x), np.abs(y)), 0.999))
    counts = np.histogram2d(y, x, bins=181, range=[(-reach, reach)] * 2)[0]
    image = heat_map(ax, np.ma.masked_equal(counts, 0), (-reach, reach) * 2, cmap="viridis_r")
    ax.figure.colorbar(image, label="Received symbols in a bin", shrink=0.8)
    if link.alphabet:
        sent = link.alphabet.points[link.alphabet.priors > 0]
        size = min(14, 2000 / len(sent))
        ax.scatter(sent.real, sent.imag, s=size, c="#CC3311", marker="+", lw=0.6, label="sent")
        ax.legend(loc="upper right")
    title = f"{link.codebook or 'Imported'}, equalised\nEVM {link.evm_db:.1f} dB"
    if link.air_bits is not None:
        title += f", symbol error rate {link.symbol_error_rate:.2g}, {link.air_bits:.2f} bit"
    return title
