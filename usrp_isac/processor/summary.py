"""From the chain's maps to the `Result` that a user gets, in metres and decibels."""

from dataclasses import replace

import numpy as np

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.checks import notices_of
from usrp_isac.processor.cpi import Cpi, DetectionMap
from usrp_isac.processor.detecting import reference_reflector
from usrp_isac.processor.result import FilterResult, Interference, Result, Slice
from usrp_isac.processor.sent_symbols import SentSymbols
from usrp_isac.processor.stages.tones import distinct_tones
from usrp_isac.processor.time_views import time_views
from usrp_isac.radar.array.range_azimuth import range_azimuth
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.map import MapPeak
from usrp_isac.radar.refine import target
from usrp_isac.radar.refine.snr_error import snr_error_db
from usrp_isac.support.arrays import ComplexArray, RealArray, power, to_db
from usrp_isac.support.threads import serial_blas

# So many symbols fill a constellation diagram.
_SHOWN_SYMBOLS = 4096


@serial_blas()
def summarise(cpi: Cpi) -> Result:
    """Return each filter's figures, the signal's levels, the warnings and the views."""
    settings = cpi.settings
    estimates = cpi.chain.estimates
    timing = cpi.frames.timing
    best = cpi.best
    best_name = best.response.name
    array = cpi.array
    sent = estimates.sent
    filters = cpi.frames.each(lambda found: _filter_result(cpi, found), list(cpi.maps.values()))
    snr_in_db = float(to_db(estimates.uncancelled_powers.snr))
    # An odd step cannot fall on the same subcarriers in every symbol.
    step = len(sent.symbols) // _SHOWN_SYMBOLS | 1
    return Result(
        observations=len(cpi.frames),
        snr_in_db=snr_in_db if settings.snr_db is None else float(settings.snr_db),
        filters=dict(zip(cpi.maps, filters, strict=True)),
        range_m=best.map.range_m,
        velocity_mps=best.map.velocity_mps,
        warnings=tuple(notices_of(cpi)),
        waveform=timing.waveform,
        window=settings.window,
        codebook=None,
        sent_symbols=sent.symbols[::step].copy(),
        settings=settings,
        pfa=settings.pfa_for(best.map.power.size),
        background=cpi.chain.background.name if cpi.chain.background else None,
        residual_snr_db=float(to_db(estimates.powers.snr)) if cpi.correction.cancels_echo else None,
        views=time_views(cpi),
        unambiguous=best.map.unambiguous,
        margin_samples=timing.margin_samples,
        echo_dbfs=float(to_db(estimates.powers.echo * sent.occupancy)),
        noise_dbfs=float(to_db(estimates.powers.noise * sent.occupancy)),
        interference=_interference(cpi),
        distribution=_distribution(sent),
        channels=len(cpi.frames.channels()),
        range_azimuth=range_azimuth(best.map, best.paths, array, best_name) if array else None,
    )


def _filter_result(cpi: Cpi, found: DetectionMap) -> FilterResult:
    rd_map = found.map
    response = found.response
    rcs_scale = _rcs_scale(cpi, found)

    def described(peak: MapPeak) -> Detection:
        detection = rd_map.describe(peak)
        if rcs_scale is None:
            return detection
        return replace(detection, rcs_m2=rcs_scale * peak.power * detection.range_m**4)

    chosen = None
    if found.target:
        level = found.target.power / response.peak_gain * response.sent.occupancy
        chosen = replace(described(found.target), level_dbfs=float(to_db(level)))
    fit = found.target_fit
    return FilterResult(
        power=rd_map.power,
        peak=rd_map.describe(found.peak),
        pedestal=rd_map.noise_floor,
        theory_pedestal=response.theory_floor,
        detections=tuple(map(described, found.detections)),
        target=chosen,
        target_error_db=_target_error_db(cpi, found, fit) if fit else None,
        slice=Slice.of(rd_map, fit.peak.cell if fit else found.peak.cell),
    )


def _rcs_scale(cpi: Cpi, found: DetectionMap) -> float | None:
    """Return σ / (P·R⁴) of the radar equation, from the reference reflector if it is detected."""
    rcs_m2 = cpi.settings.reference_rcs_m2
    reference = reference_reflector(cpi, found) if rcs_m2 else None
    if rcs_m2 is None or reference is None:
        return None
    reference = target.refine(found.map, reference, found.paths).peak
    range_m = max(found.map.describe(reference).range_m, 1e-3)
    return rcs_m2 / (reference.power * range_m**4)


def _target_error_db(cpi: Cpi, found: DetectionMap, fit: target.TargetFit) -> float:
    """Return the standard error that noise and random data give the target's SNR."""
    response = found.response
    points, counts = response.sent.distribution
    counts = np.ones(len(points)) if counts is None else counts
    weights = FILTERS[response.name](points, snr=response.snr)
    mean_gain = response.moments.mean
    gain_errors = (points * weights).real / mean_gain - 1
    noises = power(weights) / mean_gain**2 / cpi.chain.estimates.powers.additive_snr
    frames_in_look = len(cpi.frames) if found.map.coherent else 1
    elements = float(response.sent.usage.sum()) * frames_in_look
    terms = counts / counts.sum(), gain_errors, noises
    return snr_error_db(found.map, fit.peak, fit.looks, elements, terms)


def _interference(cpi: Cpi) -> Interference:
    """Return what was subtracted or left out, and the spectra of the frames as recorded."""
    residuals = [sample.residual for sample in cpi.chain.estimates.recorded.sampled_channels]
    received = np.mean(
        [power(each.block.first_received).mean(axis=(0, 1)) for each in residuals], axis=0
    )
    remaining = np.mean([each.levels for each in residuals], axis=0)
    waveform = cpi.frames.timing.waveform
    return Interference(
        tones_hz=distinct_tones(cpi.correction.tones_hz, waveform),
        left_out=tuple(np.flatnonzero(~cpi.kept).tolist()),
        floors_dbfs=cpi.floors_dbfs,
        received_dbfs=to_db(received / waveform.fft_size),
        residual_dbfs=to_db(remaining / waveform.fft_size),
    )


def _distribution(sent: SentSymbols) -> tuple[ComplexArray, RealArray | None]:
    """Return the points with their counts or, without a codebook, quantiles of the amplitude."""
    points, counts = sent.distribution
    if counts is None:
        step = len(points) // _SHOWN_SYMBOLS + 1
        points = np.sort(np.abs(points))[step // 2 :: step].astype(np.complex64)
    return points, counts
