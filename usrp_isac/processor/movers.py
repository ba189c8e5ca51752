"""Detecting what moves, in each of a capture's dwells.

The margin, the tones, the SNR and the point-spread function are found once. Each dwell then loses
its own static channel, so that neither drift between dwells nor a new phase in each burst matters.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.processor.array_doubts import array_doubts, usable_array
from usrp_isac.processor.channels import pooled, prepare_channels
from usrp_isac.processor.conditioning import distortion_warnings, tone_warnings
from usrp_isac.processor.dwell import dwell, require_dwell_fits
from usrp_isac.processor.filter_map import FilterMap
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.locating import from_cells
from usrp_isac.processor.screening import Pass
from usrp_isac.processor.stages.continuity import ContinuityCheck
from usrp_isac.processor.stages.static_fit import fit_runs, subtract_runs
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.cancel.clutter_residue import without_residue
from usrp_isac.radar.detection import detect_peaks
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.interference import screen_floors
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_weights
from usrp_isac.radar.refine.place_error import with_floor_errors
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import power
from usrp_isac.support.threads import in_order, thread_count

# A tracker needs three detections in a row, so it can bear more false ones than a single map.
_FALSE_A_DWELL, _MOST_PFA = 0.05, 1e-5
_JUMPS = (
    "the strongest echo jumps in phase or level within a dwell, as after unmarked lost samples or "
    "in recordings joined together; if that is the rule, the static scene is not cancelled and may "
    "give false tracks, so use a --dwell that ends at each jump"
)


class DwellDetections(NamedTuple):
    """What one dwell shows.

    Attributes:
        time_s: Its middle.
        detections: What moves in it.
        cells: Its resolution in range and in velocity.
        left_out: How many of its frames interference has hit.
    """

    time_s: float
    detections: list[Detection]
    cells: tuple[float, float]
    left_out: int


class MoverDetector:
    """Estimates a capture's noise and point spread from one dwell, and then detects in any.

    Args:
        stream: All the frames.
        settings: With one filter, and a maximum range.
        typical: The frames of a whole dwell.

    Attributes:
        array: The antennas, if they give an azimuth.
        warnings: What must be known of the frames.
    """

    def __init__(self, stream: FrameStream, settings: Settings, typical: range) -> None:
        timing, self._name = stream.timing, settings.filters[0]
        self._transform = transform = RangeDoppler(
            timing.waveform, settings.window, settings.max_range_m, timing.advance_samples
        )
        count, columns = len(stream.channels()), len(transform.range_cells)
        require_dwell_fits(stream.only(typical), columns=columns, filters=count)
        self._conditioned, channels = prepare_channels(stream, settings, None)
        self._streams = [each.stream for each in channels]
        self.array = usable_array(timing)

        parts, _, jumps = self._cancelled(typical, ContinuityCheck(channels[0].sample))
        cells = len(typical) * timing.waveform.symbols * transform.shown
        pfa = settings.pfa or min(_FALSE_A_DWELL / cells, _MOST_PFA)
        self._settings = settings = replace(settings, coherent=True, clutter="static", pfa=pfa)
        self._channels = [
            each.after(part, settings=settings) for each, part in zip(channels, parts, strict=True)
        ]
        prepared = pooled(self._channels)
        self._snr, self._scatter = prepared.snr, prepared.sample.scatter(self._name, prepared.snr)
        done = self._pass(parts, integrals := self._integrate(parts))
        lasting = list(done.lasting_interference())
        self._interfered, self._slots = bool(lasting), parts[0].timing.slots
        self._typical = FilterMap(self._name, done, transform, interfered=self._interfered)
        self.warnings = [
            *tone_warnings(done.interference().tones_hz, timing.waveform),
            *distortion_warnings(self._conditioned[0].sample),
            # Packets that hit only some frames are left out of each dwell.
            *(lasting if len(self._quiet(typical, integrals)) == len(typical) else ()),
            *[_JUMPS] * jumps,
            *(array_doubts(timing, self._typical.map, None) if count > 1 else ()),
        ]

    def each(self, dwells: Sequence[range]) -> Iterator[DwellDetections]:
        """Yield what each dwell shows, in order."""
        # A second dwell keeps the cores busy while the first one's map is searched.
        threads = min(thread_count(math.prod(self._transform.waveform.grid_shape)), 2)
        with closing(in_order(self._detect, dwells, threads=threads)) as seen:
            yield from seen

    def _detect(self, frames: Sequence[int]) -> DwellDetections:
        parts, statics, _ = self._cancelled(frames)
        integrals, kept = self._integrate(parts), list(frames)
        if len(frames) / 2 <= len(quiet := self._quiet(frames, integrals)) < len(frames):
            parts, statics, _ = self._cancelled(kept := quiet)
            integrals = self._integrate(parts)
        timing = parts[0].timing
        if np.array_equal(timing.slots, self._slots):
            each = self._typical.with_dwell(integrals)
        else:
            done = self._pass(parts, integrals)
            each = FilterMap(self._name, done, self._transform, interfered=self._interfered)
        rd_map = each.map

        responses = np.array([channel.response for channel in statics], np.complex64)
        profile = power(self._transform.range_profiles(responses)).mean(axis=0)
        static = profile * each.moments.mean**2 * rd_map.point_spread[0].gain
        peaks = without_residue(rd_map, detect_peaks(rd_map, self._settings.detector), static)
        peaks = with_floor_errors(rd_map, peaks, len(parts))
        return DwellDetections(
            float(timing.starts_s[0]) + timing.duration_s / 2,
            list(map(rd_map.describe, from_cells(each, peaks, self.array))),
            (timing.waveform.range_cell_m, rd_map.geometry.velocity_cell_mps),
            len(frames) - len(kept),
        )

    def _cancelled(
        self, frames: Sequence[int], check: ContinuityCheck | None = None
    ) -> tuple[list[FrameStream], list[StaticChannel], bool]:
        """Return each channel's frames without clutter, that clutter, and whether a phase jumps."""
        parts = [stream.only(frames) for stream in self._streams]
        weights = dwell_weights(parts[0].timing, self._transform.window)[parts[0].timing.slots]
        fits = [fit_runs(part, weights, check) for part in parts]
        parts = [subtract_runs(part, fit[0]) for part, fit in zip(parts, fits, strict=True)]
        return parts, [static for (static,), _ in fits], bool(fits[0][1].jumps)

    def _integrate(self, parts: list[FrameStream]) -> list[Integral]:
        return [dwell(part, self._transform, [self._name], self._snr)[0] for part in parts]

    def _quiet(self, frames: Sequence[int], integrals: list[Integral]) -> list[int]:
        """Return the frames whose floor no packet has raised."""
        transform = self._transform
        if self._settings.keep_interference:
            return list(frames)
        cells = transform.waveform.symbols * transform.shown / independent_spacing(transform.window)
        hit = [screen_floors(i.floors, i.peaks, cells, self._scatter).raised for i in integrals]
        return [frame for frame, raised in zip(frames, np.any(hit, 0), strict=True) if not raised]

    def _pass(self, parts: list[FrameStream], integrals: list[Integral]) -> Pass:
        """Return a dwell as the pass that made it, with the typical dwell's sampled frames."""
        channels = [replace(c, stream=p) for c, p in zip(self._channels, parts, strict=True)]
        by_name, count = {self._name: tuple(integrals)}, len(parts[0])
        kept, floors = np.ones(count, bool), np.zeros(count)
        return Pass(self._conditioned, channels, pooled(channels), by_name, kept, floors, 0.0)
