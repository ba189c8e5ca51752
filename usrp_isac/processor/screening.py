"""The pass over all frames, made again without those whose floor proves to be raised.

A clean capture is thus read only once, and no estimate rests on a frame that is left out.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from usrp_isac.processor.cancellation import Background, Prepared
from usrp_isac.processor.channels import mean_of, pooled, prepare_channels
from usrp_isac.processor.conditioning import Conditioned, distortion_warnings
from usrp_isac.processor.dwell import dwell
from usrp_isac.processor.integration import Integral, average
from usrp_isac.processor.result import Interference
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.interference import RaisedFloors, screen_floors
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import BoolArray, RealArray, power, to_db

_MOST_PASSES = 3
# With fewer quiet frames than this share, they are no longer taken for the rule.
_LEAST_KEPT = 1 / 8


@dataclass(frozen=True, eq=False)
class Pass:
    """The maps of all frames that were kept, and what was done to those frames first.

    Attributes:
        conditioned: Each receive channel's frames, with their margin and without their tones.
        channels: The same after cancelling.
        prepared: The first channel, with the mean powers of all.
        integrals: Each filter's map of each channel.
        kept: Which of the capture's frames were integrated.
        floors_dbfs: The floor that each of all the frames has shown.
        excess: The share by which uneven floors still raise the mean floor, if notable.
        distortion: Warnings of what strong paths add to the noise.
    """

    conditioned: list[Conditioned]
    channels: list[Prepared]
    prepared: Prepared
    integrals: dict[str, tuple[Integral, ...]]
    kept: BoolArray
    floors_dbfs: RealArray
    excess: float
    distortion: tuple[str, ...] = ()

    def left_out(self) -> Iterator[str]:
        """Yield a warning if frames were left out."""
        if hit := np.count_nonzero(~self.kept):
            yield (
                f"interference, such as another radio's packets, raises the floor of {hit} of "
                f"{len(self.kept)} frames, which are left out; the first is frame "
                f"{self.kept.argmin()}"
            )

    def lasting_interference(self) -> Iterator[str]:
        """Yield a warning if the frames that were kept hold interference too."""
        uneven, hit = max((each.sample.uneven_excess for each in self.channels), key=lambda x: x[0])
        waveform = self.prepared.stream.timing.waveform
        band_mhz = waveform.band[hit] * waveform.subcarrier_spacing_hz / 1e6
        where = f" from {band_mhz[0]:+.3g} to {band_mhz[-1]:+.3g} MHz" if len(band_mhz) else ""
        if excess := max(uneven, self.excess):
            yield (
                f"interference{where}, such as packets in every frame, could not be removed; it "
                f"raises the noise by about {to_db(1 + excess):.1f} dB, so trust no SNR or gain "
                "here, and use another band or time"
            )

    def interference(self) -> Interference:
        """Return what was found, for the result."""
        raws = [each.raw.residual for each in self.conditioned]
        waveform = self.prepared.stream.timing.waveform
        tones = [each.tones for each in self.conditioned] + [each.tones for each in self.channels]
        tones_hz: list[float] = []
        for tone in itertools.chain(*tones):
            hz = tone * waveform.sample_rate_hz
            # One that is found twice is in two channels, or has been subtracted in two goes.
            if all(abs(hz - known) * waveform.frame_duration_s > 2 for known in tones_hz):
                tones_hz.append(hz)
        return Interference(
            tuple(tones_hz),
            tuple(np.flatnonzero(~self.kept).tolist()),
            self.floors_dbfs,
            to_db(
                mean_of(power(raw.block.echo).mean(axis=(0, 1)) for raw in raws) / waveform.fft_size
            ),
            to_db(mean_of(raw.levels for raw in raws) / waveform.fft_size),
        )


def screened_pass(
    stream: FrameStream, settings: Settings, empty: Background | None, transform: RangeDoppler
) -> Pass:
    """Condition, cancel and integrate the frames that no packet has hit, in any channel."""
    names, kept, floors_dbfs = settings.filters, np.ones(len(stream), bool), np.empty(len(stream))
    for passes in range(1, _MOST_PASSES + 1):
        part = stream if kept.all() else stream.only(np.flatnonzero(kept).tolist())
        conditioned, channels = prepare_channels(part, settings, empty)
        prepared = pooled(channels)
        integrate = partial(_integrate, part, channels, transform, prepared.snr)
        integrals, distortion = part.beside(integrate, partial(_inspect, channels, prepared))
        screens = [
            _floors(*each, transform, prepared.snr)
            for each in zip(channels, integrals, strict=True)
        ]
        floors_dbfs[kept] = to_db(mean_of(levels for levels, _ in screens))
        raised = np.any([floors.raised for _, floors in screens], axis=0)
        enough = np.count_nonzero(~raised) >= _LEAST_KEPT * len(stream)
        may_repeat = enough and passes < _MOST_PASSES and not settings.keep_interference
        if not (raised.any() and may_repeat):
            break
        kept[kept] = ~raised
        integrals.clear()  # A dwell's maps are large.
    by_name = dict(zip(names, zip(*integrals, strict=True), strict=True))
    excess = max(floors.excess for _, floors in screens)
    return Pass(conditioned, channels, prepared, by_name, kept, floors_dbfs, excess, distortion)


def _integrate(
    stream: FrameStream, channels: list[Prepared], transform: RangeDoppler, snr: float
) -> list[list[Integral]]:
    """Return each channel's map under each filter."""
    settings, streams = channels[0].settings, [each.stream for each in channels]
    if settings.coherent:
        return [dwell(each, transform, settings.filters, snr) for each in streams]
    return average(stream.joining(streams), transform, settings.filters, snr)


def _inspect(channels: list[Prepared], prepared: Prepared) -> tuple[str, ...]:
    """Make the checks that need no map, while the pass runs, and return `Pass.distortion`."""
    for each in channels:
        _ = each.sample.uneven_excess, each.sample.distribution
    return tuple(distortion_warnings(prepared.sample))


def _floors(
    prepared: Prepared, integrals: list[Integral], transform: RangeDoppler, snr: float
) -> tuple[RealArray, RaisedFloors]:
    """Return each frame's linear floor, under the filter whose floor owes least to the data."""
    sample, settings, waveform = prepared.sample, prepared.settings, prepared.stream.timing.waveform
    every = [sample.moments(name, snr) for name in settings.filters]
    best = int(np.argmin([moments.variance / moments.noise_gain for moments in every]))
    name, moments, (_, peaks, floors, _) = settings.filters[best], every[best], integrals[best]
    expected = moments.pedestal(echo_power=sample.powers.echo, noise_power=sample.powers.noise)
    is_odd = sample.uneven_excess[0] or expected * sample.usage.mean() > 1.1 * np.median(floors)
    if settings.window != "none" and is_odd:
        # A window hides a packet at a frame's end from the map, but not from the estimates.
        plain = RangeDoppler(waveform, "none", settings.max_range_m)
        _, peaks, floors, _ = average(prepared.stream, plain, [name], snr)[0][0]
    cells = waveform.symbols * transform.shown / independent_spacing(settings.window)
    screened = screen_floors(floors, peaks, cells, sample.scatter(name, snr))
    return floors / moments.noise_gain * waveform.subcarriers / waveform.fft_size, screened
