"""The one path that all frames take: condition, cancel, integrate, screen, measure and locate."""

from functools import partial

import numpy as np

from usrp_isac.processor.array_doubts import array_doubts, usable_array
from usrp_isac.processor.cancellation import Background
from usrp_isac.processor.conditioning import tone_warnings
from usrp_isac.processor.diagnostics import doubts
from usrp_isac.processor.dwell import require_dwell_fits
from usrp_isac.processor.locating import locate_peaks
from usrp_isac.processor.measurement import Measurement
from usrp_isac.processor.result import Result
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.processor.screening import screened_pass
from usrp_isac.processor.stream import FrameStream
from usrp_isac.processor.time_views import mean_view, range_time, spectrogram
from usrp_isac.radar.array.range_azimuth import range_azimuth
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import ComplexArray, RealArray, to_db
from usrp_isac.support.threads import serial_blas

_SHOWN_SYMBOLS = 4096


@serial_blas()
def process_stream(
    stream: FrameStream, settings: Settings, empty: Background | None = None
) -> Result:
    """Return what a stream shows, with the empty site subtracted if that is given."""
    waveform, names = stream.timing.waveform, settings.filters
    settings.require_suits(waveform)
    advance = stream.timing.advance_samples
    transform = RangeDoppler(waveform, settings.window, settings.max_range_m, advance)
    if settings.coherent and not stream.timing.restarts:
        maps = len(names) * len(stream.channels())
        require_dwell_fits(stream, columns=len(transform.range_cells), filters=maps)

    done = screened_pass(stream, settings, empty, transform)
    prepared, sample, snr = done.prepared, done.prepared.sample, done.prepared.snr
    heard, lasting = done.interference(), list(done.lasting_interference())
    measure = partial(Measurement, done=done, transform=transform, interfered=bool(lasting))
    measured = dict(zip(names, stream.each(measure, names), strict=True))
    best = max(names, key=lambda name: measured[name].result.dynamic_range_db)
    shown = measured[best]
    streams, array = [channel.stream for channel in done.channels], usable_array(stream.timing)
    if len(streams) > 1:
        locate_peaks(measured, stream, done, array)
    warnings = [*prepared.warnings, *doubts(measured, prepared)]
    if settings.snr_db is None and not sample.powers.measurable and not prepared.cancelled:
        warnings.append(f"SNR_in is too low to estimate: it is about {to_db(snr):.0f} dB or less")
    warnings += [*tone_warnings(heard.tones_hz, waveform), *done.distortion]
    warnings += [*done.left_out(), *lasting]
    if len(streams) > 1:
        warnings += array_doubts(stream.timing, shown.map, shown.echo)

    views = {}
    if settings.range_time:
        views["range_time"] = mean_view([range_time(one, transform, best, snr) for one in streams])
    if (range_m := settings.spectrogram_range_m) is not None:
        views["spectrogram"] = mean_view(
            [spectrogram(one, transform, best, snr, range_m) for one in streams]
        )
    return Result(
        observations=len(prepared.stream),
        snr_in_db=float(to_db(prepared.snr_in) if settings.snr_db is None else settings.snr_db),
        filters={name: each.result for name, each in measured.items()},
        range_m=shown.map.range_m,
        velocity_mps=shown.map.velocity_mps,
        warnings=tuple(warnings),
        waveform=waveform,
        window=settings.window,
        codebook=None,
        sent_symbols=sample.symbols[:: len(sample.symbols) // _SHOWN_SYMBOLS | 1].copy(),
        settings=settings,
        pfa=settings.pfa_for(shown.map.power.size),
        background=None if empty is None else empty.name,
        residual_snr_db=float(to_db(sample.powers.snr)) if prepared.cancelled else None,
        views=views,
        unambiguous=shown.map.unambiguous,
        margin_samples=prepared.stream.timing.margin_samples,
        echo_dbfs=float(to_db(sample.powers.echo * sample.occupancy)),
        noise_dbfs=float(to_db(sample.powers.noise * sample.occupancy)),
        interference=heard,
        distribution=_distribution(sample),
        channels=len(streams),
        range_azimuth=range_azimuth(shown.map, shown.paths, array, best) if array else None,
    )


def _distribution(sample: SampledFrames) -> tuple[ComplexArray, RealArray | None]:
    """Return the points with their counts or, without a codebook, quantiles of the amplitude."""
    points, counts = sample.distribution
    if counts is None:
        step = len(points) // _SHOWN_SYMBOLS + 1
        points = np.sort(np.abs(points))[step // 2 :: step].astype(np.complex64)
    return points, counts
