"""Reading a filter's pedestal, peak and targets from its map."""

from dataclasses import dataclass

import numpy as np

from usrp_isac.arrays import ComplexArray, RealArray, to_db
from usrp_isac.processor.chart import Chart, Point
from usrp_isac.processor.checks import ambiguities, doubts
from usrp_isac.processor.detection import Detection, detect
from usrp_isac.processor.integration import Average, Dwell
from usrp_isac.processor.peak import Peak, place_peak
from usrp_isac.processor.preparation import Prepared
from usrp_isac.processor.range_doppler import RangeDoppler, pedestal
from usrp_isac.processor.result import FilterResult
from usrp_isac.processor.settings import Settings
from usrp_isac.processor.spread import Spread
from usrp_isac.processor.survey import Survey
from usrp_isac.processor.windows import window_weights
from usrp_isac.shaping.metrics import FilterMoments

# Single precision's rounding, the only floor that a noiseless recording has.
_LOWEST_PEDESTAL = 1e-18
# That rounding is not white: it leaves spurs up to here.
_LOWEST_TARGET = 1e-12


@dataclass(frozen=True, eq=False)
class Preview:
    """What a filter does to the surveyed frames, which is known before its map is.

    Attributes:
        moments: Its moments over the symbols that were sent.
        channels: Its windowed channel estimates, shape (frames, symbols, subcarriers).
        patterns: How much each symbol, and each subcarrier, adds to a target's peak.
    """

    moments: FilterMoments
    channels: ComplexArray
    patterns: tuple[RealArray, RealArray]

    @classmethod
    def of(cls, name: str, survey: Survey, transform: RangeDoppler, *, snr: float) -> "Preview":
        """Apply the filter of this name."""
        moments, channels = survey.moments(name, snr), survey.channels(name, snr)
        channels *= transform.taper
        return cls(moments, channels, survey.patterns(name, snr, moments))


def measure(
    total: Average | Dwell,
    preview: Preview,
    prepared: Prepared,
    transform: RangeDoppler,
    settings: Settings,
) -> tuple[FilterResult, list[str]]:
    """Return a filter's result, and the reasons to doubt it."""
    observations, survey = prepared.observations, prepared.survey
    waveform, powers = observations.waveform, survey.powers
    moments, (over_time, over_band) = preview.moments, preview.patterns
    theory = moments.pedestal(echo_power=powers.echo, noise_power=powers.noise)
    looks: float = total.looks
    if 0 < observations.repeat_frames < looks:
        # Frames that repeat their symbols repeat the data's floor, which no averaging smooths.
        shared = powers.echo * moments.variance / theory
        looks = max(1 / (shared / observations.repeat_frames + (1 - shared) / looks), 1)

    repeats = len(observations) / (observations.repeat_frames or len(observations))

    whole, spectra = total.finish()
    power = whole[:, : transform.shown]
    strongest = float(power.max())
    velocity_cell_mps = waveform.velocity_cell_mps * waveform.symbols / len(power)
    chart = Chart(
        power=whole,
        spectra=spectra,
        pedestal=max(pedestal(power, looks=total.looks), _LOWEST_PEDESTAL * strongest, 1e-300),
        looks=looks,
        window=settings.window,
        spreads=(
            Spread(total.time_weights * np.resize(over_time, len(power))),
            Spread(window_weights(settings.window, len(over_band)) * over_band),
        ),
        walk=velocity_cell_mps * observations.duration_s / waveform.range_cell_m,
        coherent=settings.coherent,
        notched=settings.coherent and settings.clutter == "static",
        static_noise=prepared.static_noise * moments.mean**2,
        repeated_floor=powers.echo * moments.variance * repeats
        if settings.coherent and repeats > 1
        else 0.0,
    )

    def nearest_alias(range_m: float, velocity_mps: float) -> Peak:
        velocity, distance = chart.spreads
        lowest = max(int(transform.range_cells[0]), -distance.period / 8)
        return Peak(
            distance.fold(range_m / waveform.range_cell_m, lowest=lowest) * waveform.range_cell_m,
            velocity.fold(velocity_mps / velocity_cell_mps, lowest=-velocity.period / 2)
            * velocity_cell_mps,
        )

    def place(point: Point) -> Peak:
        return nearest_alias(
            (point.column + int(transform.range_cells[0])) * waveform.range_cell_m,
            (point.row - chart.still_row) * velocity_cell_mps,
        )

    row, column = map(int, np.unravel_index(power.argmax(), power.shape))
    if settings.coherent:
        peak = place(*chart.points(np.array([row]), np.array([column])))
    else:
        cell = row - chart.still_row, int(transform.range_cells[column])
        peak = place_peak(preview.channels, survey.times_s, waveform, cell=cell)
        peak = nearest_alias(peak.range_m, peak.velocity_mps)

    detections = []
    for point in detect(chart, method=settings.cfar, pfa=settings.pfa_for(power.size)):
        if point.cell[1] < transform.shown and point.power > _LOWEST_TARGET * strongest:
            at = peak if point.cell == (row, column) else place(point)
            snr_db = float(to_db(point.power / chart.pedestal))
            detections.append(Detection(at.range_m, at.velocity_mps, snr_db))
    result = FilterResult(
        power=power,
        peak=peak,
        pedestal=chart.pedestal,
        theory_pedestal=theory * transform.noise_share(survey.usage),
        detections=tuple(sorted(detections, key=lambda found: -found.snr_db)),
    )
    reasons = doubts(
        result,
        observations,
        looks=looks,
        # What remains of a slow target once its mean is cancelled is never steady.
        best_look=0.0 if settings.clutter == "static" else total.best_look,
        coherent=settings.coherent,
        cancelled=prepared.cancelled,
    )
    return result, [*reasons, *ambiguities(chart, waveform.range_cell_m, velocity_cell_mps)]
