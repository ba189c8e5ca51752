"""The data of every simulated figure in the paper, from the closed forms and by Monte Carlo."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.errors import require_between
from usrp_isac.experiments.charts import Chart, Curve, Panel
from usrp_isac.experiments.monte_carlo import (
    cell_at,
    channel_estimates,
    mean_map,
    plain_waveform,
    point_target,
)
from usrp_isac.experiments.tradeoff import sweep_tradeoff
from usrp_isac.ofdm.constellations import psk
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.shaping.codebook import Codebook, load_codebook
from usrp_isac.shaping.design import SNR_DB, design_codebook
from usrp_isac.shaping.metrics import crossover_snr, expected_map, filter_moments, sensing_metrics
from usrp_isac.support.arrays import RealArray, from_db, power, to_db
from usrp_isac.support.progress import Progress, silent

_PSK = Codebook("PSK", psk(64), np.full(64, 1 / 64))
_SNR_LABEL, _LEVEL_LABEL = "Input SNR (dB)", "Power from the peak (dB)"
_SHOWN_TRADEOFFS = (0, 0.1, 0.25, 0.5, 1)
_SHOWN_CELLS = 8


@dataclass(frozen=True, eq=False)
class PaperFigures:
    """The line charts by name, and each filter's shaped constellations as c0 grows."""

    charts: dict[str, Chart]
    constellations: dict[str, list[Codebook]]


def paper_figures(
    *, trials: int = 2000, seed: int = 1, progress: Progress = silent
) -> PaperFigures:
    """Compute every simulated figure of the paper.

    Args:
        trials: Frames behind a probability of detection; a mean level needs and gets far fewer.
        seed: Decides the symbols and the noise.
        progress: Told of the curves computed.
    """
    require_between("the number of trials", trials, 1, 10**8)
    require_between("the seed", seed, 0, 2**63)
    rng = np.random.default_rng(seed)
    charts = {
        **_against_snr(math.ceil(trials / 10), rng, progress),
        "zero-doppler-slice": _slices(math.ceil(trials / 4), rng, progress),
        **_profiles(math.ceil(trials / 8), rng, progress),
        "tradeoff": sweep_tradeoff(trials=trials, seed=seed, progress=progress).chart(),
    }
    constellations = {
        name: [design_codebook(filter_name=name, tradeoff=step) for step in _SHOWN_TRADEOFFS]
        for name in FILTERS
    }
    return PaperFigures(charts, constellations)


def _against_snr(trials: int, rng: np.random.Generator, progress: Progress) -> dict[str, Chart]:
    """Return the dynamic range, and the MSE with the NMSE, for 64-QAM and PSK."""
    waveform, qam = plain_waveform(64, 32), load_codebook("64qam-uniform")
    elements, levels_db = math.prod(waveform.grid_shape), np.arange(-10, 30.1, 0.5)
    rows: list[list[Curve]] = [[], [], []]
    cases = list(itertools.product(enumerate(FILTERS), enumerate([qam, _PSK])))
    for done, ((order, name), (variant, codebook)) in enumerate(cases, 1):
        theory, simulated = np.full((2, 3, len(levels_db)), np.nan)
        for at, snr in enumerate(map(from_db, levels_db)):
            metrics = sensing_metrics(
                codebook.points,
                codebook.probabilities,
                filter_name=name,
                snr=snr,
                elements=elements,
            )
            theory[:, at] = to_db([metrics.dynamic_range, metrics.mse, metrics.nmse])
            # The filters take turns, so that markers stay apart where their curves coincide.
            if at % 9 == 3 * order:
                simulated[:, at] = to_db(_measure(codebook, name, waveform, snr, trials, rng))
        label = f"{name.upper()}, {'PSK' if variant else '64-QAM'}"
        for row, line, markers in zip(rows, theory, simulated, strict=True):
            row.append(Curve(label, levels_db, line, markers, filter_name=name, variant=variant))
        progress("metrics against SNR", done, len(cases))

    crossover_db = float(to_db(crossover_snr(qam.points, qam.probabilities) or 0))
    marks = {f"MF = RF at {crossover_db:.2f} dB": crossover_db}
    size = f"N = {waveform.subcarriers}, M = {waveform.symbols}"
    errors = [
        Panel("MSE", "MSE per element over the echo power (dB)", rows[1]),
        Panel(f"NMSE, {size}", "NMSE of the frame (dB)", rows[2]),
    ]
    return {
        "dynamic-range": Chart(_SNR_LABEL, [Panel(size, "Dynamic range (dB)", rows[0], marks)]),
        "mse": Chart(_SNR_LABEL, errors),
    }


def _measure(
    codebook: Codebook,
    name: str,
    waveform: Waveform,
    snr: float,
    trials: int,
    rng: np.random.Generator,
) -> tuple[float, float, float]:
    """Return the dynamic range, the MSE and the NMSE, each by its definition."""
    transform, channel = RangeDoppler(waveform), point_target(waveform)
    estimates = channel_estimates(
        codebook, channel, filter_name=name, snr=snr, trials=trials, rng=rng
    )
    mse = gain = peak = energy = 0.0
    for estimate in estimates:
        look = power(transform(estimate))
        peak += float(look[cell_at(transform, range_cells=0)])
        energy += float(look.sum(dtype=float))
        mse += float(power(estimate - channel).mean()) / trials
        gain += float(estimate.real.mean()) / trials
    return peak * (channel.size - 1) / (energy - peak), mse, channel.size * mse / gain**2


def _slices(trials: int, rng: np.random.Generator, progress: Progress) -> Chart:
    """Return the matched filter's zero-Doppler slice for a small and a larger frame."""
    snr, fine = from_db(SNR_DB), 20
    cells = np.arange(-_SHOWN_CELLS * fine, _SHOWN_CELLS * fine + 1) / fine
    panels = []
    for waveform in (plain_waveform(16, 16), plain_waveform(64, 32)):
        transform, curves = RangeDoppler(waveform), []
        row, column = cell_at(transform, range_cells=0)
        for variant, codebook in enumerate([load_codebook("64qam-uniform"), _PSK]):
            theory = _expected(codebook, "mf", waveform, snr, np.zeros(1), cells)[0]
            simulated = np.full(len(cells), np.nan)
            # Moving the target back by part of a cell shows the slice between the cells.
            for offset in (0, fine // 2):
                channel = point_target(waveform, range_cells=-offset / fine)
                estimates = channel_estimates(
                    codebook, channel, filter_name="mf", snr=snr, trials=trials, rng=rng
                )
                columns = column + np.floor(cells[offset::fine]).astype(int)
                levels = mean_map(transform, estimates)[row].take(columns, mode="wrap")
                simulated[offset::fine] = to_db(levels / theory.max())
            label, colour = ("MF, PSK", None) if variant else ("MF, 64-QAM", "mf")
            line = to_db(theory / theory.max())
            curves.append(Curve(label, cells, line, simulated, None, colour, variant))
        title = f"N = {waveform.subcarriers}, M = {waveform.symbols}, input SNR {SNR_DB:g} dB"
        panels.append(Panel(title, _LEVEL_LABEL, curves))
        progress("zero-Doppler slices", len(panels), 2)
    return Chart("Delay (cells)", panels)


def _profiles(trials: int, rng: np.random.Generator, progress: Progress) -> dict[str, Chart]:
    """Return range and velocity profiles on the field test's frame, without and with shaping."""
    waveform, levels_db = Waveform(), (-10, 4, 20)
    cells, centre = np.arange(-_SHOWN_CELLS, _SHOWN_CELLS + 1.0), _SHOWN_CELLS
    axes = cells * waveform.range_cell_m, cells * waveform.velocity_cell_mps
    transform = RangeDoppler(waveform, max_range_m=2 * float(axes[0][-1]))
    shown = np.ix_(*(middle + cells.astype(int) for middle in cell_at(transform, range_cells=0)))
    curves: dict[tuple[int, int], list[Curve]] = {}
    cases = list(itertools.product(levels_db, FILTERS, enumerate(["uniform", "sensing"])))
    for done, (snr_db, name, (variant, goal)) in enumerate(cases, 1):
        codebook, snr = load_codebook(f"64qam-{goal}"), from_db(snr_db)
        theory = _expected(codebook, name, waveform, snr, cells, cells)
        estimates = channel_estimates(
            codebook, point_target(waveform), filter_name=name, snr=snr, trials=trials, rng=rng
        )
        maps = to_db(np.array([theory, mean_map(transform, estimates)[shown]]) / theory.max())
        label = f"{name.upper()}, {'shaped' if variant else 'uniform'}"
        for axis, (line, markers) in enumerate([maps[:, centre], maps[:, :, centre]]):
            curve = Curve(label, axes[axis], line, markers, filter_name=name, variant=variant)
            curves.setdefault((axis, snr_db), []).append(curve)
        progress("profiles", done, len(cases))
    return {
        f"{kind}-profiles": Chart(
            f"{kind.title()} ({unit})",
            [_profile_panel(db, curves[axis, db]) for db in levels_db],
        )
        for axis, (kind, unit) in enumerate([("range", "m"), ("velocity", "m/s")])
    }


def _profile_panel(snr_db: float, curves: list[Curve]) -> Panel:
    pedestals = [float(curve.theory.min()) for curve in curves]
    title = f"Input SNR {snr_db:g} dB".replace("-", "−")
    return Panel(title, _LEVEL_LABEL, curves, detail=(min(pedestals) - 1.2, max(pedestals) + 1.2))


def _expected(
    codebook: Codebook,
    name: str,
    waveform: Waveform,
    snr: float,
    velocity_cells: RealArray,
    range_cells: RealArray,
) -> RealArray:
    return expected_map(
        filter_moments(codebook.points, codebook.probabilities, filter_name=name, snr=snr),
        snr=snr,
        shape=waveform.grid_shape,
        velocity_cells=velocity_cells,
        range_cells=range_cells,
    )
