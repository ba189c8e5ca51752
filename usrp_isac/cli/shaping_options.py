"""Options that the commands on shaping share."""

import click

from usrp_isac.cli.options import PATH

constellation = click.option(
    "--constellation",
    default="64qam",
    show_default=True,
    metavar="NAME|FILE",
    help="Such as 256qam, 8psk or 32apsk, or a file of I and Q.",
)
snr_db = click.option(
    "--snr-db", default=4.0, show_default=True, metavar="X", help="The echo's SNR_in."
)
comm_snr_db = click.option(
    "--comm-snr-db",
    default=30.0,
    show_default=True,
    metavar="Y",
    help="The SNR at the communication receiver.",
)
trials = click.option(
    "--trials",
    default=2000,
    show_default=True,
    metavar="N",
    help="Simulated frames behind each probability of detection.",
)
seed = click.option(
    "--seed", default=1, show_default=True, metavar="N", help="Decides the symbols and the noise."
)
folder = click.option(
    "-o", "--output", type=PATH, metavar="DIR", help="Save the data and a figure."
)
