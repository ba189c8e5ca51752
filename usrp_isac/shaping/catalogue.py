"""The bundled codebooks. Run as a module, with a folder, to write them there."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from usrp_isac.arrays import from_db
from usrp_isac.ofdm.constellations import square_qam
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.shaping.least_mse import least_mse_probabilities
from usrp_isac.shaping.metrics import point_mse
from usrp_isac.shaping.rate import air_bits

# The paper's operating point. It sets the `mse` and `air_bits` that a file quotes; the two
# distributions themselves are the same for every filter and SNR.
FILTER, SNR_DB, COMM_SNR_DB = "wf", 4.0, 30.0


def design_bundled() -> Iterator[Codebook]:
    """Design each bundled codebook."""
    points, snr = square_qam(64), from_db(SNR_DB)
    distributions = {
        "uniform": np.full(len(points), 1 / len(points)),
        "sensing": least_mse_probabilities(points, filter_name=FILTER, snr=snr),
    }
    for goal, probabilities in distributions.items():
        yield Codebook(
            name=f"64qam-{goal}",
            points=points,
            probabilities=probabilities,
            air_bits=air_bits(points, probabilities, snr=from_db(COMM_SNR_DB)),
            mse=float(probabilities @ point_mse(points, filter_name=FILTER, snr=snr)),
            design={
                "method": "uniform" if goal == "uniform" else "linear programme",
                "constellation": "64qam",
                "filter": FILTER,
                "snr_db": SNR_DB,
                "comm_snr_db": COMM_SNR_DB,
            },
        )


if __name__ == "__main__":
    for codebook in design_bundled():
        codebook.save(Path(sys.argv[1], f"{codebook.name}.json"))
