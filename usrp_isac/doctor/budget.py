"""The link budget of a scene that is given physically."""

from collections.abc import Iterator

from usrp_isac.doctor.findings import Finding, Setup
from usrp_isac.radio.simulator.link_budget import link_budget


def report_link_budget(setup: Setup) -> Iterator[Finding]:
    """Yield a line for each step from the transmit power to SNR_in."""
    rows = link_budget(setup.config.scene, setup.config.waveform)
    width = max((len(row.label) for row in rows), default=0)
    for row in rows:
        yield Finding("link budget", "ok", f"{row.label:<{width}}{row.value:9.2f} {row.unit}")
