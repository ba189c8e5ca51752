"""Names of filters and codebooks, however they are spelt."""

import re
from collections.abc import Iterable

from usrp_isac.ofdm.constellations import constellation_key
from usrp_isac.ofdm.filters import filter_names

_FILTER_WORDS = {"matched": "mf", "reciprocal": "rf", "wiener": "wf"}


def filter_key(spelling: str) -> str:
    """Return `mf`, `rf` or `wf`, from such as `WF` or `Wiener filter`."""
    word = _bare(spelling).removesuffix("filter")
    return filter_names(_FILTER_WORDS.get(word, word or spelling))[0]


def codebook_key(spelling: str, names: Iterable[str]) -> str | None:
    """Return the name that such as `64-QAM Sensing` means; a constellation alone is uniform."""
    match = re.fullmatch(r"(\d+qam|qam\d+)(.*)", _bare(spelling))
    if match is None:
        return None
    wanted = f"{constellation_key(match[1])}{match[2] or 'uniform'}"
    return next((name for name in names if _bare(name) == wanted), None)


def _bare(spelling: str) -> str:
    # A dot stays: t2.5 is not t25, and a name with .json is a file.
    return re.sub(r"[\s_‐-―-]", "", spelling.lower())
