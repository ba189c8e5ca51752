"""From a capture, or from frames in memory, to a result."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from usrp_isac.capture.reader import Capture, Frame, open_capture
from usrp_isac.errors import require_between
from usrp_isac.ofdm.filters import FILTERS, filter_names
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor import compiled
from usrp_isac.processor.cancellation import Prepared, prepare
from usrp_isac.processor.integration import Average, Dwell, Integral, integrate, require_dwell_fits
from usrp_isac.processor.measurement import measure
from usrp_isac.processor.preview import Preview
from usrp_isac.processor.result import FilterResult, Result
from usrp_isac.processor.stream import Observations
from usrp_isac.processor.time_views import range_time, spectrogram
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.settings import Settings
from usrp_isac.support.arrays import from_db, keep_freed_memory, to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import serial_blas

_SHOWN_SYMBOLS = 4096
_MARGIN_CELLS = 16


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
        progress: Told of the frames processed.
    """
    settings = Settings(
        filters=filter_names(filters),
        snr_db=snr_db,
        window=window.lower(),
        max_range_m=max_range_m,
        cfar=cfar.lower(),
        pfa=pfa,
        coherent=coherent,
        clutter=clutter.lower(),
        range_time=range_time,
        spectrogram_range_m=spectrogram_range_m,
    )
    capture, empty = _opened(capture), None
    warnings = [*capture.warnings, *_caveats(capture, settings)]
    if background is not None:
        background = _opened(background)
        empty = Observations.of_capture(background, progress)
        warnings += [f"the background: {warning}" for warning in background.warnings]
    result = _process(Observations.of_capture(capture, progress), settings, empty)
    return replace(result, codebook=capture.codebook, warnings=(*warnings, *result.warnings))


def process_frames(
    frames: Sequence[Frame], waveform: Waveform, settings: Settings | None = None
) -> Result:
    """Process frames held in memory, in order of time, just as a capture's would be."""
    return _process(Observations.of_frames(frames, waveform), settings or Settings(), None)


@serial_blas()
def _process(observations: Observations, settings: Settings, empty: Observations | None) -> Result:
    keep_freed_memory()
    waveform, names = observations.waveform, settings.filters
    transform = RangeDoppler(
        waveform,
        window=settings.window,
        max_range_m=settings.max_range_m,
        margin=_MARGIN_CELLS,
        advance_samples=observations.advance_samples,
    )
    if settings.spectrogram_range_m is not None:
        farthest_m = waveform.subcarriers * waveform.range_cell_m
        require_between("the spectrogram's range in m", settings.spectrogram_range_m, 0, farthest_m)
    if settings.coherent and not observations.restarts:
        require_dwell_fits(observations, columns=len(transform.range_cells), filters=len(names))
    prepared = prepare(observations, settings, empty)
    observations, survey = prepared.observations, prepared.survey
    # Only the Wiener filter needs the SNR, so the others need not wait for the estimate.
    snr = from_db(settings.snr_db or 0)
    if settings.snr_db is None and "wf" in names:
        snr = survey.powers.additive_snr
    results, doubts = _filter(prepared, transform, settings, snr=snr)

    best = max(names, key=lambda name: results[name].dynamic_range_db)
    warnings = [*prepared.warnings, *doubts[best]]
    if settings.snr_db is None and not survey.powers.measurable and not prepared.cancelled:
        bound_db = to_db(survey.powers.additive_snr)
        warnings.append(f"SNR_in is too low to estimate: it is about {bound_db:.0f} dB or less")
    views = {}
    if settings.range_time:
        views["range_time"] = range_time(observations, transform, filter_name=best, snr=snr)
    if (range_m := settings.spectrogram_range_m) is not None:
        views["spectrogram"] = spectrogram(
            observations, range_m, window=settings.window, filter_name=best, snr=snr
        )
    rows = len(results[best].power)
    return Result(
        observations=len(observations),
        snr_in_db=float(to_db(prepared.snr_in) if settings.snr_db is None else settings.snr_db),
        filters=results,
        range_m=transform.range_cells[: transform.shown] * waveform.range_cell_m,
        velocity_mps=(np.arange(rows) - rows // 2)
        * (waveform.velocity_cell_mps * waveform.symbols / rows),
        warnings=tuple(warnings),
        waveform=waveform,
        window=settings.window,
        codebook=None,
        sent_symbols=survey.symbols[:: len(survey.symbols) // _SHOWN_SYMBOLS | 1].copy(),
        settings=settings,
        pfa=settings.pfa_for(results[best].power.size),
        background=None if empty is None else empty.name,
        residual_snr_db=float(to_db(survey.powers.snr)) if prepared.cancelled else None,
        views=views,
    )


def _filter(
    prepared: Prepared, transform: RangeDoppler, settings: Settings, *, snr: float
) -> tuple[dict[str, FilterResult], dict[str, list[str]]]:
    """Return each filter's result, and the reasons to doubt it."""
    survey, previews = prepared.survey, {}

    def look_ahead() -> None:
        for name in settings.filters:
            previews[name] = Preview.of(
                name, survey, transform, snr=snr, coherent=settings.coherent
            )

    integrals = _integrate(prepared, transform, settings, snr=snr, chore=look_ahead)
    results, doubts = {}, {}
    for name in settings.filters:
        results[name], doubts[name] = measure(
            next(integrals), previews.pop(name), prepared, transform, settings
        )
    return results, doubts


def _integrate(
    prepared: Prepared,
    transform: RangeDoppler,
    settings: Settings,
    *,
    snr: float,
    chore: Callable[[], None],
) -> Iterator[Integral]:
    """Pass over the frames, and return the filters' maps. Each is finished as it is asked for."""
    observations, names, kept = prepared.observations, settings.filters, prepared.survey.chosen
    if not settings.coherent and (stored := compiled.stored_frames(observations)):
        return compiled.average(
            observations, stored, transform, names, snr=snr, kept=kept, chore=chore
        )
    maps: dict[str, Average | Dwell] = {
        name: Dwell(observations, transform)
        if settings.coherent
        else Average(observations, transform, kept)
        for name in names
    }
    integrate(observations, transform, maps, snr=snr, chore=chore)
    return (maps.pop(name).finish() for name in names)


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
