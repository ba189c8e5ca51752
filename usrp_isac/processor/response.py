"""What a filter and the window make of a point target and of noise, in theory."""

from dataclasses import dataclass

import numpy as np

from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.estimates import Estimates
from usrp_isac.processor.sent_symbols import SentSymbols
from usrp_isac.radar.array.projection import Axis
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.range_doppler import RangeDoppler, dwell_weights
from usrp_isac.radar.sparse import SparseSpread, is_sparse
from usrp_isac.shaping.metrics import FilterMoments
from usrp_isac.support.arrays import RealArray
from usrp_isac.support.threads import cached


@dataclass(frozen=True, eq=False)
class FilterResponse:
    """The levels and the shape that theory gives one filter's map.

    With the window w of unit energy over the used resource elements, and χ = X·G, a path of power P
    has the peak P·(E[χ]·Σ w)². The floor is (P·Var χ + N·E|G|²)·Σ w², where N is the noise's power.

    Attributes:
        name: The filter's name.
        snr: The linear SNR that it is given.
        sent: The symbols that it filters.
        moments: E[χ], Var χ and E|G|².
        used_share: Σ w², which is 1 if every resource element is used.
        peak_gain: (E[χ]·Σ w)², the peak of a path of unit power.
        theory_floor: The floor, for the estimated P and N.
        noise_floors: Each receive channel's part of it that noise gives.
        axes: The window and a path's gain, in time and over the band.
        point_spread: The point-spread function along velocity, and along range.
        sparse: The two-dimensional one, if the sent symbols are so sparse that paths have images.
    """

    name: str
    snr: float
    sent: SentSymbols
    moments: FilterMoments
    used_share: float
    peak_gain: float
    theory_floor: float
    noise_floors: RealArray
    axes: tuple[Axis, Axis]
    point_spread: tuple[PointSpread, PointSpread]
    sparse: SparseSpread | None

    @property
    def data_spread(self) -> float:
        """The floor that a path's random data spreads, over that path's peak."""
        return self.moments.variance * self.used_share / self.peak_gain

    @cached
    def floor_scatter(self) -> float:
        """The relative standard deviation that random data gives one frame's floor."""
        return self.sent.noise_gain_scatter(self.name, self.snr)

    @classmethod
    def of(
        cls,
        name: str,
        estimates: Estimates,
        transform: RangeDoppler,
        timing: Timing,
        *,
        coherent: bool,
    ) -> "FilterResponse":
        """Return the response of the named filter.

        Args:
            name: The filter.
            estimates: These give the sent symbols and the powers.
            transform: This gives the window.
            timing: The frames of the map. In a dwell, their number and gaps shape the response.
            coherent: Whether they are one dwell, and not averaged.
        """
        sent = estimates.sent
        powers = estimates.powers
        snr = estimates.filter_snr
        moments = sent.moments(name, snr)

        time_window = dwell_weights(timing, transform.window) if coherent else transform.over_time
        time_window = time_window / np.linalg.norm(time_window)
        over_time = np.atleast_2d(time_window)  # Its shape is (frames in a map, symbols).
        over_band = transform.over_band * timing.band_gain
        window_sum = float(over_time.sum(axis=0) @ sent.usage @ over_band)
        used_share = float(np.square(over_time).sum(axis=0) @ sent.usage @ transform.over_band**2)

        gains = sent.gains(name, snr)
        symbol_gains = sent.marginal_gains(gains, moments, axis=1)
        subcarrier_gains = sent.marginal_gains(gains, moments, axis=0)
        sparse = None
        if not sent.from_codebook and is_sparse(sent.usage, gains):
            sparse = SparseSpread(sent.usage, gains, over_time, over_band)

        floor = moments.pedestal(echo_power=powers.echo, noise_power=powers.noise)
        noises = np.array([sample.powers.noise for sample in estimates.corrected.sampled_channels])
        return cls(
            name=name,
            snr=snr,
            sent=sent,
            moments=moments,
            used_share=used_share,
            peak_gain=(moments.mean * window_sum) ** 2,
            theory_floor=floor * used_share,
            noise_floors=noises * moments.noise_gain * used_share,
            axes=(
                Axis(time_window, symbol_gains),
                Axis(transform.over_band, subcarrier_gains * timing.band_gain),
            ),
            point_spread=(
                PointSpread(np.ravel(over_time * symbol_gains)),
                PointSpread(over_band * subcarrier_gains),
            ),
            sparse=sparse,
        )
