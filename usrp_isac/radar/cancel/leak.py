"""Self-interference cancellation: removing the leak from TX to RX, and all static paths near it.

A few frames give the static channel, and its near part is the leak's frequency response, here
called a shape. Each symbol then loses its own best multiple of that shape,

    Y[m, k] − Σᵢ gᵢ[m]·shapeᵢ[k]·X[m, k],

which follows a leak whose phase wanders. If the leak has taps that wander apart, it needs several
shapes, which are the principal components of its near part over the frames.
"""

import math

import numpy as np
import scipy.fft

from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.noise import noise_floor
from usrp_isac.estimation.snr import Powers
from usrp_isac.ofdm.filters import wiener_weights
from usrp_isac.ofdm.frames import FrameBlock, LowRankChannel
from usrp_isac.ofdm.timing import Timing
from usrp_isac.radar.cancel.near_paths import TAPS_PER_CELL, NearFarSplit
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import (
    BoolArray,
    ComplexArray,
    RealArray,
    power,
    quotient,
    solve_each,
)

# A look is one estimate of the static channel. It takes several to show taps that wander apart, so
# fewer frames than the minimum are cut into parts. The maxima bound the cost.
_MIN_LOOKS = 4
_MAX_LOOKS = 8
_MAX_SHAPES = 6
# A shape is kept if it has this many times the energy of the noise in the near part's dimensions.
_SHAPE_OVER_NOISE = 4
# Beside a far path, a shape holds more noise than those dimensions would, so these are added.
_EXTRA_DIMENSIONS = 8

# A radio's filters are flat up to this frequency, in cycles a sample, and roll off beyond it.
_FLAT_BAND_EDGE = 0.4
# A subcarrier is flat if the calibration leaves an echo at least this share of its amplitude.
_FLAT_GAIN = 0.999
# The band's edges roll off if the fit leaves this many times the noise's power there.
_ROLL_OFF_OVER_NOISE = 2
# A filter's gain exceeds 1 only by its ripple, so a greater estimate than this is noise.
_MAX_ROLL_OFF_GAIN = 1.2
# A noiseless channel is given the noise of single precision's rounding, as a share of its power.
_ROUNDING_SHARE = 1e-13
# The Wiener filter for the gains assumes at least this SNR. It is the matched filter by then.
_MIN_SNR = 1e-2

# Inter-carrier interference is cancelled from this share of the noise on, which costs 0.1 dB.
_NOTABLE_ICI_SHARE = 0.025
# Gains that scatter by more than this share of their power follow noise, and not a leak's phase.
_MAX_JITTER_SHARE = 0.1

# A target is unaffected if the near paths cannot mimic this share of its energy (all but 1 dB).
_DISTINCT_SHARE = 0.8
# Otherwise, so many standard errors must stay within 1 dB of its amplitude and 1/15 of a cell.
_BIAS_SIGMAS = 3.5
_MAX_AMPLITUDE_ERROR = 0.11
_MAX_DELAY_ERROR_CELLS = 1 / 15


class LeakCanceller:
    """Fits the near static paths to some frames, and subtracts them from any of the same site.

    Args:
        block: The frames to learn from, of one receive channel.
        reach_m: The range within which static paths are cancelled.
        powers: The echo's and the noise's power in those frames.

    Attributes:
        jitter: The power that the leak's fast phase noise adds to the noise in a resource element,
            as interference between subcarriers that one gain for each symbol cannot cancel.
        cancels_ici: Whether the leak's phase changes notably within a symbol. `subtract` then
            cancels the inter-carrier interference (ICI) too, for which it must work out Y.
    """

    def __init__(self, block: FrameBlock, reach_m: float, powers: Powers) -> None:
        self._range_cell_m = block.timing.waveform.range_cell_m
        looks, self._look_count = _static_looks(block, powers)
        used = np.asarray(looks.all(axis=0))
        flat = _flat_subcarriers(block.timing, used)
        edges = used & ~flat
        zone = _near_zone(block.timing, reach_m)

        self._split, noise = _split_looks(looks, used, flat, zone)
        near = self._split.near
        residual = self._split.residual
        if edges.any() and power(residual[:, edges]).mean() > _ROLL_OFF_OVER_NOISE * noise:
            near = np.where(edges, _near_with_roll_off(looks, self._split), near)

        dimensions = len(zone) / TAPS_PER_CELL + _EXTRA_DIMENSIONS + edges.sum()
        self._shapes = _principal_shapes(near * used, _SHAPE_OVER_NOISE * noise * dimensions)
        self._duals = _dual_basis(self._shapes, self._split.far * used)
        dual_times_shape = self._duals[:, :, None] * self._shapes.T[:, None]
        self._dual_times_shape = np.ascontiguousarray(dual_times_shape.reshape(len(used), -1))

        # The gains' Wiener filter is set for the echo that remains once the leak is gone.
        far_power = float(power(looks - near)[:, used].mean()) * len(looks) / self._look_count
        self._snr = max(far_power / powers.noise, _MIN_SNR)

        # The shapes have unit energy, so these are the leak's amplitudes on one subcarrier.
        amplitudes = self._gains(block) / math.sqrt(used.sum())
        self.cancels_ici = _ici_power(amplitudes) > _NOTABLE_ICI_SHARE * powers.noise
        self.jitter = _jitter_power(amplitudes)

    def subtract(self, block: FrameBlock) -> FrameBlock:
        """Return frames without the leak, and so without its sidelobes and its data floor."""
        if not len(self._shapes):
            return block
        gains = self._gains(block)
        if self.cancels_ici:
            change_per_symbol = np.gradient(gains, axis=1) @ self._shapes * block.sent
            ici = _linear_drift_ici(change_per_symbol, block)
            block = block.with_received(block.received - ici[:, None])
        return block.without(LowRankChannel(gains, self._shapes))

    def biases(self, range_m: float, echo_power: float) -> bool:
        """Return whether the cancelling may put a static target 1 dB or 1/15 of a cell off.

        That happens to a target which is so near to the cancelled zone, and so weak, that the fit
        cannot tell all of it from the near paths.

        Args:
            range_m: The target's range.
            echo_power: Its power in one resource element.
        """
        errors = self._split.errors(range_m / self._range_cell_m, echo_power * self._look_count)
        if errors.distinct_share >= _DISTINCT_SHARE:
            return False
        return (
            _BIAS_SIGMAS * errors.amplitude > _MAX_AMPLITUDE_ERROR
            or _BIAS_SIGMAS * errors.delay_cells > _MAX_DELAY_ERROR_CELLS
        )

    def _gains(self, block: FrameBlock) -> ComplexArray:
        """Return each symbol's multiple g of each shape, shape (frames, symbols, shapes).

        With the Wiener filter G and the dual basis D, g solves ((g·shapes) ⊙ X ⊙ G)·D = (Y ⊙ G)·D.
        That is exact for the leak whatever the data, and D keeps the far paths out of it.
        """
        rank = len(self._shapes)
        projections, gram = block.project("wf", self._snr, self._duals, self._dual_times_shape)
        gram = gram.reshape(*projections.shape, rank)
        # A symbol in which nothing was sent would make its matrix singular.
        return solve_each(gram + 1e-12 * np.eye(rank, dtype=np.float32), projections)


def _static_looks(block: FrameBlock, powers: Powers) -> tuple[ComplexArray, int]:
    """Return a few looks at the static channel, shape (looks, subcarriers), and how many went in.

    A look is Σ G·Y / Σ G·X over the symbols of a frame, or of a part of one, with the Wiener
    filter G. More than `_MAX_LOOKS` are reduced to their principal components, which keep all the
    energy that the looks share, and have the noise of one look each.
    """
    weights = wiener_weights(block.sent, snr=powers.additive_snr)
    _, symbols, subcarriers = weights.shape
    is_sent = block.sent != 0
    # A part of a frame shows all of the frame's subcarriers only if every symbol uses them.
    can_be_cut = np.array_equal(is_sent.all(axis=1), is_sent.any(axis=1))
    parts = min(math.ceil(_MIN_LOOKS / len(block)), symbols) if can_be_cut else 1
    starts = np.arange(parts) * symbols // parts

    def filtered_sums(grids: ComplexArray) -> ComplexArray:
        sums = np.add.reduceat(weights * grids, starts, axis=1, dtype=complex)
        return np.asarray(sums.reshape(-1, subcarriers))

    echo_sums = filtered_sums(block.first_received)
    sent_sums = filtered_sums(block.sent)
    if ((sent_sums != 0) != sent_sums.any(axis=0)).any():
        # Frames that use different subcarriers show the band only together.
        echo_sums = echo_sums.sum(axis=0, keepdims=True)
        sent_sums = sent_sums.sum(axis=0, keepdims=True)

    looks = quotient(echo_sums, sent_sums)
    if len(looks) <= _MAX_LOOKS:
        return looks, len(looks)
    components = np.linalg.svd(looks, full_matrices=False)[0][:, :_MAX_LOOKS]
    return components.conj().T @ looks, len(looks)


def _flat_subcarriers(timing: Timing, used: BoolArray) -> BoolArray:
    """Return the used subcarriers where the radio's filters are flat, or all if those are few."""
    waveform = timing.waveform
    flat = used & (np.abs(waveform.band) <= _FLAT_BAND_EDGE * waveform.fft_size)
    flat &= np.asarray(timing.band_gain) > _FLAT_GAIN
    return flat if flat.sum() > used.sum() / 2 else used


def _near_zone(timing: Timing, reach_m: float) -> RealArray:
    """Return the near taps' delays in cells, from one cell before the earliest path to a range."""
    waveform = timing.waveform
    first = -1 - timing.advance_samples * waveform.subcarriers / waveform.fft_size
    last = reach_m / waveform.range_cell_m
    return np.linspace(first, last, math.ceil(TAPS_PER_CELL * (last - first)) + 1)


def _split_looks(
    looks: ComplexArray, used: BoolArray, flat: BoolArray, zone: RealArray
) -> tuple[NearFarSplit, float]:
    """Return the looks' near and far paths, and the noise's power on a subcarrier of one look."""
    min_noise = _ROUNDING_SHARE * float(power(looks).mean())
    noise = max(_noise_between_paths(looks * used), min_noise)
    split = NearFarSplit(looks, flat, zone, noise)
    # A gap in the band, such as a null at DC, spreads the leak over all delays, where it passes for
    # noise. A fit's residual is free of that, so the fit is repeated while that halves the noise.
    while not used.all():
        residual_noise = max(_noise_between_paths(split.residual * used), min_noise)
        if not residual_noise < noise / 2:
            break
        noise = residual_noise
        split = NearFarSplit(looks, flat, zone, noise)
    return split, noise


def _noise_between_paths(looks: ComplexArray) -> float:
    """Return the noise's power on a subcarrier of some looks, from their delay profile's floor."""
    window = unit_window("blackmanharris", looks.shape[1])
    profile = power(to_cells(looks * window)).mean(axis=0)
    return noise_floor(profile, looks=len(looks))


def _near_with_roll_off(looks: ComplexArray, split: NearFarSplit) -> ComplexArray:
    """Return the looks' near part for the band's edges, whose roll-off a few taps cannot follow.

    There, the near part is all but the far paths. These are given the roll-off that the whole
    channel shows: the least-squares ratio of the looks to their model, over three subcarriers.
    """
    model = looks - split.residual

    def correlation_with_model(values: ComplexArray) -> ComplexArray:
        return np.convolve((values * model.conj()).sum(axis=0), np.ones(3), "same")

    correlation = correlation_with_model(looks)
    model_energy = correlation_with_model(model).real
    divisor = np.maximum(model_energy, np.abs(correlation) / _MAX_ROLL_OFF_GAIN)
    roll_off = correlation / np.maximum(divisor, 1e-300)
    return np.asarray(looks - roll_off * (model - split.near))


def _principal_shapes(near: ComplexArray, min_energy: float) -> ComplexArray:
    """Return the looks' orthonormal principal components above an energy, (shapes, subcarriers)."""
    _, singular_values, shapes = np.linalg.svd(near, full_matrices=False)
    return np.asarray(shapes[singular_values**2 > min_energy][:_MAX_SHAPES], np.complex64)


def _dual_basis(shapes: ComplexArray, far: ComplexArray) -> ComplexArray:
    """Return the least-norm D with shapes·D = I and far·D = 0, shape (subcarriers, shapes).

    It is a zero-forcing filter, which measures each shape and is blind to the far paths.
    """
    inverse = np.linalg.pinv(np.vstack([shapes, far]), rcond=1e-6)
    return inverse[:, : len(shapes)].astype(np.complex64)


def _ici_power(amplitudes: ComplexArray) -> float:
    """Return the power of the ICI from a leak's amplitudes, shape (frames, symbols, shapes).

    An amplitude that changes evenly by Δ during a symbol has the variance |Δ|² / 12 about its
    mean, and all of that leaks into other subcarriers.
    """
    return _difference_power(amplitudes, order=1) / 12


def _jitter_power(amplitudes: ComplexArray) -> float:
    """Return the ICI power of a leak's phase noise, from amplitudes (frames, symbols, shapes).

    A phase that makes a random walk, of variance σ² in a symbol, gives ICI of σ²/6 times the leak's
    power. The second difference of the symbols' mean phases has that same variance σ², and is blind
    to a steady turn. A prefix raises the second difference, and the median reads a change of phase
    alone too low. The two errors cancel for a prefix of a quarter; without one, the result is a
    third too low.
    """
    jitter = _difference_power(amplitudes, order=2) / 6
    leak_power = float(power(amplitudes).sum(axis=2).mean())
    return jitter if jitter < _MAX_JITTER_SHARE * leak_power else 0.0


def _difference_power(amplitudes: ComplexArray, *, order: int) -> float:
    """Return the mean power of the strongest shape's differences from symbol to symbol.

    It comes from the median, which a phase jump or a burst hardly moves. For complex Gaussian
    differences, the median power is ln 2 times the mean.
    """
    powers = power(np.diff(amplitudes[..., :1], order, axis=1))
    return float(np.median(powers)) / math.log(2) if powers.size else 0.0


def _linear_drift_ici(change_per_symbol: ComplexArray, block: FrameBlock) -> ComplexArray:
    """Return the inter-carrier interference of an echo whose gain changes evenly in each symbol.

    It is DFT(t · IDFT(ΔY)), where t is the time from the middle of the FFT window, in symbols.

    Args:
        change_per_symbol: ΔY = ΔH ⊙ X, the echo's change over one symbol, shape (frames, symbols,
            subcarriers). The result has that shape too.
        block: This gives the phase that was applied after the FFT. That phase shifts the samples
            circularly, so it is undone before the IDFT and restored afterwards.
    """
    waveform = block.timing.waveform
    correction_phase = np.exp(1j * np.angle(block.band_weights))
    bins = np.zeros((*change_per_symbol.shape[:-1], waveform.fft_size), np.complex64)
    bins[..., waveform.band] = change_per_symbol * correction_phase.conj()
    from_middle = np.arange(waveform.fft_size, dtype=np.float32) - waveform.fft_size / 2
    samples = scipy.fft.ifft(bins, overwrite_x=True) * (from_middle / waveform.symbol_samples)
    ici = scipy.fft.fft(samples, overwrite_x=True)
    return np.asarray(ici[..., waveform.band] * correction_phase)
