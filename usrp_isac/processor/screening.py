"""Finding the frames that another radio's packets have hit, from each frame's noise floor."""

from typing import NamedTuple

import numpy as np

from usrp_isac.processor.estimates import Estimates
from usrp_isac.processor.integration import Integral, Integrals, average
from usrp_isac.processor.response import FilterResponse
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.interference import RaisedFloors, screen_floors
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import BoolArray, RealArray, to_db

# If theory lies this far over a windowed map's floor, the estimates saw noise that it does not.
_HIDDEN_NOISE = 1.1


class Floors(NamedTuple):
    """The noise floors of some frames.

    Attributes:
        levels: Each frame's floor as a power in the samples, averaged over the receive channels.
        raised: The frames whose floor is raised in any channel.
        excess: The share by which uneven floors raise the mean floor, or zero if that is small.
        over_theory_db: How far the median floor lies over the one that theory expects.
    """

    levels: RealArray
    raised: BoolArray
    excess: float
    over_theory_db: float


def screen_frames(
    frames: FrameStream,
    integrals: Integrals,
    responses: dict[str, FilterResponse],
    estimates: Estimates,
    transform: RangeDoppler,
) -> Floors:
    """Hold each frame's floor against the others', under the filter that has the least data floor.

    Args:
        frames: The frames that were integrated.
        integrals: Their maps, with each frame's floor.
        responses: What theory expects of each filter.
        estimates: The powers in the frames to which the chain was fitted.
        transform: The maps' window and range gate.
    """
    waveform = frames.timing.waveform
    response = min(responses.values(), key=lambda r: r.moments.variance / r.moments.noise_gain)
    moments = response.moments
    channels = integrals[response.name]
    theory = estimates.sent.usage.mean() * np.array(
        [
            moments.pedestal(echo_power=sample.powers.echo, noise_power=sample.powers.noise)
            for sample in estimates.corrected.sampled_channels
        ]
    )
    medians = np.array([np.median(channel.floors) for channel in channels])

    is_uneven = estimates.uneven_interference[0] > 0
    if transform.window != "none" and (is_uneven or np.any(theory > _HIDDEN_NOISE * medians)):
        # A window hides a packet at a frame's end from the map, but not from the estimates.
        gate_m = transform.range_cells[transform.shown - 1] * waveform.range_cell_m
        plain = RangeDoppler(waveform, "none", gate_m, frames.timing.advance_samples)
        (channels,) = average(frames, plain, [response.name], response.snr).values()

    cells = waveform.symbols * transform.shown / independent_spacing(transform.window)

    def screen(peaks_from: list[Integral]) -> list[RaisedFloors]:
        pairs = zip(channels, peaks_from, strict=True)
        return [screen_floors(a.floors, b.peaks, cells, response.floor_scatter) for a, b in pairs]

    screens = screen(channels)
    was_cancelled = frames is estimates.corrected and frames is not estimates.uncancelled
    if was_cancelled and any(each.raised.any() for each in screens):
        # A step of the gain moves the floor too. Only the echo that was cancelled tells it from a
        # packet, which leaves that echo's level alone.
        (whole,) = average(estimates.uncancelled, transform, [response.name], response.snr).values()
        screens = screen(whole)
    floors = np.mean([channel.floors for channel in channels], axis=0)
    return Floors(
        levels=floors / moments.noise_gain * waveform.subcarriers / waveform.fft_size,
        raised=np.any([each.raised for each in screens], axis=0),
        excess=max(each.excess for each in screens),
        over_theory_db=float(to_db(medians.sum() / theory.sum())),
    )
