"""Names of codebooks, however they are spelt."""

import re
from collections.abc import Iterable

from usrp_isac.ofdm.constellations import constellation_key
from usrp_isac.support.files import name_key


def codebook_key(spelling: str, names: Iterable[str]) -> str | None:
    """Return the name that such as `64-QAM Sensing` means; a constellation alone is uniform."""
    match = re.fullmatch(r"(\d+qam|qam\d+)(.*)", name_key(spelling))
    if match is None:
        return None
    wanted = f"{constellation_key(match[1])}{match[2] or 'uniform'}"
    return next((name for name in names if name_key(name) == wanted), None)
