"""From a capture, arrays or a block of frames to a result."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike

from usrp_isac.capture.reader import Capture, open_capture
from usrp_isac.errors import require_between
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.cancellation import prepare
from usrp_isac.processor.integration import average, dwell, require_dwell_fits
from usrp_isac.processor.measurement import Measurement
from usrp_isac.processor.result import Result
from usrp_isac.processor.stream import FrameStream
from usrp_isac.processor.time_views import range_time, spectrogram
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.settings import Settings
from usrp_isac.support.arrays import to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import serial_blas

_SHOWN_SYMBOLS = 4096


def process_capture(
    capture: Capture | PathLike,
    *,
    filters: str | Iterable[str] = tuple(FILTERS),
    snr_db: float | None = None,
    window: str = "none",
    max_range_m: float | None = None,
    cfar: str = "os",
    pfa: float | None = None,
    coherent: bool = False,
    clutter: str = "none",
    background: Capture | PathLike | None = None,
    range_time: bool = False,
    spectrogram_range_m: float | None = None,
    guard: int = 2,
    train: int | None = None,
    progress: Progress = silent,
) -> Result:
    """Turn a capture's frames into a range-Doppler map and detections for each filter.

    Frames are read a few at a time, so only a coherent dwell's memory grows with the capture.

    Args:
        capture: A capture, or its folder.
        filters: Any of `mf`, `rf` and `wf`.
        snr_db: SNR_in for the Wiener filter, in place of the estimate.
        window: `none`, `hann`, `hamming`, `blackman` or `blackmanharris`, on both axes.
        max_range_m: Where the map ends.
        cfar: The detector, `ca` or `os`.
        pfa: The probability of a false detection in a cell; by default, one in a thousand maps.
        coherent: Process the frames as one dwell, in place of averaging their maps.
        clutter: `static` cancels all that does not move.
        background: A capture of the empty site, to subtract.
        range_time: Add a view of range against time.
        spectrogram_range_m: Add a micro-Doppler spectrogram at this range.
        guard: The detector's guard cells on each side; see `cfar_threshold`.
        train: Its training cells on each side.
        progress: Told of the frames processed.
    """
    given = locals()
    settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
    capture = _opened(capture)
    warnings = [*capture.warnings, *_caveats(capture, settings)]
    result = process_frames(capture, settings, background, progress)
    return replace(result, codebook=capture.codebook, warnings=(*warnings, *result.warnings))


def process_symbols(
    received: ArrayLike,
    sent: ArrayLike,
    waveform: Waveform,
    *,
    background: tuple[ArrayLike, ArrayLike] | Capture | PathLike | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """Do as `process_capture` does, for back-to-back frames Y = H ⊙ X + Z in arrays of any scale.

    Args:
        received: Y, shape ([frames,] symbols, subcarriers).
        sent: X, in that shape or as one frame for all. Zero marks an unused element.
        waveform: The numerology.
        background: The empty site to subtract: its (received, sent), or a capture.
        progress: Told of the frames processed.
        options: Those of `process_capture`.

    >>> rng, waveform = np.random.default_rng(1), isac.Waveform()
    >>> x = rng.choice([5, 5j, -5, -5j], (100, 1024))
    >>> z = rng.normal(size=(100, 2048)).view(complex) * np.sqrt(25 / 10 / 2)
    >>> result = isac.process_symbols(x + z, x, waveform, filters="mf")
    >>> round(result.snr_in_db), round(result.filters["mf"].dynamic_range_db)
    (10, 60)
    """
    block = FrameBlock.of_arrays(received, sent, waveform)
    if isinstance(background, tuple):
        empty = FrameBlock.of_arrays(*background, waveform)
        return process_frames(block, Settings(**options), empty, progress)
    return process_frames(block, Settings(**options), background, progress)


@serial_blas()
def process_frames(
    source: Capture | FrameBlock,
    settings: Settings,
    background: Capture | FrameBlock | PathLike | None = None,
    progress: Progress = silent,
) -> Result:
    """Cancel, filter, integrate and measure: the one path that all frames take."""
    stream, names, warnings, empty = FrameStream.of(source, progress), settings.filters, [], None
    waveform = stream.timing.waveform
    if background is not None:
        site = background if isinstance(background, FrameBlock) else _opened(background)
        empty = FrameStream.of(site, progress)
        warnings += [f"the background: {text}" for text in getattr(site, "warnings", ())]
    advance = stream.timing.advance_samples
    transform = RangeDoppler(waveform, settings.window, settings.max_range_m, advance)
    if settings.spectrogram_range_m is not None:
        farthest_m = waveform.subcarriers * waveform.range_cell_m
        require_between("the spectrogram's range in m", settings.spectrogram_range_m, 0, farthest_m)
    if settings.coherent and not stream.timing.restarts:
        require_dwell_fits(stream, columns=len(transform.range_cells), filters=len(names))

    prepared = prepare(stream, settings, empty)
    stream, sample, snr = prepared.stream, prepared.sample, prepared.snr
    integrals = (dwell if settings.coherent else average)(stream, transform, names, snr)
    results, doubts = {}, {}
    for name in names:
        measured = Measurement(name, next(integrals), prepared, transform)
        results[name], doubts[name] = measured.result, measured.warnings
        axes = measured.map.geometry
        del measured  # A dwell's complex map is large.

    best = max(names, key=lambda name: results[name].dynamic_range_db)
    warnings += [*prepared.warnings, *doubts[best]]
    if settings.snr_db is None and not sample.powers.measurable and not prepared.cancelled:
        warnings.append(f"SNR_in is too low to estimate: it is about {to_db(snr):.0f} dB or less")
    views = {}
    if settings.range_time:
        views["range_time"] = range_time(stream, transform, best, snr)
    if (range_m := settings.spectrogram_range_m) is not None:
        views["spectrogram"] = spectrogram(stream, transform, best, snr, range_m)
    return Result(
        observations=len(stream),
        snr_in_db=float(to_db(prepared.snr_in) if settings.snr_db is None else settings.snr_db),
        filters=results,
        range_m=axes.range_m,
        velocity_mps=axes.velocity_mps,
        warnings=tuple(warnings),
        waveform=waveform,
        window=settings.window,
        codebook=None,
        sent_symbols=sample.symbols[:: len(sample.symbols) // _SHOWN_SYMBOLS | 1].copy(),
        settings=settings,
        pfa=settings.pfa_for(results[best].power.size),
        background=None if empty is None else empty.name,
        residual_snr_db=float(to_db(sample.powers.snr)) if prepared.cancelled else None,
        views=views,
    )


def _opened(capture: Capture | PathLike) -> Capture:
    return capture if isinstance(capture, Capture) else open_capture(capture)


def _caveats(capture: Capture, settings: Settings) -> Iterator[str]:
    """Yield what an import's history means for these settings."""
    metadata = capture.metadata
    if metadata.carrier_offset_hz and (settings.coherent or settings.clutter == "static"):
        yield (
            "a carrier offset was removed on import, so velocities are relative to the strongest "
            "path, and any error in that offset makes all that is static seem to move"
        )
    if settings.coherent and 0 < metadata.repeat_frames < len(capture):
        step_mps = capture.waveform.velocity_cell_mps / metadata.repeat_frames
        yield (
            f"the sent frames repeat, so under MF and WF the data's floor gathers in ridges "
            f"{step_mps:.3g} m/s apart; RF has none, and --clutter static removes static paths'"
        )
