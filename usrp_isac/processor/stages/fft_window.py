"""The stage that lays the FFT window within the cyclic prefix."""

from dataclasses import dataclass

from usrp_isac.estimation.fft_window import search_margin
from usrp_isac.estimation.snr import estimate_powers
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.processor.stages.stage import Correction, Scope
from usrp_isac.processor.stream import FrameStream


@dataclass(frozen=True)
class FftWindow:
    """Reads each symbol a few samples early, where that lowers the noise.

    A radio's filters ring before each path. For a path near zero range, the next symbol therefore
    leaks into an FFT window that ends exactly where the symbol does. All receive channels get one
    margin: the one that leaves the least noise in their sum, since the map is their mean power.

    Attributes:
        margin_samples: How early the window lies, or None to choose that from the frames.
    """

    margin_samples: int | None = None
    scope: Scope = "capture"

    def fit(self, frames: FrameStream) -> Correction:
        """Choose the margin, unless it is given."""
        margin = _best_margin(frames) if self.margin_samples is None else self.margin_samples
        return Correction(lambda others: others.with_margin(margin))


def _best_margin(frames: FrameStream) -> int:
    timing = frames.timing
    if isinstance(frames.source, FrameBlock):
        # These symbols are demodulated already.
        return timing.margin_samples
    samples = frames.sampled_channels
    inspected = samples[0].inspected

    def noise_at(margin: int) -> float:
        blocks = frames.with_margin(margin).read_channels(inspected)
        return sum(estimate_powers(block.sent, block.first_received).noise for block in blocks)

    return search_margin(
        noise_at,
        current=timing.margin_samples,
        room=timing.waveform.shortest_prefix - timing.advance_samples,
        fft_size=timing.waveform.fft_size,
        elements=len(inspected) * samples[0].sent.usage.sum(),
        noise=sum(sample.powers.noise for sample in samples),
        echo=sum(sample.powers.echo for sample in samples),
        early_interference=sum(map(_early_interference, samples)),
    )


def _early_interference(sample: SampledFrames) -> float:
    """Return the inter-symbol interference, in a resource element, of paths at negative delays."""
    cells, interference = sample.outside_prefix
    return float(interference[cells < 0].sum())
