"""What is known of a filter's map before the pass over all frames, and is found during it."""

from dataclasses import dataclass

import numpy as np

from usrp_isac.processor.integration import dwell_weights
from usrp_isac.processor.sample import Survey
from usrp_isac.radar.point_spread import Spread
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.shaping.metrics import FilterMoments
from usrp_isac.support.arrays import ComplexArray


@dataclass(frozen=True, eq=False)
class Preview:
    """What a filter does to the surveyed frames.

    Attributes:
        moments: Its moments over the symbols that were sent.
        floor: The pedestal that theory expects where every element is used.
        channels: Its channel estimates, shape (frames, symbols, subcarriers).
        spreads: A point's response along velocity and along range.
    """

    moments: FilterMoments
    floor: float
    channels: ComplexArray
    spreads: tuple[Spread, Spread]

    @classmethod
    def of(
        cls, name: str, survey: Survey, transform: RangeDoppler, *, snr: float, coherent: bool
    ) -> "Preview":
        """Apply the filter of this name, for an average or for a coherent dwell."""
        powers, moments = survey.powers, survey.moments(name, snr)
        over_time, over_band = survey.patterns(name, snr, moments)
        window = transform.over_time
        if coherent:
            window = dwell_weights(survey.observations, transform.window)
        return cls(
            moments,
            moments.pedestal(echo_power=powers.echo, noise_power=powers.noise),
            survey.channels(name, snr),
            (Spread(np.ravel(window * over_time)), Spread(transform.over_band * over_band)),
        )
