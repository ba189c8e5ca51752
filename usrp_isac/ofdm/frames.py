"""`FrameBlock`: the one form in which captures, imports, `live` and arrays reach the processor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac import kernel
from usrp_isac.errors import require
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.timing import Timing
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, as_numbers, quotient, rms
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
        band_weights: What each subcarrier was multiplied by after the FFT, as for a calibration:
            shape (subcarriers,), or (channels, 1, subcarriers) if the channels differ.
        to_subtract: The paths whose echo is still to be taken from the source.
    """

    source: "ComplexArray | RawFrames"
    reference: Symbols
    timing: Timing
    band_weights: ComplexArray | float = 1.0
    to_subtract: LowRankChannel | None = None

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
            if np.any(self.band_weights != 1):
                received *= self.band_weights
        if self.to_subtract is None:
            return received
        gains, shapes = self.to_subtract
        # BLAS is slow at a product of one column and one row.
        echo = (gains @ shapes if len(shapes) > 1 else gains * shapes)[:, None]
        return np.asarray(received - np.multiply(echo, self.sent[:, None], out=echo))

    def with_received(self, received: ComplexArray) -> "FrameBlock":
        """Return the same frames with another Y."""
        return FrameBlock(received, self.reference, self.timing, self.band_weights)

    def without(self, paths: LowRankChannel) -> "FrameBlock":
        """Return the frames as Y − H ⊙ X."""
        if "received" in vars(self):
            return replace(self.with_received(self.received), to_subtract=paths)
        if before := self.to_subtract:
            gains = np.concatenate([before.gains, paths.gains], axis=2)
            paths = LowRankChannel(gains, np.concatenate([before.shapes, paths.shapes]))
        return replace(self, to_subtract=paths)

    @cached
    def sent(self) -> ComplexArray:
        """X, shape (frames, symbols, subcarriers)."""
        return self.reference.grid()

    @property
    def first_received(self) -> ComplexArray:
        """Y of the first receive channel, in that shape."""
        return self.received[:, 0]

    @property
    def channels(self) -> int:
        """How many receive channels there are."""
        source = self.source
        return source.shape[1] if isinstance(source, np.ndarray) else len(source.channels)

    def channel(self, number: int) -> "FrameBlock":
        """Return the same frames with one receive channel, without copying them."""
        source = self.source
        band_weights = self.band_weights
        one = slice(number, number + 1)
        if isinstance(source, np.ndarray):
            source = source[:, one]
        else:
            source = replace(source, channels=source.channels[one])
        if isinstance(band_weights, np.ndarray) and band_weights.ndim > 1:
            band_weights = band_weights[number].ravel()
        timing = self.timing.channel(number)
        return FrameBlock(source, self.reference, timing, band_weights, self.to_subtract)

    def channel_estimate(self, name: str, snr: float) -> ComplexArray:
        """Return the first channel's Y ⊙ G under a filter, in that shape."""
        return self.reference.channel_estimate(self.first_received, name, snr)

    def project(
        self, name: str, snr: float, of_echo: ComplexArray, of_sent: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return (Y ⊙ G) @ `of_echo` and (X ⊙ G) @ `of_sent`, each (frames, symbols, columns)."""
        if self.suits_kernel:
            return kernel.project(self.for_kernel([name], snr), of_echo, of_sent)
        passed = np.ascontiguousarray(self.reference.gains(name, snr), np.float32)
        return self.channel_estimate(name, snr) @ of_echo, (passed @ of_sent.view("f4")).view("c8")

    @property
    def suits_kernel(self) -> bool:
        """Whether there is a kernel, and it can take frames of this size."""
        symbols, subcarriers = self.timing.waveform.grid_shape
        return len(self) * symbols >= kernel.LANES and kernel.can_plan(subcarriers)

    def for_kernel(self, filters: Sequence[str] = (), snr: float = 1.0) -> kernel.Block:
        """Describe the first channel, leaving to the kernel all that is not worked out yet."""
        source = self.source
        waveform = self.timing.waveform
        rows = None
        band_weights = np.ones(waveform.subcarriers, np.complex64)
        if isinstance(source, np.ndarray):
            rows = kernel.Rows.of_grid(source[:, 0])
        elif len(source.channels) == 1 and not waveform.phase_compensation:
            rows = source.rows(source.channels[0])
            band_weights = band_weights * self.band_weights
        if rows is None:
            return self.with_received(self.received).for_kernel(filters, snr)
        gains = np.empty((len(self), waveform.symbols, 0), "c8")
        shapes = band_weights[None][:0]
        if self.to_subtract:
            # The kernel subtracts before it corrects.
            gains = self.to_subtract.gains
            shapes = quotient(self.to_subtract.shapes, band_weights)
        points = self.reference.points
        columns = [points, *(FILTERS[name](points, snr=snr) for name in filters)]
        return kernel.Block(rows, columns, self.reference.indices, (gains, shapes), band_weights)

    def read(self, frames: Sequence[int]) -> "FrameBlock":
        """Return some of the frames, as a capture's `read` does."""
        chosen = list(frames)
        received, reference = self.received[chosen], self.reference[chosen]
        return FrameBlock(received, reference, self.timing[chosen], self.band_weights)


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
