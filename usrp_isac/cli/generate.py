"""`usrp-isac generate`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options, payload_options, running
from usrp_isac.notices import commands, warning_fields
from usrp_isac.notices.wording import counted


@click.command("generate")
@options.config
@options.codebook
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    required=True,
    metavar="FILE",
    help="A new file: SigMF, or raw if it ends in .cf32 or .ci16.",
)
@payload_options.payload
@payload_options.link_snr_db
@options.as_json
def command(
    config: str,
    codebook: str,
    output: Path,
    payload: Path | None,
    link_snr_db: float | None,
    as_json: bool,
) -> None:
    """Write the samples to send, for another SDR or a signal generator.

    CONFIG is a YAML file or a preset's name. The default, loopback, has the paper's waveform.
    """
    running.suit_small_jobs()
    from usrp_isac import generate_samples, load_config

    loaded, carried = load_config(config), payload_options.chosen(payload, link_snr_db)
    with console.progress_bars() as progress:
        made = generate_samples(
            loaded, output, codebook=codebook, payload=carried, progress=progress
        )
    text = (
        f"{made.file}: {counted(made.frames, 'frame')} as {made.datatype}, to send "
        f"at {loaded.waveform.sample_rate_hz / 1e6:.8g} MS/s"
    )
    if made.payload:
        text += f"\n{made.payload}"
    warnings = []
    if made.clipped_samples:
        warnings.append(commands.generated_clipped(samples=made.clipped_samples))
    document = made.to_dict() | warning_fields(warnings)
    console.show(document, text, as_json=as_json, warnings=warnings)
