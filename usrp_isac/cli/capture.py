"""`usrp-isac capture`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options, payload_options


@click.command("capture")
@options.config
@options.codebook
@options.new_capture
@options.notes
@payload_options.payload
@payload_options.link_snr_db
@options.transmit
@options.as_json
def command(
    config: str,
    codebook: str,
    output: Path,
    notes: tuple[str, ...],
    payload: Path | None,
    link_snr_db: float | None,
    transmit: bool,
    as_json: bool,
) -> None:
    """Transmit one group of frames, and record the echo.

    CONFIG is a YAML file or a preset's name. The default, loopback, simulates the paper's test.
    """
    from usrp_isac import load_codebook, record_capture
    from usrp_isac.experiments.quick_look import quick_look
    from usrp_isac.payload.source import fit_payload

    loaded, book = options.load_with_notes(config, notes), load_codebook(codebook)
    chosen = payload_options.chosen(payload, link_snr_db)
    carried = fit_payload(chosen, loaded.waveform, book, loaded.observations)
    with console.progress_bars() as progress:
        capture = record_capture(
            loaded, output, codebook=book, transmit=transmit, payload=chosen, progress=progress
        )
    found = quick_look(capture)
    console.show_capture(capture, as_json=as_json, more_warnings=found, payload=carried)
