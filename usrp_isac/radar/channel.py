"""The channel estimate, from arrays of received and sent symbols."""

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.errors import require, require_between
from usrp_isac.estimation.snr import estimate_powers
from usrp_isac.ofdm.filters import filter_key
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.support.arrays import ComplexArray, as_numbers, from_db, rms


def channel_estimate(
    received: ArrayLike, sent: ArrayLike, *, filter: str = "wf", snr_db: float | None = None
) -> ComplexArray:
    """Return the estimate Y ⊙ G of H in Y = H ⊙ X + Z, in the shape of Y.

    With P the mean power of the used symbols, G is X*/P for the matched filter `mf`, 1/X for the
    reciprocal filter `rf` (zero forcing), and X*/(|X|² + P/SNR) for the Wiener filter `wf`.

    Args:
        received: Y, shape ([frames,] symbols, subcarriers).
        sent: X at any scale, in that shape or as one frame for all. Zero marks an unused element.
        filter: `mf`, `rf` or `wf`.
        snr_db: The SNR of a resource element, which only `wf` uses; by default it is estimated.

    >>> isac.channel_estimate([[3j, -6j]], [[1, -2]], filter="rf").imag.round(3).tolist()
    [[3.0, 3.0]]
    """
    y, x = as_numbers("received", received, kinds="c"), as_numbers("sent", sent)
    name, scale = filter_key(filter), rms(x)
    require(
        y.ndim in (2, 3) and x.shape in (y.shape, y.shape[-2:], (1, *y.shape[-2:])[-y.ndim :]),
        f"received has the shape {y.shape} and sent {x.shape}; "
        "use ([frames,] symbols, subcarriers) for both",
    )
    require(scale > 0 < rms(y), "sent or received holds only zeros; give the symbols")
    x = np.broadcast_to((x / scale).astype(y.dtype), y.shape)
    if snr_db is None:
        xs, ys = (a.reshape(-1, *y.shape[-2:])[:: y.size // 2**20 + 1] for a in (x, y / rms(y)))
        snr = estimate_powers(xs.astype(np.complex64), ys.astype(np.complex64)).additive_snr
    else:
        require_between("the SNR in dB", snr_db, -100, 200)
        snr = from_db(snr_db)
    return Symbols(x).channel_estimate(y, name, snr) / scale
