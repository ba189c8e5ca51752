"""Detection against rate as the bound on the MSE sweeps from the least to the uniform one.

A weak target lies beside a strong one, whose echo the random data spreads over the map. Neither
fluctuates, and each trial is one frame and one CA-CFAR decision in the weak target's cell.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from usrp_isac.errors import require_between
from usrp_isac.experiments.charts import Chart, Curve, Panel
from usrp_isac.experiments.monte_carlo import (
    cell_at,
    channel_estimates,
    plain_waveform,
    point_target,
)
from usrp_isac.ofdm.filters import FILTERS, filter_key, filter_names
from usrp_isac.radar.cfar import cfar_threshold
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.shaping.design import COMM_SNR_DB, SNR_DB, design_codebook
from usrp_isac.shaping.metrics import sensing_metrics
from usrp_isac.support.arrays import from_db, power, to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

FORMAT = "usrp-isac.tradeoff/1"

_WAVEFORM = plain_waveform(64, 32)
# As near as it can be without the strong target among its training cells.
_WEAK_CELLS = 8


@dataclass(frozen=True)
class TradeoffPoint:
    """One codebook's rate, and how often it finds the weak target.

    Attributes:
        tradeoff: Where c0 lies, from the least MSE (0) to the uniform one (1).
        c0: The bound on the MSE.
        air_bits: The achievable rate.
        pd: The share of trials in which the weak target was detected.
        pd_low: Its lower 95% limit, by Clopper and Pearson's method.
        pd_high: Its upper one.
        pd_theory: The probability of detection, if the pedestal is Gaussian noise.
        pd_time_sharing: In theory, for the same rate from the two end codebooks sent in turn.
    """

    tradeoff: float
    c0: float
    air_bits: float
    pd: float
    pd_low: float
    pd_high: float
    pd_theory: float
    pd_time_sharing: float = 0.0


@dataclass(frozen=True, eq=False)
class Tradeoff:
    """A curve for each filter, and the settings that made them."""

    settings: dict[str, Any]
    filters: dict[str, list[TradeoffPoint]]

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `tradeoff --json` prints."""
        curves = {name: list(map(asdict, points)) for name, points in self.filters.items()}
        return {"format": FORMAT, **self.settings, "filters": curves}

    def chart(self) -> Chart:
        """Return the curves, each beside its time-sharing line."""
        curves = []
        for name, points in self.filters.items():
            rate, theory, pd, low, high = np.transpose(
                [(at.air_bits, at.pd_theory, at.pd, at.pd_low, at.pd_high) for at in points]
            )
            label, ends = name.upper(), [0, -1]
            curves += [
                Curve(f"{label}, shaped", rate, theory, pd, np.array([low, high]), name),
                Curve(f"{label}, time-sharing", rate[ends], theory[ends], None, None, name, 2),
            ]
        points_name = re.sub(
            r"^(\d+)(qam|a?psk)$",
            lambda m: f"{m[1]}-{m[2].upper()}",
            self.settings["constellation"],
        )
        levels = "input SNR {snr_db:g} dB, weak target at {weak_db:g} dB".format(**self.settings)
        title = f"{points_name}, {levels.replace('-', '−')}"
        panel = Panel(title, "Probability of detection", curves)
        return Chart("Achievable rate (bit/symbol)", [panel])


def sweep_tradeoff(
    constellation: PathLike = "64qam",
    *,
    filters: Iterable[str] = tuple(FILTERS),
    snr_db: float = SNR_DB,
    comm_snr_db: float = COMM_SNR_DB,
    weak_db: float | None = None,
    pfa: float = 1e-4,
    steps: int = 9,
    trials: int = 2000,
    seed: int = 1,
    progress: Progress = silent,
) -> Tradeoff:
    """Design codebooks along the trade-off, and measure how well each detects a weak target.

    Args:
        constellation: A name or a file of points.
        filters: Any of `mf`, `rf` and `wf`.
        snr_db: SNR_in, of both targets together.
        comm_snr_db: The SNR at the communication receiver.
        weak_db: The weak target's power over the strong one's; by default near the threshold.
        pfa: The detector's probability of false alarm.
        steps: Codebooks for each filter.
        trials: Frames for each codebook.
        seed: Decides the symbols and the noise.
        progress: Told of the codebooks measured.
    """
    from scipy import stats

    require_between("the number of steps", steps, 2, 1000)
    require_between("the number of trials", trials, 1, 10**8)
    require_between("the seed", seed, 0, 2**63)
    training = _training_cells(pfa)
    # The rate climbs fastest just above the least MSE, so the steps are closer there.
    plan = [
        (name, float(tradeoff))
        for name in filter_names(map(filter_key, filters))
        for tradeoff in np.linspace(0, 1, steps) ** 2
    ]
    codebooks = []
    for name, tradeoff in plan:
        codebook = design_codebook(
            constellation,
            filter_name=name,
            snr_db=snr_db,
            comm_snr_db=comm_snr_db,
            tradeoff=tradeoff,
        )
        codebooks.append(codebook)
        progress("design codebooks", len(codebooks), len(plan))
    snr = from_db(snr_db)
    contrasts = [_contrast(codebook, snr) for codebook in codebooks]
    factor = stats.f.isf(pfa, 2, 2 * training)
    if weak_db is None:
        weak_db = min(round(float(to_db(factor / math.sqrt(min(contrasts) * max(contrasts))))), 0)
    require_between("the weak target's level in dB", weak_db, -200, 0)
    share = from_db(weak_db) / (1 + from_db(weak_db))

    curves: dict[str, list[TradeoffPoint]] = {}
    for done, (name, tradeoff) in enumerate(plan):
        codebook = codebooks[done]
        hits = _detections(codebook, name, snr=snr, share=share, pfa=pfa, trials=trials, seed=seed)
        low, high = map(float, stats.binomtest(hits, trials).proportion_ci())
        # A steady target's cell over the mean of its training cells has a noncentral F law.
        theory = stats.ncf.sf(factor, 2, 2 * training, min(2 * share * contrasts[done], 1e4))
        c0, rate = codebook.design["c0"], codebook.air_bits or 0.0
        point = TradeoffPoint(tradeoff, c0, rate, hits / trials, low, high, float(theory))
        curves.setdefault(name, []).append(point)
        progress("detect", done + 1, len(plan))
    settings = {
        "constellation": codebooks[0].design["constellation"],
        "snr_db": snr_db,
        "comm_snr_db": comm_snr_db,
        "weak_db": weak_db,
        "pfa": pfa,
        "trials": trials,
        "seed": seed,
    }
    return Tradeoff(settings, {name: _with_time_sharing(curve) for name, curve in curves.items()})


def _contrast(codebook: Codebook, snr: float) -> float:
    """Return the steady peak of a path that had all the echo's power, over the pedestal."""
    metrics = sensing_metrics(
        codebook.points,
        codebook.probabilities,
        filter_name=codebook.design["filter"],
        snr=snr,
        elements=math.prod(_WAVEFORM.grid_shape),
    )
    return metrics.dynamic_range - 1


def _training_cells(pfa: float) -> int:
    """Return how many cells the detector averages, which is how many thresholds one cell lifts."""
    impulse = np.zeros(_WAVEFORM.grid_shape)
    impulse[0, 0] = 1
    thresholds = cfar_threshold(impulse, pfa=pfa, method="ca")
    return int(np.count_nonzero(thresholds > thresholds.max() / 2))


def _detections(
    codebook: Codebook, name: str, *, snr: float, share: float, pfa: float, trials: int, seed: int
) -> int:
    """Return how often the weak target, with this share of the echo's power, is detected."""
    transform = RangeDoppler(_WAVEFORM)
    weak = point_target(_WAVEFORM, range_cells=_WEAK_CELLS)
    channel = math.sqrt(1 - share) * point_target(_WAVEFORM) + math.sqrt(share) * weak
    row, column = cell_at(transform, range_cells=_WEAK_CELLS)
    cell = np.array([row]), np.array([column])
    rng = np.random.default_rng([seed, *map(ord, codebook.name)])
    estimates = channel_estimates(
        codebook, channel, filter_name=name, snr=snr, trials=trials, rng=rng
    )
    return sum(
        bool(look[row, column] > cfar_threshold(look, pfa=pfa, method="ca", cells=cell)[0])
        for look in map(power, map(transform, estimates))
    )


def _with_time_sharing(points: list[TradeoffPoint]) -> list[TradeoffPoint]:
    rates, pds = np.transpose([(end.air_bits, end.pd_theory) for end in (points[0], points[-1])])
    return [replace(at, pd_time_sharing=float(np.interp(at.air_bits, rates, pds))) for at in points]
