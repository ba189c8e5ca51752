"""`usrp-isac calibrate`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options


@click.command("calibrate")
@click.argument("config")
@click.option(
    "--range-m",
    type=float,
    required=True,
    metavar="R",
    help="A reflector's distance from the antennas, or half a cable's electrical length.",
)
@click.option(
    "-o", "--output", type=options.PATH, required=True, metavar="FILE", help="The file to write."
)
@options.transmit
@options.as_json
def command(config: str, range_m: float, output: Path, transmit: bool, as_json: bool) -> None:
    """Measure the radio's own delay and band response.

    CONFIG is a YAML file or a preset's name. A cable from TX to RX needs 30 dB of attenuation or
    more.
    """
    from usrp_isac import load_config
    from usrp_isac.experiments.calibrate import calibrate_radio
    from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS

    with console.progress_bars() as progress:
        found = calibrate_radio(
            load_config(config), output, range_m=range_m, transmit=transmit, progress=progress
        )
    offset_m = found.delay_samples / found.sample_rate_hz * SPEED_OF_LIGHT_MPS / 2
    text = (
        f"delay     {found.delay_samples:.3f} samples, or {offset_m:.2f} m of range\n"
        f"response  {min(found.gain_db):+.1f} to {max(found.gain_db):+.1f} dB over the band\n"
        f"SNR       {found.snr_db:.0f} dB after integration\n\n"
        f"To use it, put this in the configuration:\n  calibration: {output.absolute()}"
    )
    console.show(found.to_dict(), text, as_json=as_json, warnings=found.warnings)
