"""The one path that all frames take: condition, cancel, integrate, screen and measure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from usrp_isac.processor.cancellation import Background, Prepared, prepare
from usrp_isac.processor.conditioning import Conditioned, condition, conditioning_warnings
from usrp_isac.processor.diagnostics import doubts
from usrp_isac.processor.integration import Integral, average, dwell, require_dwell_fits
from usrp_isac.processor.measurement import Measurement
from usrp_isac.processor.result import Interference, Result
from usrp_isac.processor.sample import Sample
from usrp_isac.processor.stream import FrameStream
from usrp_isac.processor.time_views import range_time, spectrogram
from usrp_isac.radar.interference import raised_frames
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.settings import Settings
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power, to_db
from usrp_isac.support.threads import serial_blas

_SHOWN_SYMBOLS = 4096
_MOST_PASSES = 3


@dataclass(frozen=True, eq=False)
class _Pass:
    """A pass over the frames that are `kept`, with the floor that each one of all has shown."""

    conditioned: Conditioned
    prepared: Prepared
    integrals: dict[str, Integral]
    kept: BoolArray
    floors_dbfs: RealArray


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
        require_dwell_fits(stream, columns=len(transform.range_cells), filters=len(names))

    done = _pass_without_packets(stream, settings, empty, transform)
    prepared, sample, snr = done.prepared, done.prepared.sample, done.prepared.snr
    lasting = list(_lasting_interference(sample))
    measured = {
        name: Measurement(name, integral, prepared, transform, interfered=bool(lasting))
        for name, integral in done.integrals.items()
    }
    heard = _interference(done)
    warnings = [*prepared.warnings, *doubts(measured, prepared)]
    if settings.snr_db is None and not sample.powers.measurable and not prepared.cancelled:
        warnings.append(f"SNR_in is too low to estimate: it is about {to_db(snr):.0f} dB or less")
    warnings += [*conditioning_warnings(sample, heard.tones_hz), *_left_out(done.kept), *lasting]

    best, views = max(names, key=lambda name: measured[name].result.dynamic_range_db), {}
    if settings.range_time:
        views["range_time"] = range_time(prepared.stream, transform, best, snr)
    if (range_m := settings.spectrogram_range_m) is not None:
        views["spectrogram"] = spectrogram(prepared.stream, transform, best, snr, range_m)
    return Result(
        observations=len(prepared.stream),
        snr_in_db=float(to_db(prepared.snr_in) if settings.snr_db is None else settings.snr_db),
        filters={name: each.result for name, each in measured.items()},
        range_m=measured[best].map.range_m,
        velocity_mps=measured[best].map.velocity_mps,
        warnings=tuple(warnings),
        waveform=waveform,
        window=settings.window,
        codebook=None,
        sent_symbols=sample.symbols[:: len(sample.symbols) // _SHOWN_SYMBOLS | 1].copy(),
        settings=settings,
        pfa=settings.pfa_for(measured[best].map.power.size),
        background=None if empty is None else empty.name,
        residual_snr_db=float(to_db(sample.powers.snr)) if prepared.cancelled else None,
        views=views,
        margin_samples=prepared.stream.timing.margin_samples,
        echo_dbfs=float(to_db(sample.powers.echo * sample.occupancy)),
        noise_dbfs=float(to_db(sample.powers.noise * sample.occupancy)),
        interference=heard,
        distribution=_distribution(sample),
    )


def _pass_without_packets(
    stream: FrameStream, settings: Settings, empty: Background | None, transform: RangeDoppler
) -> _Pass:
    """Pass over the frames, and again without those whose floor proves to be raised.

    A clean capture is thus read only once, and no estimate rests on a frame that is left out.
    """
    names, kept, floors_dbfs = settings.filters, np.ones(len(stream), bool), np.empty(len(stream))
    cells = len(transform.velocity_cells) * transform.shown / independent_spacing(settings.window)
    for passes in range(1, _MOST_PASSES + 1):
        part = stream if kept.all() else stream.only(np.flatnonzero(kept).tolist())
        conditioned = condition(part, settings)
        prepared = prepare(conditioned.stream, conditioned.sample, settings, empty)
        integrate, sample = dwell if settings.coherent else average, prepared.sample
        integrals = dict(
            zip(names, integrate(prepared.stream, transform, names, prepared.snr), strict=True)
        )

        # The filter whose floor owes least to the data shows interference best.
        moments = {name: sample.moments(name, prepared.snr) for name in names}
        name = min(names, key=lambda name: moments[name].variance / moments[name].noise_gain)
        floors, peaks = integrals[name].floors, integrals[name].peaks
        expected = moments[name].pedestal(
            echo_power=sample.powers.echo, noise_power=sample.powers.noise
        )
        is_odd = sample.uneven_excess[0] or expected * sample.usage.mean() > 1.1 * np.median(floors)
        if settings.window != "none" and is_odd:
            # A window hides a packet at a frame's end from the map, but not from the estimates.
            plain = RangeDoppler(stream.timing.waveform, "none", settings.max_range_m)
            _, peaks, floors, _ = average(prepared.stream, plain, [name], prepared.snr)[0]
        scale = stream.timing.waveform.subcarriers / stream.timing.waveform.fft_size
        floors_dbfs[kept] = to_db(floors / moments[name].noise_gain * scale)
        raised = raised_frames(floors, peaks, cells, sample.scatter(name, prepared.snr))
        enough = np.count_nonzero(~raised) >= len(stream) / 8
        if settings.keep_interference or not (raised.any() and enough) or passes == _MOST_PASSES:
            break
        kept[kept] = ~raised
        integrals.clear()  # A dwell's maps are large.
    return _Pass(conditioned, prepared, integrals, kept, floors_dbfs)


def _left_out(kept: BoolArray) -> Iterator[str]:
    if not kept.all():
        yield (
            f"interference, such as another radio's packets, raises the floor of {np.sum(~kept)} "
            f"of {len(kept)} frames, which are left out; the first is frame {kept.argmin()}"
        )


def _lasting_interference(sample: Sample) -> Iterator[str]:
    (excess, hit), waveform = sample.uneven_excess, sample.block.timing.waveform
    if excess:
        band_mhz = waveform.band[hit] * waveform.subcarrier_spacing_hz / 1e6
        where = f" from {band_mhz[0]:+.3g} to {band_mhz[-1]:+.3g} MHz" if hit.any() else ""
        yield (
            f"interference{where}, such as packets in every frame, could not be removed; it raises "
            f"the noise by about {to_db(1 + excess):.1f} dB, so trust no SNR or gain here, and "
            "use another band or time"
        )


def _interference(done: _Pass) -> Interference:
    raw = done.conditioned.raw.residual
    waveform, size = raw.block.timing.waveform, raw.block.timing.waveform.fft_size
    tones_hz: list[float] = []
    for tone in (*done.conditioned.tones, *done.prepared.tones):
        hz = tone * waveform.sample_rate_hz
        # One that is found twice has been subtracted in two goes.
        if all(abs(hz - known) * waveform.frame_duration_s > 2 for known in tones_hz):
            tones_hz.append(hz)
    return Interference(
        tuple(tones_hz),
        tuple(np.flatnonzero(~done.kept).tolist()),
        done.floors_dbfs,
        to_db(power(raw.block.echo).mean(axis=(0, 1)) / size),
        to_db(raw.levels / size),
    )


def _distribution(sample: Sample) -> tuple[ComplexArray, RealArray | None]:
    """Return the points with their counts or, without a codebook, quantiles of the amplitude."""
    points, counts = sample.distribution
    if counts is None:
        step = len(points) // _SHOWN_SYMBOLS + 1
        points = np.sort(np.abs(points))[step // 2 :: step].astype(np.complex64)
    return points, counts
