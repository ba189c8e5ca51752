"""`FrameBlock`: the one form in which captures, imports, `live` and arrays reach the processor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.errors import require
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.timing import Timing
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import (
    ComplexArray,
    as_numbers,
    rms,
)
from usrp_isac.support.threads import cached

if TYPE_CHECKING:
    from usrp_isac.ofdm.modem import RawFrames

MAX_CHANNELS = 8


class LowRankChannel(NamedTuple):
    """The channel H = gains·shapes, whose echo is H ⊙ X.

    Attributes:
        gains: Each symbol's multiple of each shape, shape (frames, symbols, shapes).
        shapes: Frequency responses, shape (shapes, subcarriers).
    """

    gains: ComplexArray
    shapes: ComplexArray


@dataclass(frozen=True, eq=False)
class FrameBlock:
    """Frames in memory.

    Y is worked out only when `received` is asked for, so that the kernel can instead take the
    samples through all of its steps at once.

    Attributes:
        source: Y, shape (frames, channels, symbols, subcarriers), or the samples that give it.
        reference: The sent symbols X, shape (frames, symbols, subcarriers).
        timing: When they were sent.
        correction: What each subcarrier was multiplied by after the FFT, as for a calibration:
            shape (subcarriers,), or (channels, 1, subcarriers) if the channels differ.
        cancelled: The paths whose echo is still to be taken from the source.
    """

    source: "ComplexArray | RawFrames"
    reference: Symbols
    timing: Timing
    correction: ComplexArray | float = 1.0
    cancelled: LowRankChannel | None = None

    @classmethod
    def of_arrays(
        cls,
        received: ArrayLike,
        sent: ArrayLike,
        waveform: Waveform,
        positions_m: tuple[float, ...] = (),
    ) -> "FrameBlock":
        """Return back-to-back frames of a caller's Y and X. One frame of X stands for all."""
        y, x = _as_channels(received, waveform, len(positions_m)), as_frames("sent", sent, waveform)
        x = x * waveform.used
        require(len(x) in (1, len(y)), f"sent has {len(x)} frames, received {len(y)}; match them")
        for name, values in (("sent", x), ("received", y)):
            require(bool(values.any()), f"{name} holds only zeros; give the symbols")
        # The maps keep Y's unit, unless their powers would not fit single precision.
        y = y if 1e-6 < (level := rms(y)) < 1e6 else y / level
        distinct = len({hash(frame.tobytes()) for frame in x})
        starts_s = np.arange(len(y)) * waveform.frame_duration_s
        return cls(
            y.astype(np.complex64),
            Symbols(np.broadcast_to((x / rms(x)).astype(np.complex64), y[:, 0].shape)),
            Timing(waveform, starts_s, (), distinct * (distinct < len(y)), positions_m=positions_m),
        )

    def __len__(self) -> int:
        return len(self.timing)

    @cached
    def received(self) -> ComplexArray:
        """Y, shape (frames, channels, symbols, subcarriers)."""
        if isinstance(self.source, np.ndarray):
            received = self.source
        else:
            received = self.source.demodulate()
            if np.any(self.correction != 1):
                received *= self.correction
        if self.cancelled is None:
            return received
        gains, shapes = self.cancelled
        # BLAS is slow at a product of one column and one row.
        echo = (gains @ shapes if len(shapes) > 1 else gains * shapes)[:, None]
        return np.asarray(received - np.multiply(echo, self.sent[:, None], out=echo))

    def with_received(self, received: ComplexArray) -> "FrameBlock":
        """Return the same frames with another Y."""
        return FrameBlock(received, self.reference, self.timing, self.correction)

    def without(self, paths: LowRankChannel) -> "FrameBlock":
        """Return the frames as Y − H ⊙ X."""
        is_worked_out = self.cancelled is not None or "received" in vars(self)
        return replace(
            self.with_received(self.received) if is_worked_out else self, cancelled=paths
        )

    @cached
    def sent(self) -> ComplexArray:
        """X, shape (frames, symbols, subcarriers)."""
        return self.reference.grid()

    @property
    def echo(self) -> ComplexArray:
        """Y of the first receive channel, in that shape."""
        return self.received[:, 0]

    @property
    def channels(self) -> int:
        """How many receive channels there are."""
        source = self.source
        return source.shape[1] if isinstance(source, np.ndarray) else len(source.channels)

    def channel(self, number: int) -> "FrameBlock":
        """Return the same frames with one receive channel, without copying them."""
        source, correction, one = self.source, self.correction, slice(number, number + 1)
        if isinstance(source, np.ndarray):
            source = source[:, one]
        else:
            source = replace(source, channels=source.channels[one])
        if isinstance(correction, np.ndarray) and correction.ndim > 1:
            correction = correction[number].ravel()
        timing = self.timing.channel(number)
        return FrameBlock(source, self.reference, timing, correction, self.cancelled)

    def channel_estimate(self, name: str, snr: float) -> ComplexArray:
        """Return the first channel's Y ⊙ G under a filter, in that shape."""
        return self.reference.channel_estimate(self.echo, name, snr)

    def read(self, frames: Sequence[int]) -> "FrameBlock":
        """Return some of the frames, as a capture's `read` does."""
        chosen = list(frames)
        received, reference = self.received[chosen], self.reference[chosen]
        return FrameBlock(received, reference, self.timing[chosen], self.correction)


def _as_channels(received: ArrayLike, waveform: Waveform, antennas: int) -> ComplexArray:
    """Return a caller's Y in the shape (frames, channels, symbols, subcarriers)."""
    require_waveform(waveform)
    array = as_numbers("received", received, kinds="c")
    if array.ndim < 4 and antennas < 2:
        return as_frames("received", array, waveform)[:, None]
    shape = antennas or array.shape[1], *waveform.grid_shape
    require(
        array.ndim <= 4 and array.shape[-3:] == shape and shape[0] <= MAX_CHANNELS,
        f"received has the shape {array.shape}; use ([frames,] channels, {shape[1]}, {shape[2]}), "
        f"with a channel for each of positions_m and at most {MAX_CHANNELS}",
    )
    return array.reshape(-1, *shape)


def require_waveform(waveform: object) -> None:
    """Refuse anything but a `Waveform`."""
    require(isinstance(waveform, Waveform), f"waveform is {waveform!r:.40}; give a Waveform")


def as_frames(
    name: str, values: ArrayLike, waveform: Waveform, kinds: str = "biufc"
) -> ComplexArray:
    """Return a caller's frame or frames in the shape (frames, symbols, subcarriers)."""
    require_waveform(waveform)
    array, (symbols, subcarriers) = as_numbers(name, values, kinds=kinds), waveform.grid_shape
    stacked = array.ndim == 2 and len(array) % symbols == 0 and array.shape[1] == subcarriers
    require(
        stacked or array.shape[1:] == (symbols, subcarriers),
        f"{name} has the shape {array.shape}, but the waveform has {symbols} symbols of "
        f"{subcarriers} subcarriers; use ([frames,] {symbols}, {subcarriers})",
    )
    return array.reshape(-1, symbols, subcarriers)
