"""The channel estimate and its range-Doppler map, from a caller's own arrays."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.errors import require, require_between
from usrp_isac.estimation.snr import estimate_powers
from usrp_isac.ofdm.filters import filter_key
from usrp_isac.ofdm.frames import as_frames
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.geometry import Geometry
from usrp_isac.radar.map import RangeDopplerMap, floor_of
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.range_doppler import RangeDoppler, check_max_range, dwell_map
from usrp_isac.radar.sparse import SparseSpread, is_sparse
from usrp_isac.radar.windows import window_weights
from usrp_isac.support.arrays import ComplexArray, IntArray, as_numbers, from_db, power, rms

# The SNR is estimated from frames that hold about this many resource elements together.
_SNR_ELEMENTS = 2**20
# A channel estimate beyond this level, or under its inverse, could take the map's powers out of the
# range of single precision.
_MAX_LEVEL = 1e6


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
    y = as_numbers("received", received, kinds="c")
    x = as_numbers("sent", sent)
    name = filter_key(filter)
    grid_shape = y.shape[-2:]
    is_one_frame = x.shape in (grid_shape, (1, *grid_shape)) and x.ndim <= y.ndim
    require(
        y.ndim in (2, 3) and (x.shape == y.shape or is_one_frame),
        f"received has the shape {y.shape} and sent {x.shape}; "
        "use ([frames,] symbols, subcarriers) for both",
    )
    sent_level = rms(x)
    received_level = rms(y)
    require(
        sent_level > 0 and received_level > 0, "sent or received holds only zeros; give the symbols"
    )
    x = np.broadcast_to((x / sent_level).astype(y.dtype), y.shape)
    if snr_db is None:
        step = y.size // _SNR_ELEMENTS + 1
        some_sent = x.reshape(-1, *grid_shape)[::step].astype(np.complex64)
        some_received = (y.reshape(-1, *grid_shape)[::step] / received_level).astype(np.complex64)
        snr = estimate_powers(some_sent, some_received).additive_snr
    else:
        require_between("the SNR in dB", snr_db, -100, 200)
        snr = from_db(snr_db)
    return Symbols(x).channel_estimate(y, name, snr) / sent_level


def range_doppler(
    channel: ArrayLike,
    waveform: Waveform,
    *,
    window: str = "none",
    max_range_m: float | None = None,
    coherent: bool = False,
) -> RangeDopplerMap:
    """Return the frames' mean of |Σ w[m]·w[k]·H[m, k]·exp(j2π(mp/M + kq/K))|², for unit-energy w.

    Row p is the range rate p·λ/2T, for frames of duration T. Column q is the range q·c/2B. If the
    RMS of H lies outside 10⁻⁶ to 10⁶, it is first scaled to 1.

    Args:
        channel: H, shape ([frames,] M symbols, K subcarriers), as from `channel_estimate`. Zero
            marks an unused element, and a frame of zeros one that was lost.
        waveform: The OFDM numerology.
        window: `none`, `hann`, `hamming`, `blackman` or `blackmanharris`, on both axes.
        max_range_m: Where the map ends.
        coherent: Transform back-to-back frames together, for a finer velocity resolution.

    >>> rd_map = isac.range_doppler(np.ones((100, 1024)), isac.Waveform(), max_range_m=30)
    >>> print(rd_map, round(rd_map.power.max()))
    <RangeDopplerMap: 100 velocities × 29 ranges, 1 looks> 102400
    """
    frames = as_frames("channel", channel, waveform) * waveform.used
    require(bool(frames.any()), "channel holds only zeros; give a channel estimate")
    check_max_range(max_range_m)
    window = str(window).lower()
    level = rms(frames)
    if not 1 / _MAX_LEVEL < level < _MAX_LEVEL:
        frames = frames / level
    frames = frames.astype(np.complex64)
    used = frames != 0
    is_received = used.any(axis=(1, 2))
    usage = used[is_received].mean(axis=0)

    transform = RangeDoppler(waveform, window, max_range_m)
    if coherent:
        over_time = window_weights(window, len(frames) * waveform.symbols).reshape(len(frames), -1)
        over_time[~is_received] = 0
        spectra = dwell_map(transform.range_profiles(frames), over_time, waveform)[None]
    else:
        over_time = transform.over_time[None]
        spectra = transform(frames if is_received.all() else frames[is_received])
    mean = power(spectra).mean(axis=0, dtype=float)

    velocity_psf = PointSpread(np.ravel(over_time * usage.mean(axis=1)))
    range_psf = PointSpread(transform.over_band * usage.mean(axis=0))
    sparse = None
    if is_sparse(usage, usage):
        sparse = SparseSpread(usage, usage, over_time, transform.over_band)
    return RangeDopplerMap(
        wide_power=mean,
        cells=partial(_pick, spectra),
        geometry=Geometry(waveform, len(mean), int(transform.range_cells[0]), transform.shown),
        noise_floor=floor_of(mean[:, : transform.shown], len(spectra)),
        looks=len(spectra),
        window=window,
        point_spread=(velocity_psf, range_psf),
        duration_s=len(frames) * waveform.frame_duration_s,
        coherent=coherent,
        sparse=sparse,
    )


def _pick(spectra: ComplexArray, rows: IntArray, columns: IntArray) -> ComplexArray:
    """Return some cells of complex maps of shape (looks, velocities, ranges)."""
    return spectra[:, rows, columns]
