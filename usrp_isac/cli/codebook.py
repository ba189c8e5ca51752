"""`usrp-isac codebook`."""

from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, shaping_options
from usrp_isac.errors import require
from usrp_isac.support import files


@click.group("codebook")
def command() -> None:
    """Design, list and show codebooks."""


@command.command()
@shaping_options.constellation
@click.option(
    "--filter",
    "filter_name",
    default="wf",
    show_default=True,
    metavar="mf|rf|wf",
    help="The filter whose MSE is bounded.",
)
@shaping_options.snr_db
@shaping_options.comm_snr_db
@click.option("--tradeoff", type=float, metavar="T", help="From 0 (least MSE) to 1 (uniform's).")
@click.option("--mse", type=float, metavar="C0", help="The bound itself, in place of --tradeoff.")
@click.option("--free-scale", is_flag=True, help="Also search the points' spacing.")
@click.option("--geometric", is_flag=True, help="Also move each point; their number stays.")
@click.option("--labels", is_flag=True, help="With --geometric, design bit labels for a payload.")
@click.option("--name", metavar="NAME", help="What figures call it; by default from the design.")
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="Save it as JSON.")
@options.as_json
def design(constellation: str, output: Path | None, as_json: bool, **settings: Any) -> None:
    """Find the highest rate within a bound on the sensing MSE."""
    from usrp_isac.report.codebook_text import codebook_text
    from usrp_isac.shaping.design import design_codebook

    if output is not None and output.exists():
        from usrp_isac.capture.metadata import META_FILE

        require(not output.is_dir(), f"{output}: is a folder; give a file, such as mine.json")
        require(
            not (output.parent / META_FILE).exists(),
            f"{output}: is part of a capture, which is never changed; give another file",
        )
        require(
            output.resolve() != Path(constellation).resolve(),
            f"{output}: holds the points, and would be lost; give another file",
        )
    with console.progress_bars() as progress:
        codebook = design_codebook(constellation, progress=progress, **settings)
    if output is not None:
        codebook.save(output)
    footer = "Add -o FILE to save it." if output is None else f"Saved as {output}"
    console.show(codebook.to_dict(), f"{codebook_text(codebook)}\n\n{footer}", as_json=as_json)


@command.command("list")
@options.as_json
def list_(as_json: bool) -> None:
    """List the bundled codebooks."""
    from usrp_isac import load_codebook
    from usrp_isac.report.shaping_tables import catalogue_table
    from usrp_isac.shaping.design import COMM_SNR_DB, SNR_DB

    codebooks = sorted(
        map(load_codebook, files.bundled("codebooks", ".json").values()),
        key=lambda book: (len(book.points), "c0" in book.design, book.name),
    )
    entries = [
        {"name": book.name, "air_bits": book.air_bits, "mse": book.mse, "design": book.design}
        for book in codebooks
    ]
    footer = (
        f"At SNR_in {SNR_DB:g} dB and a communication SNR of {COMM_SNR_DB:g} dB. "
        "Uniform and sensing suit every filter."
    )
    console.show(
        {"format": "usrp-isac.codebook-list/1", "codebooks": entries},
        f"{catalogue_table(codebooks)}\n\n{footer}",
        as_json=as_json,
    )


@command.command()
@click.argument("name", metavar="NAME|FILE")
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="Draw it: PNG, PDF or SVG.")
@options.as_json
def show(name: str, output: Path | None, as_json: bool) -> None:
    """Show a codebook's figures, and draw it."""
    from usrp_isac import load_codebook
    from usrp_isac.report.codebook_text import codebook_text

    codebook, footer = load_codebook(name), "Add -o FILE.png to draw it."
    if output is not None:
        from usrp_isac.report.figures import draw_constellations

        require(
            output.suffix.lower() in (".png", ".pdf", ".svg"),
            f"{output}: is no picture's name; end it in .png, .pdf or .svg",
        )
        draw_constellations([codebook], output)
        footer = f"Drawn in {output}"
    console.show(codebook.to_dict(), f"{codebook_text(codebook)}\n\n{footer}", as_json=as_json)
