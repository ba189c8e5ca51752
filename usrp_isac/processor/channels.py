"""Several receive channels, each conditioned and cancelled by itself, seen as one."""

import copy
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.estimation.snr import Powers
from usrp_isac.processor.cancellation import Background, Prepared, prepare
from usrp_isac.processor.conditioning import Conditioned, condition
from usrp_isac.processor.integration import Integral
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import RealArray


def prepare_channels(
    stream: FrameStream, settings: Settings, empty: Background | None
) -> tuple[list[Conditioned], list[Prepared]]:
    """Condition and cancel each channel, all with the FFT window's margin that the first asks."""
    streams, conditioned, prepared = stream.channels(), [], []
    backgrounds = empty.each_channel(len(streams)) if empty else [None] * len(streams)
    common = settings
    for number, (one, background) in enumerate(zip(streams, backgrounds, strict=True)):
        with _naming(number, len(streams)):
            conditioned.append(clean := condition(one, common))
            prepared.append(prepare(clean.stream, clean.sample, settings, background))
            _ = prepared[-1].sample.powers  # A dead channel is refused here, by its number.
        common = replace(settings, margin_samples=clean.stream.timing.margin_samples)
    return conditioned, prepared


def pooled(channels: Sequence[Prepared]) -> Prepared:
    """Return the first channel with the mean powers of all, so that one filter serves them all."""
    first = channels[0]
    if len(channels) == 1:
        return first
    sample = copy.copy(first.sample)
    sample.powers = _mean_powers([each.sample.powers for each in channels])
    return replace(
        first,
        sample=sample,
        before=first.before and _mean_powers([each.before for each in channels if each.before]),
        static_noise=max(each.static_noise for each in channels),
        warnings=tuple(_merged([each.warnings for each in channels])),
    )


def combined(integrals: Sequence[Integral]) -> Integral:
    """Return the channels' mean power, which is noncoherent integration across them."""
    if len(integrals) == 1:
        return integrals[0]
    powers, peaks, floors, _ = zip(*integrals, strict=True)
    return Integral(mean_of(powers), mean_of(peaks), mean_of(floors))


def mean_of(arrays: Iterable[RealArray]) -> RealArray:
    """Return the mean of some arrays, without stacking them."""
    first, *rest = arrays
    return np.asarray(sum(rest, first) / (1 + len(rest)))


def _mean_powers(powers: Sequence[Powers]) -> Powers:
    echo, noise, wander = np.mean([(p.echo, p.noise, p.phase_noise) for p in powers], axis=0)
    return Powers(float(echo), float(noise), float(wander), any(p.measurable for p in powers))


def _merged(channels: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield once each warning that differs only in its figures, and say if few channels have it."""
    kinds: dict[str, dict[int, str]] = {}
    for number, warnings in enumerate(channels):
        for text in warnings:
            kinds.setdefault(re.sub(r"[-+.\d]+", "", text), {})[number] = text
    for texts in kinds.values():
        where = f"channel {', '.join(map(str, texts))}: " * (len(texts) < len(channels))
        yield where + next(iter(texts.values()))


@contextmanager
def _naming(number: int, count: int) -> Iterator[None]:
    try:
        yield
    except CaptureError as error:
        if count == 1:
            raise
        raise CaptureError(f"{error} (seen in channel {number})") from None
