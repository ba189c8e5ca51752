"""Designing a codebook: the highest rate that a bound on the sensing MSE allows."""

import logging
import math

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.errors import require, require_between
from usrp_isac.notices import commands
from usrp_isac.ofdm.filters import filter_key
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.shaping.free_scale import best_scale, ring_scales
from usrp_isac.shaping.geometric import Shape, shape_geometrically
from usrp_isac.shaping.least_mse import least_mse
from usrp_isac.shaping.metrics import point_mse
from usrp_isac.shaping.points import load_constellation
from usrp_isac.shaping.rate import air_bits
from usrp_isac.shaping.smooth_rate import rate_and_gradient
from usrp_isac.shaping.solver import maximise_rate
from usrp_isac.support.arrays import ComplexArray, from_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

logger = logging.getLogger(__name__)

# The paper's operating point, with a communication SNR at which its noise is "tiny".
SNR_DB, COMM_SNR_DB = 4.0, 30.0

_DOUBTFUL_GAP_BITS = 2e-3
# A bound that was rounded to just under the least MSE means the least.
_ROUNDING = 2e-5


def design_codebook(
    constellation: PathLike | ArrayLike = "64qam",
    *,
    filter_name: str = "wf",
    snr_db: float = SNR_DB,
    comm_snr_db: float = COMM_SNR_DB,
    tradeoff: float | None = None,
    mse: float | None = None,
    free_scale: bool = False,
    name: str | None = None,
    geometric: bool = False,
    labels: bool = False,
    progress: Progress = silent,
) -> Codebook:
    """Return the codebook of highest rate whose channel estimate's MSE is within a bound c0.

    Args:
        constellation: A name such as `64qam`, `8psk` or `32apsk`, a file of points, or complex
            points.
        filter_name: The filter that the MSE is meant for: `mf`, `rf` or `wf`.
        snr_db: The echo's SNR_in.
        comm_snr_db: The SNR at the communication receiver.
        tradeoff: Sets c0 from the least MSE (0) to the uniform distribution's (1).
        mse: c0 itself, per resource element over the echo's power, in place of `tradeoff`.
        free_scale: Also search the points' spacing, at unit power and the same c0.
        name: What figures call it; by default such as `64qam-wf-t25`.
        geometric: Also move each point; their number stays.
        labels: With `geometric`, design for a payload: for a decoder that works bit by bit.
        progress: Told of the search over the spacing or the points.

    Example:
        >>> round(design_codebook("64qam", filter_name="mf", tradeoff=0.25).air_bits, 2)
        5.56
    """
    label, points = load_constellation(constellation)
    filter_name = filter_key(filter_name)
    require((name or label).isprintable(), f"the name is {name or label!r}; give a printable one")
    require_between("the SNR in dB", snr_db, -40, 100)
    require_between("the communication SNR in dB", comm_snr_db, -60, 100)
    require(geometric or not labels, "--labels shapes the points for a payload; add --geometric")
    snr, comm_snr = from_db(snr_db), from_db(comm_snr_db)
    c0 = _bound(
        points, filter_name, snr, tradeoff=tradeoff, mse=mse, movable=free_scale or geometric
    )

    if geometric:
        shape = shape_geometrically(
            points,
            filter_name=filter_name,
            snr=snr,
            c0=c0,
            comm_snr=comm_snr,
            labelled=labels,
            progress=progress,
        )
        method, suffix, details = "geometric, by L-BFGS", "-geo", {}
        if labels:
            details["bitwise_air_bits"] = rate_and_gradient(
                shape.points, shape.probabilities, snr=min(comm_snr, 1e5), labels=shape.labels
            )[0]
    else:
        scale = 1.0
        if free_scale:
            scale = best_scale(
                points,
                filter_name=filter_name,
                snr=snr,
                c0=c0,
                comm_snr=comm_snr,
                progress=progress,
            )
        least = least_mse(scale * points, filter_name=filter_name, snr=snr)
        solution = maximise_rate(scale * points, least, c0=c0, comm_snr=comm_snr)
        if solution.gap_bits > _DOUBTFUL_GAP_BITS:
            logger.warning("%s", commands.not_converged(gap_bits=solution.gap_bits))
        shape = Shape(scale * points, solution.probabilities, None)
        method, suffix = "modified Blahut-Arimoto", "-free" if free_scale else ""
        details = {"free_scale": bool(free_scale), "scale": scale, "gap_bits": solution.gap_bits}

    goal = f"mse{c0:.4g}" if tradeoff is None else f"t{100 * tradeoff:g}"
    return Codebook(
        name=name or f"{label}-{filter_name}-{goal}{suffix}",
        points=shape.points,
        probabilities=shape.probabilities,
        air_bits=air_bits(shape.points, shape.probabilities, snr=comm_snr),
        mse=float(shape.probabilities @ point_mse(shape.points, filter_name=filter_name, snr=snr)),
        design={
            "method": method,
            "constellation": label,
            "filter": filter_name,
            "snr_db": float(snr_db),
            "comm_snr_db": float(comm_snr_db),
            "tradeoff": None if tradeoff is None else float(tradeoff),
            "c0": c0,
            **details,
        },
        labels=shape.labels,
    )


def _bound(
    points: ComplexArray,
    filter_name: str,
    snr: float,
    *,
    tradeoff: float | None,
    mse: float | None,
    movable: bool,
) -> float:
    """Return c0, refusing one that no distribution reaches."""
    require(
        (tradeoff is None) != (mse is None),
        "the bound on the MSE must be set once; give either --tradeoff T or --mse C0",
    )
    least = least_mse(points, filter_name=filter_name, snr=snr).mse
    uniform = max(float(point_mse(points, filter_name=filter_name, snr=snr).mean()), least)
    if mse is None:
        require_between("the trade-off", tradeoff or 0, 0, 1)
        return least + (tradeoff or 0) * (uniform - least)

    # A ring on the unit circle is as good as PSK, and a free scale or geometry can put one there.
    on_circle = least_mse(ring_scales(points)[0] * points, filter_name=filter_name, snr=snr).mse
    floor = min(least, on_circle) if movable else least
    further = f", or from {on_circle:.7g} with --free-scale" if on_circle < 0.9999 * floor else ""
    require(
        math.isfinite(mse) and mse >= floor * (1 - _ROUNDING),
        f"an MSE of {mse:.7g} cannot be reached on these points with {filter_name.upper()} at this "
        f"SNR; use {floor:.7g} (the least) to {uniform:.7g} (uniform){further}",
    )
    return float(np.maximum(mse, floor))
