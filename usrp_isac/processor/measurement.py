"""Reading a filter's pedestal, peak and targets from its map."""

from dataclasses import dataclass

import numpy as np

from usrp_isac.processor.cancellation import Prepared
from usrp_isac.processor.diagnostics import ambiguities, doubts
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.preview import Preview
from usrp_isac.processor.result import FilterResult
from usrp_isac.radar.detection import Detection, detect
from usrp_isac.radar.map import Chart, Point
from usrp_isac.radar.peak import Peak, place_peak
from usrp_isac.radar.range_doppler import RangeDoppler, pedestal
from usrp_isac.radar.settings import Settings
from usrp_isac.support.arrays import to_db

# Single precision's rounding, the only floor that a noiseless recording has.
_LOWEST_PEDESTAL = 1e-18
# That rounding is not white: it leaves spurs up to here.
_LOWEST_TARGET = 1e-12


@dataclass(frozen=True, eq=False)
class _Axes:
    """Turns a chart's positions into metres and metres a second."""

    chart: Chart
    first_cell: int
    range_cell_m: float
    velocity_cell_mps: float

    def nearest_alias(self, peak: Peak) -> Peak:
        velocity, distance = self.chart.spreads
        lowest = max(self.first_cell, -distance.period / 8)
        column = distance.fold(peak.range_m / self.range_cell_m, lowest=lowest)
        row = velocity.fold(peak.velocity_mps / self.velocity_cell_mps, lowest=-velocity.period / 2)
        return Peak(column * self.range_cell_m, row * self.velocity_cell_mps)

    def place(self, point: Point) -> Peak:
        range_m = (point.column + self.first_cell) * self.range_cell_m
        velocity_mps = (point.row - self.chart.still_row) * self.velocity_cell_mps
        return self.nearest_alias(Peak(range_m, velocity_mps))


def measure(
    integral: Integral,
    preview: Preview,
    prepared: Prepared,
    transform: RangeDoppler,
    settings: Settings,
) -> tuple[FilterResult, list[str]]:
    """Return a filter's result, and the reasons to doubt it."""
    observations, survey = prepared.observations, prepared.survey
    waveform, power = observations.waveform, integral.power[:, : transform.shown]
    row, column = map(int, np.unravel_index(power.argmax(), power.shape))
    strongest = float(power[row, column])
    level = max(pedestal(power, looks=integral.looks), _LOWEST_PEDESTAL * strongest, 1e-300)
    velocity_cell_mps = waveform.velocity_cell_mps * waveform.symbols / len(power)
    chart = _chart(integral, preview, prepared, settings, level, velocity_cell_mps)
    axes = _Axes(chart, int(transform.range_cells[0]), waveform.range_cell_m, velocity_cell_mps)

    if settings.coherent:
        peak = axes.place(*chart.points(np.array([row]), np.array([column])))
    else:
        windows = transform.over_time, transform.over_band
        cell = row - chart.still_row, column + axes.first_cell
        peak = place_peak(preview.channels, survey.times_s, waveform, windows=windows, cell=cell)
        peak = axes.nearest_alias(peak)

    detections = []
    for point in detect(chart, method=settings.cfar, pfa=settings.pfa_for(power.size)):
        if point.cell[1] < transform.shown and point.power > _LOWEST_TARGET * strongest:
            at = peak if point.cell == (row, column) else axes.place(point)
            snr_db = float(to_db(point.power / level))
            detections.append(Detection(at.range_m, at.velocity_mps, snr_db))
    result = FilterResult(
        power=power,
        peak=peak,
        pedestal=level,
        theory_pedestal=preview.floor * transform.noise_share(survey.usage),
        detections=tuple(sorted(detections, key=lambda found: -found.snr_db)),
    )
    reasons = doubts(
        result,
        observations,
        looks=chart.looks,
        # What remains of a slow target once its mean is cancelled is never steady.
        best_look=0.0 if settings.clutter == "static" else integral.best_look,
        coherent=settings.coherent,
        cancelled=prepared.cancelled,
    )
    return result, [*reasons, *ambiguities(chart, waveform.range_cell_m, velocity_cell_mps)]


def _chart(
    integral: Integral,
    preview: Preview,
    prepared: Prepared,
    settings: Settings,
    level: float,
    velocity_cell_mps: float,
) -> Chart:
    """Describe a map whose pedestal is at this level."""
    observations, moments = prepared.observations, preview.moments
    data_floor = prepared.survey.powers.echo * moments.variance
    looks: float = integral.looks
    if 0 < observations.repeat_frames < looks:
        # Frames that repeat their symbols repeat the data's floor, which no averaging smooths.
        shared = data_floor / preview.floor
        looks = max(1 / (shared / observations.repeat_frames + (1 - shared) / looks), 1)
    repeats = len(observations) / (observations.repeat_frames or len(observations))
    return Chart(
        power=integral.power,
        spectra=integral.spectra,
        pedestal=level,
        looks=looks,
        window=settings.window,
        spreads=preview.spreads,
        walk=velocity_cell_mps * observations.duration_s / observations.waveform.range_cell_m,
        coherent=settings.coherent,
        notched=settings.coherent and settings.clutter == "static",
        static_noise=prepared.static_noise * moments.mean**2,
        repeated_floor=data_floor * repeats if settings.coherent and repeats > 1 else 0.0,
    )
