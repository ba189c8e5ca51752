"""Reading a filter's peak, detections and target from its map."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.filter_map import FilterMap
from usrp_isac.processor.result import FilterResult, Slice
from usrp_isac.processor.screening import Pass
from usrp_isac.radar.detection import detect_peaks
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.map import MapPeak
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.refine import place_error, target
from usrp_isac.radar.refine.data_floor import MOST_SOURCES, other_floor
from usrp_isac.radar.refine.peak import place_peak
from usrp_isac.radar.refine.place_error import Floor, with_errors
from usrp_isac.radar.refine.snr_error import snr_error_db
from usrp_isac.support.arrays import power, to_db


class Measurement(FilterMap):
    """One filter's map, and what it shows.

    Attributes:
        result: What it shows.
        fit: How its target was measured.
        paths: The detected peaks, with the target as it was fitted and what is left of the leak.
        echo: The target's peak, if there is one.
    """

    def __init__(self, name: str, done: Pass, transform: RangeDoppler, *, interfered: bool) -> None:
        super().__init__(name, done, transform, interfered=interfered)
        rd_map, settings = self.map, self.prepared.settings
        self._looks = looks = len(done.channels) if rd_map.coherent else len(self.estimates)
        peak = self._strongest()
        found = detect_peaks(rd_map, settings.detector)
        found = [peak if at.cell == peak.cell else at for at in found]
        found.sort(key=lambda at: -at.power)
        floors = self._floors(found)
        errors = place_error.interpolation_errors(rd_map, found, floors, looks)
        if peak in found and not rd_map.coherent:
            index = found.index(peak)
            errors[index] = place_error.periodogram_errors(rd_map, peak, floors.of(index), looks)[0]
        self.paths = found = with_errors(found, errors)

        shown = self._shown(found)
        chosen = target.choose(rd_map, shown, settings.target_range_m)
        self.fit = fit = chosen and target.refine(rd_map, chosen, found)
        self.echo = fit.peak if fit else None
        if chosen and fit and fit.peak is not chosen:
            floor = floors.of(found.index(chosen))
            errors = place_error.fit_errors(rd_map, fit.peak, floor, looks, target.REACH)
            (self.echo,) = with_errors([fit.peak], errors)
            self.paths = [self.echo if at is chosen else at for at in found]
        self._scale = self._rcs_scale(shown, found)
        self.result = FilterResult(
            power=rd_map.power,
            peak=rd_map.describe(next((at for at in found if at.cell == peak.cell), peak)),
            pedestal=rd_map.noise_floor,
            theory_pedestal=self.theory_floor,
            detections=tuple(map(self._sized, shown)),
            target=self._target(self.echo) if self.echo else None,
            target_error_db=self._standard_error_db(name, fit) if fit else None,
            slice=Slice.of(rd_map, (chosen or peak).cell),
        )

    def report(self, echoes: Iterable[MapPeak]) -> None:
        """Put the echoes that several channels show in the place of the paths."""
        shown = self._shown(echoes)
        self.echo = target.choose(self.map, shown, self.prepared.settings.target_range_m)
        chosen = self._target(self.echo) if self.echo else None
        self.result = replace(self.result, detections=tuple(map(self._sized, shown)), target=chosen)

    def _strongest(self) -> MapPeak:
        """Return the strongest cell, which in an average is placed from the channel estimates."""
        rd_map, prepared, transform = self.map, self.prepared, self.transform
        row, column = rd_map.strongest_cell()
        (peak,) = rd_map.peaks(np.array([row]), np.array([column]))
        if rd_map.coherent:
            return peak
        still, first = rd_map.still_row, rd_map.geometry.first_cell
        times_s = np.resize(prepared.stream.timing.centred_s[prepared.sample.frames], self._looks)
        velocity, distance = place_peak(
            self.estimates,
            rd_map.geometry.migration(times_s),
            (transform.over_time, transform.over_band),
            (row - still, column + first),
        )
        return replace(peak, row=velocity + still, column=distance - first)

    def _floors(self, peaks: Sequence[MapPeak]) -> Floor:
        """Return the floor under each of the peaks, of which the strongest come first."""
        frames = len(self.prepared.stream if self.map.coherent else self.prepared.sample.frames)
        own = self.data_spread * np.array([peak.power for peak in peaks])
        noise, weights = float(self.noise_floors.mean()), self.floor_weights(peaks, frames)
        other = other_floor(self.map.noise_floor, noise, own[:MOST_SOURCES], weights, own)
        # Neither more channels nor repeats of the same symbols average a path's own floor.
        repeats = max(frames / (self.prepared.stream.timing.repeat_frames or frames), 1)
        return Floor(own * repeats * len(self.noise_floors), other)

    def _shown(self, peaks: Iterable[MapPeak]) -> list[MapPeak]:
        """Return those that are not what is left of the leak, the strongest first."""
        reach_m = self.prepared.settings.cancel_leak_m or -math.inf
        beyond = (at for at in peaks if self.map.describe(at).range_m > reach_m)
        return sorted(beyond, key=lambda at: -at.power)

    def _target(self, peak: MapPeak) -> Detection:
        level = peak.power / self.peak_gain * self.prepared.sample.occupancy
        return replace(self._sized(peak), level_dbfs=float(to_db(level)))

    def _rcs_scale(self, shown: list[MapPeak], found: list[MapPeak]) -> float | None:
        """Return σ / (P·R⁴) of the radar equation, from the reference reflector if one is seen."""
        settings = self.prepared.settings
        if settings.reference_rcs_m2 is None:
            return None
        range_m = settings.reference_range_m or settings.target_range_m
        if (reference := target.choose(self.map, shown, range_m)) is None:
            return None
        reference = target.refine(self.map, reference, found).peak
        measured_m = max(self.map.describe(reference).range_m, 1e-3)
        return settings.reference_rcs_m2 / (reference.power * measured_m**4)

    def _sized(self, peak: MapPeak) -> Detection:
        found, scale = self.map.describe(peak), self._scale
        return replace(found, rcs_m2=scale and scale * peak.power * found.range_m**4)

    def _standard_error_db(self, name: str, fit: target.TargetFit) -> float:
        sample, mean = self.prepared.sample, self.moments.mean
        points, counts = sample.distribution
        shares = np.ones(len(points)) if counts is None else counts
        weights = FILTERS[name](points, snr=self.prepared.snr)
        swing, noise = (points * weights).real / mean - 1, power(weights) / mean**2
        terms = shares / shares.sum(), swing, noise / sample.powers.additive_snr
        elements = float(sample.usage.sum()) * (
            len(self.prepared.stream) if self.map.coherent else 1
        )
        return snr_error_db(self.map, fit.peak, fit.looks, elements, terms)
