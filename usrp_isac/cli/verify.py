"""`usrp-isac verify`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options
from usrp_isac.notices import warning_fields


@click.command("verify")
@click.argument("capture", type=options.PATH)
@options.as_json
def command(capture: Path, as_json: bool) -> None:
    """Check a capture against its checksums, such as after copying it."""
    from usrp_isac import open_capture
    from usrp_isac.capture.checksums import verify_capture

    opened = open_capture(capture)
    with console.progress_bars() as progress:
        verify_capture(opened, progress=progress)
    names = [checksum.file for checksum in opened.metadata.checksums]
    document = {
        "format": "usrp-isac.verification/1",
        "capture": str(opened.path),
        "files": names,
        **warning_fields(opened.warnings),
    }
    text = f"{opened.path}: {', '.join(names)} are as they were recorded"
    console.show(document, text, as_json=as_json, warnings=opened.warnings)
