"""A codebook's closed forms for every filter, as one document."""

from typing import Any

from usrp_isac.errors import require_between
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.shaping.metrics import crossover_snr, sensing_metrics
from usrp_isac.shaping.rate import air_bits
from usrp_isac.support.arrays import from_db, to_db

FORMAT = "usrp-isac.metrics/1"


def codebook_metrics(
    codebook: Codebook, waveform: Waveform, *, snr_db: float, comm_snr_db: float
) -> dict[str, Any]:
    """Return the document that `metrics --json` prints: theory for one target on a cell."""
    require_between("the SNR in dB", snr_db, -100, 200)
    require_between("the communication SNR in dB", comm_snr_db, -60, 100)
    points, probabilities = codebook.points, codebook.probabilities
    elements = waveform.symbols * int(waveform.used.sum())
    filters = {}
    for name in FILTERS:
        metrics = sensing_metrics(
            points, probabilities, filter_name=name, snr=from_db(snr_db), elements=elements
        )
        filters[name] = {
            "mse": metrics.mse,
            "nmse": metrics.nmse,
            "islr": metrics.islr,
            "snr_out_db": float(to_db(metrics.snr_out)),
            "dynamic_range_db": float(to_db(metrics.dynamic_range)),
        }
    crossover = crossover_snr(points, probabilities)
    return {
        "format": FORMAT,
        "codebook": codebook.name,
        "snr_in_db": snr_db,
        "elements": elements,
        "filters": filters,
        "crossover_snr_db": None if crossover is None else float(to_db(crossover)),
        "comm_snr_db": comm_snr_db,
        "air_bits": air_bits(points, probabilities, snr=from_db(comm_snr_db)),
        "entropy_bits": codebook.entropy_bits,
    }
