"""What every capture gets before anything else: a margin for the FFT window, and no tones.

A radio's filters ring before each path, so the next symbol of a path near zero range reaches into
a window that ends with the symbol. Reading early avoids that, but takes as much from the far end
of the prefix. So margins are tried on a few frames, and the one that leaves least noise is kept.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from usrp_isac.estimation.snr import estimate_powers
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.sampled_frames import SampledFrames
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.cancel.tones import find_tone, subtract_tones
from usrp_isac.radar.distortion import image_power, in_next_symbol, outside_prefix
from usrp_isac.settings import Settings
from usrp_isac.support.arrays import RealArray, to_db

_MOST_TONES = 8
# A margin must take away this share of the noise.
_WORTHWHILE = 0.015
# This share of the noise costs 0.7 dB.
_NOTABLE_IMAGE = 0.15


@dataclass(frozen=True, eq=False)
class Conditioned:
    """Frames with their margin and without their tones.

    Attributes:
        stream: The frames.
        sample: A few of them.
        raw: The same few as they were recorded.
        tones: Each subtracted tone's frequency, in cycles a sample.
    """

    stream: FrameStream
    sample: SampledFrames
    raw: SampledFrames
    tones: tuple[float, ...]


def condition(stream: FrameStream, settings: Settings) -> Conditioned:
    """Find the tones and choose the margin, in turn, since either can hide the other."""
    plain = stream.with_margin(settings.margin_samples or 0)
    raw = sample = SampledFrames(plain)
    _ = raw.block.echo  # Both of the next need it.
    stream.beside(lambda: raw.powers, lambda: raw.residual)
    tones: list[float] = []
    chooses = settings.margin_samples is None and not isinstance(stream.source, FrameBlock)
    for attempt in itertools.count():
        sample, more = find_tones(plain, sample, settings, tones)
        tones += more
        if not chooses or (attempt and not more):
            break
        margin = _best_margin(without_tones(plain, tones), sample)
        if margin == plain.timing.margin_samples:
            break
        plain = plain.with_margin(margin)
        sample = SampledFrames(without_tones(plain, tones))
    return Conditioned(without_tones(plain, tones), sample, raw, tuple(tones))


def find_tones(
    stream: FrameStream, sample: SampledFrames, settings: Settings, known: Sequence[float] = ()
) -> tuple[SampledFrames, list[float]]:
    """Return a sample without tones, and those found, given one without the `known` ones."""
    found: list[float] = []
    while not settings.keep_interference and len(known) + len(found) < _MOST_TONES:
        left = sample.residual
        if (tone := find_tone(left.block, left.rest, left.levels)) is None:
            break
        found.append(tone)
        sample = SampledFrames(without_tones(stream, [*known, *found]))
    return sample, found


def without_tones(stream: FrameStream, tones: Sequence[float]) -> FrameStream:
    """Return a stream from which tones are subtracted, given in cycles a sample."""
    tones = tuple(tones)
    return stream.then(lambda block, _: subtract_tones(block, tones)) if tones else stream


def tone_warnings(tones_hz: Sequence[float], waveform: Waveform) -> Iterator[str]:
    """Yield what was subtracted."""
    if tones_hz:
        names = [
            "DC" if abs(hz) < 1 / waveform.frame_duration_s else f"a tone at {hz / 1e6:+.4g} MHz"
            for hz in tones_hz
        ]
        yield f"interference was subtracted: {', '.join(names)}"


def distortion_warnings(sample: SampledFrames) -> Iterator[str]:
    """Yield what strong paths add to the noise."""
    left, waveform = sample.residual, sample.block.timing.waveform
    if (share := image_power(left.block, left.rest) / sample.powers.noise) > _NOTABLE_IMAGE:
        yield (
            f"the IQ image of the strongest paths makes about {min(share, 1):.0%} of the noise; "
            "calibrate the radio's IQ balance, or weaken the leak"
        )
    readings = _outside_prefix(sample), in_next_symbol(left.block, left.rest)
    cells, distortion = max(readings, key=lambda reading: reading[1].sum())
    share, worst = distortion.sum() / sample.powers.noise, int(distortion.argmax())
    if waveform.shortest_prefix and share > 0.2:
        range_m = cells[worst] * waveform.range_cell_m
        whole_m = waveform.subcarriers * waveform.range_cell_m
        cost = f"about {-to_db(1 - share):.0f} dB" if share < 0.7 else "5 dB or more"
        yield (
            f"an echo at {range_m:.0f} m lies beyond the {waveform.prefix_range_m:.4g} m that the "
            f"cyclic prefix covers, and its inter-symbol interference raises the noise by {cost}; "
            "use a longer prefix"
            if range_m > 0
            else f"a path at {range_m:.0f} m arrives before the FFT window's cyclic prefix, and "
            f"raises the noise by {cost}; check the calibration or --start, or, if it is an echo "
            f"at {range_m + whole_m:.0f} m, use a longer prefix"
        )


def _best_margin(stream: FrameStream, sample: SampledFrames) -> int:
    waveform, powers = stream.timing.waveform, sample.powers
    cells, distortion = _outside_prefix(sample)
    # At worst a path's precursors put half a sample of it outside the window.
    at_stake = powers.echo / (2 * waveform.fft_size) + distortion[cells < 0].sum()
    room = waveform.shortest_prefix - stream.timing.advance_samples
    if at_stake < _WORTHWHILE * powers.noise or room < 1:
        return stream.timing.margin_samples

    def noise(margin: int) -> float:
        block = stream.with_margin(margin).read(sample.few)
        return estimate_powers(block.sent, block.echo).noise

    best, least = 0, noise(0)
    # Small frames differ by chance, since each margin brings in other samples.
    elements = len(sample.few) * sample.usage.sum()
    for margin in sorted({math.ceil(room / part) for part in (32, 8, 4, 2)}):
        chance = 4 * math.sqrt(2 * margin / waveform.fft_size / elements)
        # Once a margin is needed, any gain is taken: a wandering leak's own noise hides its size.
        needed = 0 if best and margin <= math.ceil(room / 8) else max(_WORTHWHILE, chance)
        if (level := noise(margin)) < least * (1 - needed):
            best, least = margin, level
        elif margin >= room / 8 and not distortion[cells < 0].any():
            break
    return best


def _outside_prefix(sample: SampledFrames) -> tuple[RealArray, RealArray]:
    used = sample.usage.max(axis=0) > 0
    return outside_prefix(sample.residual.responses, used, sample.block.timing)
