"""The bundled codebooks. Run as a module, with a folder, to write them there."""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from usrp_isac.ofdm.constellations import square_qam
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.shaping.design import COMM_SNR_DB, SNR_DB, design_codebook
from usrp_isac.shaping.least_mse import least_mse_probabilities
from usrp_isac.shaping.metrics import point_mse
from usrp_isac.shaping.rate import air_bits
from usrp_isac.support.arrays import from_db

ORDERS = (16, 64, 256)
# The rate climbs fastest just above the least MSE, so the rungs are closer there.
TRADEOFFS = (0.1, 0.25, 0.5)
# It sets the `mse` that the ladder's ends quote; they are the same for every filter and SNR.
_QUOTED_FILTER = "wf"
GEOMETRIC = "64geo-sensing"
# In dynamic range under RF, against a constant modulus. `64qam-sensing` loses 0.16 dB.
_GEOMETRIC_LOSS_DB = 0.1


def design_bundled() -> Iterator[Codebook]:
    """Design each bundled codebook, at the paper's operating point."""
    for order in ORDERS:
        yield from _ends(order)
        for name, tradeoff in itertools.product(FILTERS, TRADEOFFS):
            yield design_codebook(f"{order}qam", filter_name=name, tradeoff=tradeoff)
    yield design_codebook(
        filter_name="rf",
        mse=from_db(_GEOMETRIC_LOSS_DB - SNR_DB),
        geometric=True,
        labels=True,
        name=GEOMETRIC,
    )


def _ends(order: int) -> Iterator[Codebook]:
    points, snr = square_qam(order), from_db(SNR_DB)
    distributions = {
        "uniform": np.full(order, 1 / order),
        "sensing": least_mse_probabilities(points, filter_name=_QUOTED_FILTER, snr=snr),
    }
    for goal, probabilities in distributions.items():
        yield Codebook(
            name=f"{order}qam-{goal}",
            points=points,
            probabilities=probabilities,
            air_bits=air_bits(points, probabilities, snr=from_db(COMM_SNR_DB)),
            mse=float(probabilities @ point_mse(points, filter_name=_QUOTED_FILTER, snr=snr)),
            design={
                "method": "uniform" if goal == "uniform" else "linear programme",
                "constellation": f"{order}qam",
                "filter": _QUOTED_FILTER,
                "snr_db": SNR_DB,
                "comm_snr_db": COMM_SNR_DB,
            },
        )


if __name__ == "__main__":
    for codebook in design_bundled():
        codebook.save(Path(sys.argv[1], f"{codebook.name}.json"))
