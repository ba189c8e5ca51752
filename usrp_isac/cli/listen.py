"""`usrp-isac listen`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options


@click.command("listen")
@options.config
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="Record FILE.sigmf-meta and FILE.sigmf-data, and draw FILE.png.",
)
@click.option(
    "--duration",
    "duration_s",
    type=float,
    default=0.2,
    show_default=True,
    metavar="S",
    help="Listen for S seconds.",
)
@click.option("--plot", type=options.PATH, metavar="FILE", help="Draw into this PNG, PDF or SVG.")
@options.no_plots
@options.as_json
def command(
    config: str,
    output: Path | None,
    duration_s: float,
    plot: Path | None,
    no_plots: bool,
    as_json: bool,
) -> None:
    """Receive only: the band's spectrum and its interferers.

    CONFIG is a YAML file or a preset's name. Nothing is transmitted.
    """
    from usrp_isac import load_config
    from usrp_isac.acquisition.listen import listen
    from usrp_isac.errors import require
    from usrp_isac.report.survey import save_spectrum, survey_text

    require(
        plot is None or plot.suffix.lower() in (".png", ".pdf", ".svg"),
        f"--plot is {plot}; give a name that ends in .png, .pdf or .svg",
    )
    with console.progress_bars() as progress:
        survey = listen(
            load_config(config), duration_s=duration_s, output=output, progress=progress
        )
    lines = [survey_text(survey)]
    if survey.recording:
        lines.append(f"Recorded {survey.recording}")
        plot = plot or survey.recording.with_suffix(".png")
    figure = None if no_plots else plot
    if figure:
        save_spectrum(survey, figure)
        lines.append(f"Figure: {figure}")
    document = survey.to_dict() | {"figure": figure and str(figure)}
    console.show(document, "\n".join(lines), as_json=as_json, warnings=survey.warnings)
