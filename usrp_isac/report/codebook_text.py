"""One codebook as plain text. It loads nothing of the processor, so that a design prints soon."""

import numpy as np

from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import power
from usrp_isac.support.files import printable

_MAX_RINGS = 20
_UNUSED = 1e-9


def codebook_text(codebook: Codebook) -> str:
    """Return a codebook's figures, its design, and the probability on each ring."""
    mse, rate = quoted_figures(codebook)
    sent = codebook.probabilities > _UNUSED
    lines = [
        f"{codebook.name}: {sent.sum()} of {len(sent)} points in use, "
        f"rate {rate} bit, entropy {codebook.entropy_bits:.4f} bit, MSE {mse}"
    ]
    if design := [
        f"{key} {value:.6g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in codebook.design.items()
        if value is not None
    ]:
        lines.append(printable(f"design: {', '.join(design)}"))
    energies, ring, sizes = np.unique(
        power(codebook.points[sent]).round(8), return_inverse=True, return_counts=True
    )
    if len(energies) <= _MAX_RINGS:
        masses = np.bincount(ring, codebook.probabilities[sent])
        lines += ["", "  |x|²  points  probability"] + [
            f"{energy:6.4f}  {size:6}  {mass:11.4f}  {'#' * round(40 * mass)}".rstrip()
            for energy, size, mass in zip(energies, sizes, masses, strict=True)
        ]
    return "\n".join(lines)


def quoted_figures(codebook: Codebook) -> tuple[str, str]:
    """Return the MSE and the rate that a codebook's file quotes."""
    return (
        "unknown" if codebook.mse is None else f"{codebook.mse:#.5g}",
        "unknown" if codebook.air_bits is None else f"{codebook.air_bits:.4f}",
    )
