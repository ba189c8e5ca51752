"""One filter's map of all frames and channels, with the statistics that a detector needs."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usrp_isac.processor.cancellation import Prepared
from usrp_isac.processor.channels import combined
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.screening import Pass
from usrp_isac.radar.array.combining import equivalent_looks, floor_covariance
from usrp_isac.radar.array.projection import Axis
from usrp_isac.radar.geometry import Geometry
from usrp_isac.radar.map import MapPeak, RangeDopplerMap, floor_of
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_weights
from usrp_isac.radar.refine.data_floor import floor_weights
from usrp_isac.radar.sparse import SparseSpread, is_sparse
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray


class FilterMap:
    """Makes a `RangeDopplerMap` of a pass, with the help of the sampled frames.

    Attributes:
        map: The channels' mean power. Its complex looks are those of each channel in turn.
        integral: What it was made from.
        estimates: The sampled frames' channel estimates, in that order too.
        moments: What the filter does to the sent symbols.
        axes: The window and a path's gain, in time and over the band.
        peak_gain: The power in the map of a path whose resource elements have unit power.
        theory_floor: The map's floor by the closed form.
        noise_floors: Each channel's part of it that noise gives.
        data_spread: The part that a path's data gives, over that path's peak.
        floor_covariance: The measured floor between the channels.
    """

    def __init__(self, name: str, done: Pass, transform: RangeDoppler, *, interfered: bool) -> None:
        prepared, integrals = done.prepared, done.integrals[name]
        self.prepared: Prepared = prepared
        self.transform = transform
        sample, settings, timing = prepared.sample, prepared.settings, prepared.stream.timing
        samples = [channel.sample for channel in done.channels]
        estimates = [each.block.channel_estimate(name, prepared.snr) for each in samples]
        self.estimates = np.concatenate(estimates) if len(estimates) > 1 else estimates[0]
        self.moments = moments = sample.moments(name, prepared.snr)
        floor = moments.pedestal(echo_power=sample.powers.echo, noise_power=sample.powers.noise)
        window = (
            dwell_weights(timing, settings.window) if settings.coherent else transform.over_time
        )
        window = window / np.linalg.norm(window)
        over_time, over_band = np.atleast_2d(window), transform.over_band * timing.band_gain
        self.peak_gain = float(moments.mean * over_time.sum(0) @ sample.usage @ over_band) ** 2
        used_share = float(np.square(over_time).sum(0) @ sample.usage @ transform.over_band**2)
        self.theory_floor = floor * used_share
        noises = np.array([each.powers.noise for each in samples])
        self.noise_floors = noises * moments.noise_gain * used_share
        self.data_spread = moments.variance * used_share / self.peak_gain

        gains = sample.gains(name, prepared.snr)
        in_time, in_band = sample.marginals(gains, moments)
        self.axes = Axis(window, in_time), Axis(transform.over_band, in_band * timing.band_gain)
        spreads = PointSpread(np.ravel(over_time * in_time)), PointSpread(over_band * in_band)
        self._sparse = None
        # A codebook's symbols fill the grid.
        if sample.block.reference.indices is None and is_sparse(sample.usage, gains):
            self._sparse = SparseSpread(sample.usage, gains, over_time, over_band)
        self._statistics = floor, spreads, interfered
        self._take(integrals, sample.powers.echo)

    def with_dwell(self, integrals: Sequence[Integral]) -> "FilterMap":
        """Return the map of another dwell of the same length and gaps, for much less work."""
        other = copy.copy(self)
        # The echo is that dwell's strongest, which may lie between cells and not be alone.
        other._take(integrals, 3 * max(float(i.power.max()) for i in integrals) / self.peak_gain)
        return other

    def _take(self, integrals: Sequence[Integral], echo_power: float) -> None:
        self.integral, self._integrals = combined(integrals), integrals
        rd_map = self._describe(*self._statistics, echo_power)
        self.floor_covariance: ComplexArray = np.full((1, 1), rd_map.noise_floor, complex)
        if len(integrals) > 1:
            self.floor_covariance = floor_covariance(rd_map, len(integrals))
            pfa = self.prepared.settings.pfa_for(rd_map.power.size)
            looks = equivalent_looks(self.floor_covariance, rd_map.looks, pfa)
            rd_map = replace(rd_map, looks=looks)
        self.map = rd_map

    def floor_weights(self, peaks: Sequence[MapPeak], frames: int) -> RealArray:
        """Return how much each peak's data floor counts at each other one, in so many frames."""
        timing, geometry = self.prepared.stream.timing, self.map.geometry
        cycles = np.array([peak.row for peak in peaks]) * timing.waveform.symbols / geometry.rows
        return floor_weights(cycles, frames, timing.repeat_frames)

    def _describe(
        self, floor: float, spreads: tuple[PointSpread, PointSpread], interfered: bool, echo: float
    ) -> RangeDopplerMap:
        """Return the map with one channel's looks, given the noise floor that theory expects."""
        prepared, transform, integral = self.prepared, self.transform, self.integral
        settings, timing = prepared.settings, prepared.stream.timing
        averaged: float = 1 if settings.coherent else len(timing)
        # Frames with a high floor outweigh the others, which leaves fewer looks.
        weights = integral.floors / integral.floors.max()
        if (fewer := weights.sum() ** 2 / (weights @ weights)) < 0.97 * averaged:
            averaged, interfered = float(fewer), True
        looks, data_floor = averaged, echo * self.moments.variance
        if 0 < timing.repeat_frames < looks:
            # Frames that repeat their symbols repeat the data's floor, which no averaging smooths.
            shared = data_floor / floor
            looks = max(1 / (shared / timing.repeat_frames + (1 - shared) / looks), 1)
        repeats = len(timing) / (timing.repeat_frames or len(timing))
        floors = [floor_of(each.power[:, : transform.shown], averaged) for each in self._integrals]
        first_cell, estimates = int(transform.range_cells[0]), self.estimates
        dwells = [each.cells for each in self._integrals if each.cells]

        def cells(rows: IntArray, columns: IntArray) -> ComplexArray:
            if dwells:
                return np.array([each(rows, columns) for each in dwells])
            return transform.cells(estimates, rows, columns)

        return RangeDopplerMap(
            integral.power,
            cells,
            Geometry(timing.waveform, len(integral.power), first_cell, transform.shown),
            noise_floor=float(np.mean(floors)),
            looks=looks,
            window=settings.window,
            point_spread=spreads,
            duration_s=timing.duration_s,
            coherent=settings.coherent,
            notched=settings.coherent and settings.clutter == "static",
            static_noise=prepared.static_noise * self.moments.mean**2,
            repeated_floor=data_floor * repeats if settings.coherent and repeats > 1 else 0.0,
            interfered=interfered,
            sparse=self._sparse,
        )
