"""The three filters G that turn received symbols Y into a channel estimate Y ⊙ G.

Each takes sent symbols X of unit mean power, in any shape, and the linear SNR per resource
element. Each gives zero where X is zero, so unused elements add no noise.
"""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from usrp_isac.errors import require
from usrp_isac.support.arrays import ComplexArray, power
from usrp_isac.support.files import name_key


class Filter(Protocol):
    """A function from sent symbols to weights."""

    def __call__(self, symbols: ComplexArray, *, snr: float) -> ComplexArray:
        """Return the weights G, in the shape and precision of `symbols`."""


def matched_weights(symbols: ComplexArray, *, snr: float) -> ComplexArray:
    """Return the matched filter G = X*: the least noise, but random data raises its floor."""
    return symbols.conj()


def reciprocal_weights(symbols: ComplexArray, *, snr: float) -> ComplexArray:
    """Return the reciprocal filter (zero forcing) G = 1 / X: no data floor, but more noise."""
    powers = power(symbols)
    return np.asarray(symbols.conj() * (1 / np.maximum(powers, np.finfo(powers.dtype).tiny)))


def wiener_weights(symbols: ComplexArray, *, snr: float) -> ComplexArray:
    """Return the Wiener filter G = X* / (|X|² + 1/SNR).

    It tends to the matched filter at low SNR and to the reciprocal filter at high SNR.
    """
    return np.asarray(symbols.conj() * (1 / (power(symbols) + 1 / float(snr))))


FILTERS: dict[str, Filter] = {
    "mf": matched_weights,
    "rf": reciprocal_weights,
    "wf": wiener_weights,
}
_WORDS = {"matched": "mf", "reciprocal": "rf", "wiener": "wf"}


def filter_key(spelling: str) -> str:
    """Return a filter's key in `FILTERS`, from such as `WF` or `Wiener filter`."""
    keys, word = _WORDS | {name_key(name): name for name in FILTERS}, name_key(str(spelling))
    name = keys.get(word) or keys.get(word.removesuffix("filter"), "")
    require(name in FILTERS, f"there is no filter {spelling!r}; use any of {', '.join(FILTERS)}")
    return name


def filter_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """Return the named filters' keys, each once."""
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    chosen = tuple(dict.fromkeys(map(filter_key, listed)))
    require(bool(chosen), f"no filter is chosen; use any of {', '.join(FILTERS)}")
    return chosen
