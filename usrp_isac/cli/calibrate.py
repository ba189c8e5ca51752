"""`usrp-isac calibrate`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from usrp_isac.cli import console, options
from usrp_isac.notices import warning_fields

if TYPE_CHECKING:
    from usrp_isac import Calibration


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
    "--azimuth-deg",
    type=float,
    metavar="A",
    help="The reflector's direction from an array's broadside. Leave it out for a splitter.",
)
@click.option(
    "--fixed-path",
    is_flag=True,
    help="The measured path stays in place, and gives an array's phases after each tuning. "
    "Otherwise the leak does.",
)
@click.option(
    "-o", "--output", type=options.PATH, required=True, metavar="FILE", help="The file to write."
)
@options.transmit
@options.as_json
def command(config: str, output: Path, as_json: bool, **settings: Any) -> None:
    """Measure the radio's own delay and band response, and an array's gains and phases.

    CONFIG is a YAML file or a preset's name. A cable from TX to RX needs 30 dB of attenuation or
    more.
    """
    from usrp_isac import load_config
    from usrp_isac.calibration.calibrate import calibrate_radio
    from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS

    with console.progress_bars() as progress:
        found = calibrate_radio(load_config(config), output, progress=progress, **settings)
    delay = round(found.delay_samples, 3) + 0
    offset_m = found.delay_samples / found.sample_rate_hz * SPEED_OF_LIGHT_MPS / 2
    text = (
        f"delay     {delay:.3f} samples, or {round(offset_m, 2) + 0:.2f} m of range\n"
        f"response  {min(found.gain_db):+.1f} to {max(found.gain_db):+.1f} dB over the band\n"
        f"SNR       {found.snr_db:.0f} dB after integration\n"
        f"{''.join(_array_lines(found))}\n"
        f"To use it, put this in the configuration:\n  calibration: {output.absolute()}"
    )
    document = found.to_dict() | warning_fields(found.warnings)
    console.show(document, text, as_json=as_json, warnings=found.warnings)


def _array_lines(found: "Calibration") -> Iterator[str]:
    for number, channel in enumerate(found.channels):
        yield (
            f"channel {number} {channel.delay_samples:.3f} samples, {channel.level_db:+.2f} dB, "
            f"{math.degrees(channel.turn_rad) + 0:+.1f}°\n"
        )
    if path := found.fixed_path:
        range_m = sum(path.ranges_m) / len(path.ranges_m)
        yield f"phases    are taken in each capture from the path at {max(range_m, 0):.1f} m\n"
