"""`usrp-isac metrics`."""

import click

from usrp_isac.cli import console, options, shaping_options


@click.command("metrics")
@options.config
@options.codebook
@click.option("--snr-db", type=float, metavar="X", help="SNR_in; by default the scene's.")
@shaping_options.comm_snr_db
@options.as_json
def command(
    config: str, codebook: str, snr_db: float | None, comm_snr_db: float, as_json: bool
) -> None:
    """Print a codebook's closed forms for each filter.

    CONFIG is a YAML file or a preset's name, and gives the size of a frame.
    """
    from usrp_isac import load_codebook, load_config
    from usrp_isac.radio.simulator.link_budget import snr_in_db
    from usrp_isac.report.shaping_tables import metrics_table
    from usrp_isac.shaping.summary import codebook_metrics

    settings = load_config(config)
    document = codebook_metrics(
        load_codebook(codebook),
        settings.waveform,
        snr_db=snr_in_db(settings.scene, settings.waveform) if snr_db is None else snr_db,
        comm_snr_db=comm_snr_db,
    )
    console.show(document, metrics_table(document), as_json=as_json)
