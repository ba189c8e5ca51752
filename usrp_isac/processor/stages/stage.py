"""What a stage is: something that is fitted to frames, and returns a correction for them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.notices import Notice
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.cancel.leak import LeakCanceller

Scope = Literal["capture", "cpi"]


def _unchanged(frames: FrameStream) -> FrameStream:
    return frames


@dataclass(frozen=True, eq=False)
class Correction:
    """What a stage found: how to correct frames, and what the later steps must know of that.

    Attributes:
        apply: Returns frames with the correction. It reads nothing, but only notes the change in
            their stream, so that the stages add no pass over the file.
        notices: What the user must know of the fit.
        cancels_echo: Whether it subtracts paths, so that the SNR that remains is not SNR_in.
        found_echo: Whether there was any such path to subtract.
        blind_range_m: The range within which nothing may be reported afterwards.
        static_noise: The error power, in a subcarrier, of a subtracted channel that all frames
            share. An average over the frames does not smooth it.
        clutter: The static channels that were fitted to these very frames and subtracted.
        jumps: The frames at which the echo's phase or level jumps, though no gap is marked.
        tones_hz: The offset from the carrier of each tone that it subtracts.
        leaks: Each receive channel's leak canceller, which knows the limits of its fit.
        successor: The stage to fit to the next CPI in place of this one, if it can spare some work.
    """

    apply: Callable[[FrameStream], FrameStream] = _unchanged
    notices: tuple[Notice, ...] = ()
    cancels_echo: bool = False
    found_echo: bool = False
    blind_range_m: float = -math.inf
    static_noise: float = 0.0
    clutter: tuple[StaticChannel, ...] = ()
    jumps: tuple[int, ...] = ()
    tones_hz: tuple[float, ...] = ()
    leaks: tuple[LeakCanceller, ...] = ()
    successor: "Stage | None" = None

    @classmethod
    def in_series(cls, corrections: Sequence["Correction"]) -> "Correction":
        """Return the correction that applies each of these in turn, and holds all they found."""

        def apply(frames: FrameStream) -> FrameStream:
            for correction in corrections:
                frames = correction.apply(frames)
            return frames

        return cls(
            apply,
            notices=tuple(notice for each in corrections for notice in each.notices),
            cancels_echo=any(each.cancels_echo for each in corrections),
            found_echo=any(each.found_echo for each in corrections),
            blind_range_m=max(each.blind_range_m for each in corrections),
            static_noise=max(each.static_noise for each in corrections),
            clutter=tuple(channel for each in corrections for channel in each.clutter),
            jumps=tuple(sorted({frame for each in corrections for frame in each.jumps})),
            tones_hz=tuple(hz for each in corrections for hz in each.tones_hz),
            leaks=tuple(leak for each in corrections for leak in each.leaks),
        )

    @classmethod
    def by_channel(cls, corrections: Sequence["Correction"]) -> "Correction":
        """Return the correction that applies one of these to each receive channel."""

        def apply(frames: FrameStream) -> FrameStream:
            pairs = zip(corrections, frames.channels(), strict=True)
            return frames.with_channels([each.apply(channel) for each, channel in pairs])

        notices = _merge_channels([each.notices for each in corrections])
        return replace(cls.in_series(corrections), apply=apply, notices=tuple(notices))


class Stage(Protocol):
    """One step of preparing frames for the filter. It is given its values, and knows no option."""

    @property
    def scope(self) -> Scope:
        """`capture` if a fit serves other frames too, or `cpi` if each dwell needs its own."""

    def fit(self, frames: FrameStream) -> Correction:
        """Learn from frames of all receive channels, which have passed the stages before."""


class FittedStage(NamedTuple):
    """A stage, the frames that it was fitted to, and what it found in them."""

    stage: Stage
    frames: FrameStream
    correction: Correction


def fit_stages(
    order: Iterable[Stage], frames: FrameStream
) -> tuple[list[FittedStage], FrameStream]:
    """Fit each stage to what the stages before it leave. Also return what the last one leaves."""
    fitted = []
    for stage in order:
        correction = stage.fit(frames)
        fitted.append(FittedStage(stage, frames, correction))
        frames = correction.apply(frames)
    return fitted, frames


def _merge_channels(channels: Sequence[Sequence[Notice]]) -> Iterator[Notice]:
    """Yield each kind of notice once, and name its channels unless all of them have it."""
    by_code: dict[str, dict[int, Notice]] = {}
    for number, notices in enumerate(channels):
        for notice in notices:
            by_code.setdefault(notice.code, {})[number] = notice
    for by_number in by_code.values():
        first = next(iter(by_number.values()))
        if len(by_number) == len(channels):
            yield first
        else:
            yield first.about(f"channel {', '.join(map(str, by_number))}")
