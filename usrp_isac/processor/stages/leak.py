"""The stage that cancels the leak from TX to RX, which is also called self-interference."""

from dataclasses import dataclass

from usrp_isac.processor.stages.stage import Correction, Scope
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.cancel.leak import LeakCanceller


@dataclass(frozen=True)
class Leak:
    """Subtracts every static path that is nearer than some range, and follows its wander.

    The leak's shape over the band is fitted once, for each receive channel. Each symbol then loses
    its own best multiple of that shape. That takes a part of any near mover too, so nothing may be
    reported within the range.

    Attributes:
        reach_m: That range.
    """

    reach_m: float
    scope: Scope = "capture"

    def fit(self, frames: FrameStream) -> Correction:
        """Fit the leak's shape."""
        return Correction.by_channel([self._fit_channel(channel) for channel in frames.channels()])

    def _fit_channel(self, frames: FrameStream) -> Correction:
        sample = frames.sampled
        leak = LeakCanceller(sample.block, self.reach_m, sample.powers)
        return Correction(
            lambda others: others.then(
                lambda block, _: leak.subtract(block), reads_y=leak.cancels_ici
            ),
            cancels_echo=True,
            found_echo=sample.powers.measurable,
            blind_range_m=self.reach_m,
            leaks=(leak,),
        )
