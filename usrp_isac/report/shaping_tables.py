"""Codebooks, closed forms, the trade-off and the link as plain text."""

from collections.abc import Iterable
from typing import Any

from usrp_isac.experiments.tradeoff import Tradeoff
from usrp_isac.notices.wording import counted
from usrp_isac.processor.link import Link
from usrp_isac.report.codebook_text import quoted_figures
from usrp_isac.report.tables import table
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import to_db


def catalogue_table(codebooks: Iterable[Codebook]) -> str:
    """Return a line for each codebook."""
    rows = [
        [book.name, str(book.design.get("filter", "")).upper(), *quoted_figures(book)]
        for book in codebooks
    ]
    return table(("codebook", "filter", "MSE", "rate (bit)"), rows, labels=2)


def metrics_table(document: dict[str, Any]) -> str:
    """Return the closed forms in a document of `codebook_metrics`."""
    header = ("filter", "MSE", "NMSE (dB)", "SNR_out (dB)", "ISLR (dB)", "dynamic range (dB)")
    rows = [
        [
            name.upper(),
            f"{row['mse']:.5g}",
            f"{to_db(row['nmse']):.2f}",
            f"{row['snr_out_db']:.2f}",
            f"{to_db(row['islr']):.2f}" if row["islr"] else "-inf",
            f"{row['dynamic_range_db']:.2f}",
        ]
        for name, row in document["filters"].items()
    ]
    crossing = (
        "MF and RF do not cross."
        if document["crossover_snr_db"] is None
        else "RF overtakes MF at SNR_in {crossover_snr_db:.2f} dB."
    )
    title = "{codebook} at SNR_in {snr_in_db:g} dB, on {elements} resource elements"
    footer = "The rate is {air_bits:.4f} bit at a communication SNR of {comm_snr_db:g} dB."
    return "\n\n".join(
        [title.format(**document), table(header, rows), f"{crossing}\n{footer}".format(**document)]
    )


def tradeoff_table(tradeoff: Tradeoff) -> str:
    """Return each codebook's rate and probability of detection."""
    header = ("filter", "T", "c0", "rate (bit)", "Pd", "95% limits", "theory", "time-sharing")
    rows = [
        [
            name.upper(),
            f"{at.tradeoff:.3f}",
            f"{at.c0:.5g}",
            f"{at.air_bits:.3f}",
            f"{at.pd:.3f}",
            f"{at.pd_low:.3f}-{at.pd_high:.3f}",
            f"{at.pd_theory:.3f}",
            f"{at.pd_time_sharing:.3f}",
        ]
        for name, points in tradeoff.filters.items()
        for at in points
    ]
    title = (
        "{constellation} at SNR_in {snr_db:g} dB: a target at {weak_db:g} dB beside a strong one, "
        "Pfa {pfa:g}, {trials} simulated frames each"
    )
    return f"{title.format(**tradeoff.settings)}\n\n{table(header, rows)}"


def link_text(link: Link) -> str:
    """Return what a receiver made of a capture."""
    source = f" of {link.codebook}" if link.codebook else ""
    lines = [
        f"{counted(link.observations, 'observation')}{source}, SNR {link.snr_db:.2f} dB",
        "",
        f"EVM                {link.evm_db:.2f} dB ({100 * 10 ** (link.evm_db / 20):.3g}%)",
    ]
    if link.air_bits is not None:
        lines += [
            f"symbol error rate  {link.symbol_error_rate:.4g} in {link.decided_symbols} symbols",
            f"achieved rate      {link.air_bits:.3f} bit "
            f"({link.theory_air_bits:.3f} in theory on a flat channel)",
        ]
    return "\n".join(lines)
