"""What the chain makes of one set of frames."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from usrp_isac.processor.integration import Integrals
from usrp_isac.processor.response import FilterResponse
from usrp_isac.processor.screening import Floors
from usrp_isac.processor.stages.stage import Correction
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.refine.target import TargetFit
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray
from usrp_isac.support.threads import cached

if TYPE_CHECKING:
    from usrp_isac.processor.chain import Chain


@dataclass(frozen=True, eq=False)
class DetectionMap:
    """One filter's range-Doppler map, and what was detected in it.

    Attributes:
        map: The receive channels' mean power.
        response: What theory expects of it.
        floor_covariance: The measured floor between the channels, shape (channels, channels).
        peak: Its strongest cell, placed between cells. That may be noise.
        paths: Every peak that passed the detector, also within the blind range.
        detections: The echoes that are reported, the strongest first. An array may part one of the
            `paths` into two.
        target: The one of them that the settings choose, if any.
        target_fit: How the target was fitted apart from its neighbours' sidelobes.
    """

    map: RangeDopplerMap
    response: FilterResponse
    floor_covariance: ComplexArray
    peak: MapPeak
    paths: list[MapPeak]
    detections: list[MapPeak]
    target: MapPeak | None = None
    target_fit: TargetFit | None = None

    @cached
    def dynamic_range(self) -> float:
        """The power of the strongest cell over the noise floor, as a ratio."""
        return float(self.map.power.max()) / self.map.noise_floor


@dataclass(frozen=True, eq=False)
class Cpi:
    """The maps of one coherent processing interval (CPI), or of frames whose maps are averaged.

    Attributes:
        chain: The chain that made them. It is a new one if the first fit did not hold for them.
        frames: The frames that were kept, after all stages.
        correction: All that the stages found.
        responses: What theory expects of each filter's map of these frames.
        integrals: Each filter's power map of each receive channel.
        floors: The noise floors of the frames that were kept.
        kept: Which of all the frames those are.
        floors_dbfs: The floor of each of all the frames, from the last pass that held it.
        maps: Each filter's map with its detections.
    """

    chain: "Chain"
    frames: FrameStream
    correction: Correction
    responses: dict[str, FilterResponse]
    integrals: Integrals
    floors: Floors
    kept: BoolArray
    floors_dbfs: RealArray
    maps: dict[str, DetectionMap] = field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        """The options."""
        return self.chain.settings

    @property
    def best(self) -> DetectionMap:
        """The map with the greatest dynamic range."""
        return max(self.maps.values(), key=lambda each: each.dynamic_range)

    @property
    def lasting_interference(self) -> float:
        """The power of the interference that is still in the maps, over the noise's, if notable."""
        within_frames, _ = self.chain.estimates.uneven_interference
        return max(within_frames, self.floors.excess)

    @property
    def array(self) -> LineArray | None:
        """The antennas, if there are several and the phases between them can be trusted."""
        timing = self.frames.timing
        return LineArray.of(timing.positions_m, timing.waveform) if timing.gives_azimuth else None
