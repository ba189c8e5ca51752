"""What the sampled frames tell of the signal as a whole, pooled over the receive channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.snr import Powers
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.processor.sent_symbols import SentSymbols
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.distortion import image_power, in_next_symbol
from usrp_isac.radar.interference import uneven_excess
from usrp_isac.support.arrays import BoolArray, RealArray, from_db
from usrp_isac.support.threads import cached


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates of the frames that a chain was fitted to. Each is made when first asked for.

    Powers are per used resource element, and are means over the receive channels, as the map is.

    Attributes:
        recorded: The frames as they were recorded.
        uncancelled: The same, just before the first stage that cancels an echo.
        corrected: The same after all stages.
        given_snr_db: The user's SNR_in, if that takes the place of the estimate.
    """

    recorded: FrameStream
    uncancelled: FrameStream
    corrected: FrameStream
    given_snr_db: float | None

    @property
    def sent(self) -> SentSymbols:
        """The statistics of the sent symbols."""
        return self.corrected.channels()[0].sampled.sent

    @cached
    def powers(self) -> Powers:
        """The echo and the noise that remain after all stages."""
        return _mean_powers(self.corrected.sampled_channels)

    @cached
    def uncancelled_powers(self) -> Powers:
        """The echo and the noise before any echo is cancelled, whose ratio is SNR_in."""
        return _mean_powers(self.uncancelled.sampled_channels)

    @property
    def filter_snr(self) -> float:
        """The linear SNR that the filters are given: the user's, or that which remains."""
        if self.given_snr_db is None:
            return self.powers.additive_snr
        return from_db(self.given_snr_db)

    @cached
    def uneven_interference(self) -> tuple[float, BoolArray]:
        """The worst channel's interference in only some symbols or subcarriers.

        It is the interference's power over the noise's, and which subcarriers it hits.
        """
        residuals = (sample.residual for sample in self.corrected.sampled_channels)
        found = (uneven_excess(each.block, each.rest, each.powers) for each in residuals)
        return max(found, key=lambda excess_and_band: excess_and_band[0])

    @cached
    def iq_image(self) -> float:
        """The power of the IQ image of all paths."""
        residuals = (sample.residual for sample in self.corrected.sampled_channels)
        return float(np.mean([image_power(each.block, each.rest) for each in residuals]))

    @cached
    def intersymbol_interference(self) -> tuple[float, float]:
        """The interference of paths outside the cyclic prefix, and the worst one's range cell."""
        pairs = zip(self.uncancelled.sampled_channels, self.corrected.sampled_channels, strict=True)
        channels = [_outside_paths(*pair) for pair in pairs]
        cells, worst = max(channels, key=_total)
        return float(np.mean([_total(each) for each in channels])), float(cells[worst.argmax()])

    def inspect(self) -> None:
        """Make the estimates that only the checks need, such as while another thread integrates."""
        _ = self.uneven_interference, self.iq_image, self.intersymbol_interference


def _mean_powers(samples: Sequence[SampledFrames]) -> Powers:
    channels = [sample.powers for sample in samples]
    return Powers(
        echo=float(np.mean([each.echo for each in channels])),
        noise=float(np.mean([each.noise for each in channels])),
        phase_noise=float(np.mean([each.phase_noise for each in channels])),
        measurable=any(each.measurable for each in channels),
    )


def _outside_paths(
    uncancelled: SampledFrames, corrected: SampledFrames
) -> tuple[RealArray, RealArray]:
    """Return range cells, and the inter-symbol interference that a path in each one gives.

    A path a little outside the prefix shows best in the static channel. It is sought before any
    cancelling, which removes such a path but not its interference. A path far outside shows best in
    the next symbol. The reading that explains more is taken.
    """
    residual = corrected.residual
    far = in_next_symbol(residual.block, residual.rest)
    return max(uncancelled.outside_prefix, far, key=_total)


def _total(cells_and_powers: tuple[RealArray, RealArray]) -> float:
    return float(cells_and_powers[1].sum())
