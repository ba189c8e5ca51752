"""Reading a filter's noise floor, peak and detections from its map."""

from dataclasses import replace
from functools import partial

import numpy as np

from usrp_isac.processor.cancellation import Prepared
from usrp_isac.processor.diagnostics import ambiguities, doubts
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.result import FilterResult
from usrp_isac.radar.detection import detect_peaks
from usrp_isac.radar.geometry import Geometry
from usrp_isac.radar.map import MapPeak, RangeDopplerMap, floor_of, pick
from usrp_isac.radar.peak import place_peak
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_weights
from usrp_isac.support.arrays import ComplexArray


class Measurement:
    """One filter's map, read with the help of the sampled frames.

    Attributes:
        map: The map.
        result: What it shows.
        warnings: The reasons to doubt that.
    """

    def __init__(
        self, name: str, integral: Integral, prepared: Prepared, transform: RangeDoppler
    ) -> None:
        self._prepared, self._transform = prepared, transform
        sample, settings = prepared.sample, prepared.settings
        channels = sample.block.channel_estimate(name, prepared.snr)
        moments, powers = sample.moments(name, prepared.snr), sample.powers
        floor = moments.pedestal(echo_power=powers.echo, noise_power=powers.noise)
        self.map = rd_map = self._describe(name, integral, channels, floor)
        peak = self._strongest(channels)
        found = [peak if at.cell == peak.cell else at for at in detect_peaks(rd_map, settings)]
        used_share = transform.over_time**2 @ sample.usage @ transform.over_band**2
        self.result = FilterResult(
            power=rd_map.power,
            peak=rd_map.describe(peak),
            pedestal=rd_map.noise_floor,
            theory_pedestal=floor * float(used_share),
            detections=tuple(sorted(map(rd_map.describe, found), key=lambda at: -at.snr_db)),
        )
        # What remains of a slow target once its mean is cancelled is never steady.
        best_look = 0.0 if settings.clutter == "static" else integral.best_look
        reasons = doubts(self.result, rd_map, best_look=best_look, cancelled=prepared.cancelled)
        self.warnings = [*reasons, *ambiguities(rd_map)]

    def _describe(
        self, name: str, integral: Integral, channels: ComplexArray, floor: float
    ) -> RangeDopplerMap:
        """Return the map with its statistics, given the noise floor that theory expects."""
        prepared, transform, settings = self._prepared, self._transform, self._prepared.settings
        sample, timing = prepared.sample, prepared.stream.timing
        moments = sample.moments(name, prepared.snr)
        in_time, in_band = sample.gains(name, prepared.snr)
        averaged, window = len(timing), transform.over_time
        if settings.coherent:
            averaged, window = 1, dwell_weights(timing, transform.window)
        spreads = (
            PointSpread(np.ravel(window * in_time)),
            PointSpread(transform.over_band * in_band),
        )
        data_floor = sample.powers.echo * moments.variance
        looks: float = averaged
        if 0 < timing.repeat_frames < looks:
            # Frames that repeat their symbols repeat the data's floor, which no averaging smooths.
            shared = data_floor / floor
            looks = max(1 / (shared / timing.repeat_frames + (1 - shared) / looks), 1)
        repeats = len(timing) / (timing.repeat_frames or len(timing))
        cells = partial(transform.cells, channels)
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
            static_noise=prepared.static_noise * moments.mean**2,
            repeated_floor=data_floor * repeats if settings.coherent and repeats > 1 else 0.0,
        )

    def _strongest(self, channels: ComplexArray) -> MapPeak:
        """Return the strongest cell, which in an average is placed from the channel estimates."""
        rd_map, prepared, transform = self.map, self._prepared, self._transform
        row, column = map(int, np.unravel_index(rd_map.power.argmax(), rd_map.power.shape))
        (peak,) = rd_map.peaks(np.array([row]), np.array([column]))
        if rd_map.coherent:
            return peak
        still, first = rd_map.still_row, rd_map.geometry.first_cell
        velocity, distance = place_peak(
            channels,
            rd_map.geometry.migration(prepared.stream.timing.centred_s[prepared.sample.frames]),
            (transform.over_time, transform.over_band),
            (row - still, column + first),
        )
        return replace(peak, row=velocity + still, column=distance - first)
