"""Reading a filter's noise floor, peak, detections and target from its map."""

from dataclasses import replace
from functools import partial

import numpy as np

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.cancellation import Prepared
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.result import FilterResult, Slice
from usrp_isac.radar import target
from usrp_isac.radar.detection import detect_peaks
from usrp_isac.radar.geometry import Detection, Geometry
from usrp_isac.radar.map import MapPeak, RangeDopplerMap, floor_of, pick
from usrp_isac.radar.peak import place_peak
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_weights
from usrp_isac.radar.snr_error import snr_error_db
from usrp_isac.radar.sparse import SparseSpread, is_sparse
from usrp_isac.support.arrays import power, to_db


class Measurement:
    """One filter's map, read with the help of the sampled frames.

    Attributes:
        map: The map.
        result: What it shows.
        fit: How its target was measured.
        integral: What it was made from.
        peak_gain: The power in the map of a path whose resource elements have unit power.
    """

    def __init__(
        self,
        name: str,
        integral: Integral,
        prepared: Prepared,
        transform: RangeDoppler,
        *,
        interfered: bool,
    ) -> None:
        self.integral, self._prepared, self._transform = integral, prepared, transform
        sample, settings, timing = prepared.sample, prepared.settings, prepared.stream.timing
        self._channels = sample.block.channel_estimate(name, prepared.snr)
        self._moments = moments = sample.moments(name, prepared.snr)
        floor = moments.pedestal(echo_power=sample.powers.echo, noise_power=sample.powers.noise)
        window = (
            dwell_weights(timing, settings.window) if settings.coherent else transform.over_time
        )
        window = np.atleast_2d(window / np.linalg.norm(window))
        over_band = transform.over_band * timing.band_gain
        self.peak_gain = float(moments.mean * window.sum(0) @ sample.usage @ over_band) ** 2
        gains = sample.gains(name, prepared.snr)
        in_time, in_band = sample.marginals(gains, moments)
        spreads = (
            PointSpread(np.ravel(window * in_time)),
            PointSpread(over_band * in_band),
        )
        rd_map = self._describe(floor, spreads, interfered)
        # A codebook's symbols fill the grid.
        if sample.block.reference.indices is None and is_sparse(sample.usage, gains):
            rd_map = replace(rd_map, sparse=SparseSpread(sample.usage, gains, window, over_band))
        self.map = rd_map

        peak = self._strongest()
        found = [peak if at.cell == peak.cell else at for at in detect_peaks(rd_map, settings)]
        found.sort(key=lambda at: -at.power)
        # What is left of the leak is no target.
        shown = [at for at in found if not prepared.leak or self._is_beyond_leak(at)]
        chosen = target.choose(rd_map, shown, settings.target_range_m)
        self.fit = fit = chosen and target.refine(rd_map, chosen, found)
        size = self._rcs_scale(shown, found)
        used_share = transform.over_time**2 @ sample.usage @ transform.over_band**2
        self.result = FilterResult(
            power=rd_map.power,
            peak=rd_map.describe(peak),
            pedestal=rd_map.noise_floor,
            theory_pedestal=floor * float(used_share),
            detections=tuple(self._sized(at, size) for at in shown),
            target=self._target(fit.peak, size) if fit else None,
            target_error_db=self._standard_error_db(name, fit) if fit else None,
            slice=Slice.of(rd_map, (chosen or peak).cell),
        )

    def _describe(
        self, floor: float, spreads: tuple[PointSpread, PointSpread], interfered: bool
    ) -> RangeDopplerMap:
        """Return the map with its statistics, given the noise floor that theory expects."""
        prepared, transform, integral = self._prepared, self._transform, self.integral
        settings, timing = prepared.settings, prepared.stream.timing
        averaged: float = 1 if settings.coherent else len(timing)
        # Frames with a high floor outweigh the others, which leaves fewer looks.
        weights = integral.floors / integral.floors.max()
        if (fewer := weights.sum() ** 2 / (weights @ weights)) < 0.97 * averaged:
            averaged, interfered = float(fewer), True
        looks, data_floor = averaged, prepared.sample.powers.echo * self._moments.variance
        if 0 < timing.repeat_frames < looks:
            # Frames that repeat their symbols repeat the data's floor, which no averaging smooths.
            shared = data_floor / floor
            looks = max(1 / (shared / timing.repeat_frames + (1 - shared) / looks), 1)
        repeats = len(timing) / (timing.repeat_frames or len(timing))
        cells = partial(transform.cells, self._channels)
        if integral.spectrum is not None:
            cells = partial(pick, integral.spectrum[None])
        first_cell = int(transform.range_cells[0])
        return RangeDopplerMap(
            integral.power,
            cells,
            Geometry(timing.waveform, len(integral.power), first_cell, transform.shown),
            noise_floor=floor_of(integral.power[:, : transform.shown], averaged),
            looks=looks,
            window=settings.window,
            point_spread=spreads,
            duration_s=timing.duration_s,
            coherent=settings.coherent,
            notched=settings.coherent and settings.clutter == "static",
            static_noise=prepared.static_noise * self._moments.mean**2,
            repeated_floor=data_floor * repeats if settings.coherent and repeats > 1 else 0.0,
            interfered=interfered,
        )

    def _strongest(self) -> MapPeak:
        """Return the strongest cell, which in an average is placed from the channel estimates."""
        rd_map, prepared, transform = self.map, self._prepared, self._transform
        row, column = rd_map.strongest_cell()
        (peak,) = rd_map.peaks(np.array([row]), np.array([column]))
        if rd_map.coherent:
            return peak
        still, first = rd_map.still_row, rd_map.geometry.first_cell
        velocity, distance = place_peak(
            self._channels,
            rd_map.geometry.migration(prepared.stream.timing.centred_s[prepared.sample.frames]),
            (transform.over_time, transform.over_band),
            (row - still, column + first),
        )
        return replace(peak, row=velocity + still, column=distance - first)

    def _is_beyond_leak(self, peak: MapPeak) -> bool:
        return self.map.describe(peak).range_m > (self._prepared.settings.cancel_leak_m or 0)

    def _target(self, peak: MapPeak, scale: float | None) -> Detection:
        level = peak.power / self.peak_gain * self._prepared.sample.occupancy
        return replace(self._sized(peak, scale), level_dbfs=float(to_db(level)))

    def _rcs_scale(self, shown: list[MapPeak], found: list[MapPeak]) -> float | None:
        """Return σ / (P·R⁴) of the radar equation, from the reference reflector if one is seen."""
        settings = self._prepared.settings
        if settings.reference_rcs_m2 is None:
            return None
        range_m = settings.reference_range_m or settings.target_range_m
        if (reference := target.choose(self.map, shown, range_m)) is None:
            return None
        reference = target.refine(self.map, reference, found).peak
        measured_m = max(self.map.describe(reference).range_m, 1e-3)
        return settings.reference_rcs_m2 / (reference.power * measured_m**4)

    def _sized(self, peak: MapPeak, scale: float | None) -> Detection:
        found = self.map.describe(peak)
        return replace(found, rcs_m2=scale and scale * peak.power * found.range_m**4)

    def _standard_error_db(self, name: str, fit: target.TargetFit) -> float:
        sample, mean = self._prepared.sample, self._moments.mean
        points, counts = sample.distribution
        shares = np.ones(len(points)) if counts is None else counts
        weights = FILTERS[name](points, snr=self._prepared.snr)
        swing, noise = (points * weights).real / mean - 1, power(weights) / mean**2
        terms = shares / shares.sum(), swing, noise / sample.powers.additive_snr
        elements = float(sample.usage.sum()) * (
            len(self._prepared.stream) if self.map.coherent else 1
        )
        return snr_error_db(self.map, fit.peak, fit.looks, elements, terms)
