"""The options with which a command that sends frames carries a file in them."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from usrp_isac.cli.options import PATH
from usrp_isac.errors import require

if TYPE_CHECKING:
    from usrp_isac.payload.source import Payload

payload = click.option(
    "--payload", type=PATH, metavar="FILE", help="Carry this file, in place of random symbols."
)
link_snr_db = click.option(
    "--link-snr-db",
    type=float,
    metavar="X",
    help="The SNR on each element at the payload's receiver, which chooses the rate.",
)


def chosen(payload: Path | None, link_snr_db: float | None) -> "Payload | None":
    """Return the payload that the two options give together, if any."""
    from usrp_isac import Payload

    if payload is None or link_snr_db is None:
        require(payload is None, "--payload needs a rate; add --link-snr-db X, the receiver's SNR")
        require(link_snr_db is None, "--link-snr-db is a payload's; add --payload FILE")
        return None
    return Payload(payload, link_snr_db)
