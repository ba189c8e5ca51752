"""`usrp-isac send`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options, payload_options, running
from usrp_isac.notices.wording import counted


@click.command("send")
@options.config
@options.codebook
@click.option(
    "--duration",
    "duration_s",
    type=float,
    metavar="S",
    help="Repeat the frames for S seconds; by default each is sent once.",
)
@payload_options.payload
@payload_options.link_snr_db
@options.transmit
@options.as_json
def command(
    config: str,
    codebook: str,
    duration_s: float | None,
    payload: Path | None,
    link_snr_db: float | None,
    transmit: bool,
    as_json: bool,
) -> None:
    """Transmit only: a capture's frames, for a stated time.

    CONFIG is a YAML file or a preset's name. Ctrl-C stops the radio.
    """
    from usrp_isac import load_codebook, load_config
    from usrp_isac.acquisition.send import send_frames

    with running.interrupt_on_sigterm():
        sent = send_frames(
            load_config(config),
            load_codebook(codebook),
            duration_s=duration_s,
            transmit=transmit,
            payload=payload_options.chosen(payload, link_snr_db),
        )
    text = f"Sent {counted(sent.frames, 'frame')} in {sent.duration_s:.6g} s"
    if sent.distinct_frames < sent.frames:
        text += f", repeating after {sent.distinct_frames}"
    if sent.payload:
        text += f"\n{sent.payload}"
    console.show(sent.to_dict(), text, as_json=as_json, warnings=sent.warnings)
